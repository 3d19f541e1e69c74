//! An adversary that is written down in advance, so that it can be played twice.
//!
//! It picks frames by what they are and by their link, never by their place on the network.

use arbitrary::{Result, Unstructured};
use butterfly_sim::{Cluster, Transit};
use protocol_machine::PartyId;

use super::forger::{self, ANNOUNCE, CALL, CONFIRM, END_OF_ROUND, ITEM, LIST, ONION, PAGE};

pub const RELAYS: u32 = 4;
pub const PARTIES: u32 = 7;
const LIAR: PartyId = PartyId::new(0);

/// Where in a period a frame belongs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Moment {
    Call,
    Confirm(u8),
    Announce,
    Round(u32),
    LastRound,
    /// A kind of frame that only a board has.
    Board(u8),
    Other,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Harm {
    Drop,
    /// It comes one step late, or with the next announcement.
    Delay,
    Hold,
}

/// Bit i of `from` and of `to` stands for party i.
#[derive(Clone, Copy, Debug)]
struct Rule {
    moment: Moment,
    from: u8,
    to: u8,
    harm: Harm,
}

/// What happens in one period. An act without a moment comes before the period begins.
#[derive(Clone, Debug, Default)]
pub struct Scene {
    /// The author writes a message of so many pieces.
    pub write: Option<(Option<Moment>, usize)>,
    pub restart: Option<(Option<Moment>, PartyId)>,
    rules: Vec<Rule>,
    /// The ledger that the liar shows each relay. It then confirms whatever each believes.
    ledgers: Option<Ledgers>,
}

#[derive(Clone)]
struct Ledgers([Vec<u8>; RELAYS as usize]);

impl std::fmt::Debug for Ledgers {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Ledgers(..)")
    }
}

/// The frames that the adversary is keeping back.
#[derive(Default)]
pub struct Network {
    delayed: Vec<Transit>,
    held: Vec<Transit>,
}

impl Moment {
    pub fn of(cluster: &Cluster, transit: &Transit) -> Self {
        let last_round = cluster.group().parameters().rounds() - 1;
        match forger::read(transit) {
            (CALL, ..) => Self::Call,
            (CONFIRM, _, body) => Self::Confirm(body[0]),
            (ANNOUNCE, ..) => Self::Announce,
            (ONION | END_OF_ROUND, _, body) if u32::from(body[3]) == last_round => Self::LastRound,
            (ONION | END_OF_ROUND, _, body) => Self::Round(body[3].into()),
            (LIST, ..) => Self::Round(1),
            (kind @ ITEM.., ..) => Self::Board(kind),
            _ => Self::Other,
        }
    }

    /// Those at which parties' views can part come up more often.
    fn any(input: &mut Unstructured<'_>) -> Result<Self> {
        Ok(match input.int_in_range(0..=19)? {
            0..=3 => Self::Announce,
            4..=7 => Self::LastRound,
            8 | 9 => Self::Round(0),
            10 => Self::Round(1),
            11 => Self::Call,
            step @ 12..=14 => Self::Confirm(step - 11),
            16.. => Self::Board(input.int_in_range(ITEM..=PAGE)?),
            _ => Self::Other,
        })
    }

    fn any_or_none(input: &mut Unstructured<'_>) -> Result<Option<Self>> {
        input
            .arbitrary::<bool>()?
            .then(|| Self::any(input))
            .transpose()
    }
}

impl Rule {
    fn any(input: &mut Unstructured<'_>) -> Result<Self> {
        let mut parties = || {
            Ok(match input.int_in_range(0..=PARTIES + 3)? {
                party @ ..PARTIES => 1 << party,
                PARTIES => input.arbitrary()?,
                _ => u8::MAX,
            })
        };
        let from = parties()?;
        let to = parties()?;
        Ok(Self {
            moment: Moment::any(input)?,
            from,
            to,
            harm: *input.choose(&[Harm::Drop, Harm::Drop, Harm::Delay, Harm::Hold])?,
        })
    }

    fn hits(&self, cluster: &Cluster, transit: &Transit) -> bool {
        let is_on_link = (self.from >> transit.from.get()) & (self.to >> transit.to.get()) & 1 == 1;
        is_on_link && Moment::of(cluster, transit) == self.moment
    }
}

impl Scene {
    pub fn any(period: u64, input: &mut Unstructured<'_>) -> Result<Self> {
        let mut scene = Self::default();
        for _ in 0..input.int_in_range(0..=5)? {
            match input.int_in_range(0..=7)? {
                0 | 1 => {
                    scene.write = Some((Moment::any_or_none(input)?, input.int_in_range(1..=3)?))
                }
                2 => {
                    let party = PartyId::new(input.int_in_range(0..=PARTIES - 1)?);
                    scene.restart = Some((Moment::any_or_none(input)?, party));
                }
                3 => {
                    let mut lie = || forger::any_ledger(forger::stamp(period), input);
                    scene.ledgers = Some(Ledgers([Vec::new(), lie()?, lie()?, lie()?]));
                }
                _ => scene.rules.push(Rule::any(input)?),
            }
        }
        Ok(scene)
    }

    /// What the liar puts in the place of a frame, which it counts in `lies`.
    fn forge(&self, cluster: &Cluster, transit: Transit, lies: &mut usize) -> Option<Transit> {
        let Some(Ledgers(ledgers)) = &self.ledgers else {
            return Some(transit);
        };
        let (kind, stamp, body) = forger::read(&transit);
        match kind {
            CALL if transit.from == LIAR => {
                *lies += 1;
                let ledger = &ledgers[transit.to.index()];
                let body = [&body[..32], ledger, &body[32 + ledger.len()..]].concat();
                Some(forger::write(
                    cluster,
                    (LIAR, transit.to),
                    kind,
                    stamp,
                    &body,
                ))
            }
            _ => Some(transit),
        }
    }

    /// The liar's answer to a frame: it confirms and announces whatever any relay does.
    fn echo(&self, cluster: &Cluster, transit: &Transit) -> Option<Transit> {
        let (kind, stamp, body) = forger::read(transit);
        let to = match kind {
            _ if self.ledgers.is_none() || transit.from == LIAR => return None,
            CONFIRM if transit.to == LIAR => transit.from,
            ANNOUNCE => transit.to,
            _ => return None,
        };
        Some(forger::write(cluster, (LIAR, to), kind, stamp, body))
    }
}

impl Network {
    /// Does what `scene` says to the frames of one step, and returns how many calls it forged.
    pub fn meddle(&mut self, cluster: &mut Cluster, scene: &Scene) -> usize {
        let sent = std::mem::take(cluster.network());
        let mut passed = std::mem::take(&mut self.delayed);
        if sent
            .iter()
            .any(|transit| Moment::of(cluster, transit) == Moment::Announce)
        {
            passed.append(&mut self.held);
        }
        let mut lies = 0;
        let echoes: Vec<_> = sent
            .iter()
            .filter_map(|transit| scene.echo(cluster, transit))
            .collect();
        let forged = sent
            .into_iter()
            .filter_map(|transit| scene.forge(cluster, transit, &mut lies));
        for transit in echoes.into_iter().chain(forged) {
            let rule = scene.rules.iter().find(|rule| rule.hits(cluster, &transit));
            match rule.map(|rule| rule.harm) {
                None => passed.push(transit),
                Some(Harm::Drop) => {}
                Some(Harm::Delay) => self.delayed.push(transit),
                Some(Harm::Hold) => self.held.push(transit),
            }
        }
        *cluster.network() = passed;
        lies
    }
}
