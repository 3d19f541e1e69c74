//! The group file: one TOML file that serves every party.

use std::collections::BTreeMap;
use std::fmt;
use std::path::Path;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use protocol_machine::{Parameter, Parameters, PartyId, Protocol, PublicKey, Roster};
use run_series::Group;
use serde::Deserialize;
use sha2::{Digest, Sha256};
use toml::Spanned;

use super::list::{MAX_MIB, Party, check_distinct};
use super::text;
use crate::Error;

/// Version 2 adds `delivery`. A group without a board is written as version 1, which older programs read.
const VERSIONS: std::ops::RangeInclusive<i64> = 1..=2;
const PROTOCOLS: [Protocol; 2] = [Protocol::Relayed, Protocol::Butterfly];
const ONLY_PROTOCOLS: &str = "the protocol must be \"relayed\" or \"butterfly\"";
const SETTING: [Parameter; 8] = {
    use Parameter::*;
    [
        Merging,
        Checkpoints,
        Twins,
        EpochRounds,
        Iterations,
        Threshold,
        MessageSize,
        Slots,
    ]
};

/// A group with its parties' names and addresses. As text it is the group file. Clones are cheap.
#[derive(Clone, Debug)]
pub struct GroupFile {
    group: Group,
    digest: [u8; 32],
    parties: Arc<[Party]>,
    pub(crate) keys: Arc<[PublicKey]>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Written {
    version: Spanned<u32>,
    protocol: Spanned<String>,
    delivery: Option<Spanned<String>>,
    period_ms: Spanned<u64>,
    patience_ms: Spanned<u64>,
    corrupt: Spanned<u32>,
    absent: Option<Spanned<u32>>,
    quorum: Option<Spanned<u32>>,
    setting: Spanned<BTreeMap<String, Spanned<u32>>>,
    party: Vec<Spanned<WrittenParty>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct WrittenParty {
    name: Spanned<String>,
    key: Spanned<String>,
    address: Option<Spanned<String>>,
}

impl GroupFile {
    /// The group that `shape` makes of the default one. It may set all but the origin.
    ///
    /// The protocol is `relayed` or `butterfly`. The parties that have an address come first, and are
    /// the setting's relays.
    pub fn new(
        parties: Vec<Party>,
        parameters: Parameters,
        period: Duration,
        shape: impl FnOnce(Group) -> Result<Group, run_series::Error>,
    ) -> Result<Self, Error> {
        check_distinct(&parties, |_| None)?;
        if !PROTOCOLS.contains(&parameters.protocol()) {
            return Err(Error::invalid(None, ONLY_PROTOCOLS.into()));
        }
        let in_place = (0..)
            .zip(&parties)
            .all(|(place, party)| party.address().is_some() == (place < parameters.relays()));
        if !in_place || parties.len() != parameters.parties() as usize {
            return Err(Error::invalid(
                None,
                "the parties with an address must come first, and be the setting's relays".into(),
            ));
        }
        let keys: Arc<[_]> = parties.iter().map(Party::key).collect();
        let roster = Roster::new(&*keys).map_err(|error| Error::Series(error.into()))?;
        let plain = Group::new(parameters, roster.digest(), period).map_err(Error::Series)?;
        let group = shape(plain).map_err(Error::Series)?;
        let written = if group.has_board() {
            plain.with_board()
        } else {
            Ok(plain)
        };
        let written = written.and_then(|plain| {
            plain
                .with_quorum(group.quorum())
                .with_patience(group.patience())
        });
        if written.and_then(|plain| plain.tolerating(group.corrupt(), group.absent())) != Ok(group)
        {
            return Err(Error::invalid(
                None,
                "a group file keeps its setting, roster, period and origin".into(),
            ));
        }
        let mut hash = Sha256::new_with_prefix(group.digest());
        parties
            .iter()
            .for_each(|party| hash.update(format!("{}\n", party.name())));
        Ok(Self {
            group,
            digest: hash.finalize().into(),
            parties: parties.into(),
            keys,
        })
    }

    /// Reads a group file in UTF-8 or UTF-16.
    pub fn read(path: impl AsRef<Path>) -> Result<Self, Error> {
        text::read(path.as_ref(), MAX_MIB)?.parse()
    }

    /// The setting and the schedule.
    pub const fn group(&self) -> &Group {
        &self.group
    }

    /// The parties, in the order of their numbers.
    pub fn parties(&self) -> &[Party] {
        &self.parties
    }

    /// The hash of all but the addresses and the patience. Compare it over a channel that you trust.
    pub const fn digest(&self) -> [u8; 32] {
        self.digest
    }

    pub(crate) fn find(&self, wanted: impl Fn(&Party) -> bool) -> Option<PartyId> {
        self.parties
            .iter()
            .position(wanted)
            .map(|place| PartyId::new(place as u32))
    }

    pub(crate) fn name(&self, party: PartyId) -> &str {
        self.parties.get(party.index()).map_or("", Party::name)
    }
}

impl FromStr for GroupFile {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        // Word processors and web pages leave these, and no value has a use for them.
        let text = &text
            .replace(['\u{feff}', '\u{200b}'], "")
            .replace('\u{a0}', " ")
            .replace(['“', '”'], "\"");
        let line = |start: usize| {
            1 + text
                .bytes()
                .take(start)
                .filter(|&byte| byte == b'\n')
                .count()
        };
        let wrong = |start: usize, problem: &dyn fmt::Display| {
            Error::invalid(
                Some(line(start)),
                problem.to_string().replace(char::is_control, " "),
            )
        };
        let other_version =
            "this program reads version 1 or 2 of the group file, and this is another";
        let written: Written = toml::from_str(text).map_err(|error| {
            let version = text
                .parse::<toml::Table>()
                .ok()
                .and_then(|table| table.get("version")?.as_integer());
            match version.filter(|&version| !VERSIONS.contains(&version)) {
                Some(_) => Error::invalid(None, other_version.into()),
                None => wrong(error.span().unwrap_or_default().start, &error.message()),
            }
        })?;
        if !VERSIONS.contains(&(*written.version.get_ref()).into()) {
            return Err(wrong(written.version.span().start, &other_version));
        }
        let protocol = PROTOCOLS.into_iter().find(|protocol| {
            protocol
                .name()
                .eq_ignore_ascii_case(written.protocol.get_ref().trim())
        });
        let protocol =
            protocol.ok_or_else(|| wrong(written.protocol.span().start, &ONLY_PROTOCOLS))?;

        let board = match &written.delivery {
            Some(name) if name.get_ref().trim().eq_ignore_ascii_case("board") => {
                Some(name.span().start)
            }
            Some(name) if !name.get_ref().trim().eq_ignore_ascii_case("direct") => {
                return Err(wrong(
                    name.span().start,
                    &"the delivery must be \"board\" or \"direct\"",
                ));
            }
            _ => None,
        };

        let mut parties = Vec::<Party>::new();
        for entry in &written.party {
            let WrittenParty { name, key, address } = entry.get_ref();
            let place = address.as_ref().map(|address| address.get_ref().as_str());
            let party = Party::parse(name.get_ref(), key.get_ref(), place).map_err(|problem| {
                let culprit = match (key.get_ref().trim().parse::<PublicKey>(), address) {
                    (Err(_), _) => key,
                    (_, Some(address)) if text::loopback(address.get_ref().trim()).is_err() => {
                        address
                    }
                    _ => name,
                };
                wrong(culprit.span().start, &problem)
            })?;
            match (place, parties.last().map(Party::address)) {
                (None, _) if protocol == Protocol::Butterfly => {
                    return Err(wrong(
                        name.span().start,
                        &"in butterfly every party needs an address",
                    ));
                }
                (Some(_), Some(None)) => {
                    return Err(wrong(
                        name.span().start,
                        &"the parties with an address must come before those without",
                    ));
                }
                _ => parties.push(party),
            }
        }
        check_distinct(&parties, |index| {
            Some(line(written.party.get(index)?.span().start))
        })?;

        let relays = parties
            .iter()
            .filter(|party| party.address().is_some())
            .count() as u32;
        let (mut builder, setting) = (
            Parameters::builder(protocol, parties.len() as u32).servers(relays),
            &written.setting,
        );
        for (name, value) in setting.get_ref() {
            let parameter = SETTING
                .into_iter()
                .find(|parameter| parameter.name() == name);
            builder = builder.set(
                parameter.ok_or_else(|| {
                    wrong(value.span().start, &format!("a setting has no {name:?}"))
                })?,
                *value.get_ref(),
            );
        }
        let at = |name: &str| {
            setting
                .get_ref()
                .get(name)
                .map_or(setting.span(), Spanned::span)
                .start
        };
        let parameters = builder.build().map_err(|error| match error.parameter() {
            Parameter::Servers => Error::invalid(
                None,
                format!("{relays} parties have an address, and {error}"),
            ),
            parameter => wrong(at(parameter.name()), &error),
        })?;
        let number = |value: &Option<Spanned<u32>>, default| {
            value.as_ref().map_or(default, |value| *value.get_ref())
        };
        if let Some(quorum) = written
            .quorum
            .as_ref()
            .filter(|quorum| *quorum.get_ref() > parameters.members())
        {
            return Err(wrong(
                quorum.span().start,
                &format!(
                    "the quorum must be at most the {} members",
                    parameters.members()
                ),
            ));
        }
        let mut culprit = written.period_ms.span().start;
        let made = Self::new(
            parties,
            parameters,
            Duration::from_millis(*written.period_ms.get_ref()),
            |mut group| {
                if let Some(start) = board {
                    culprit = start;
                    group = group.with_board()?;
                }
                culprit = written.patience_ms.span().start;
                let group =
                    group.with_patience(Duration::from_millis(*written.patience_ms.get_ref()))?;
                culprit = written.corrupt.span().start;
                group
                    .with_quorum(number(&written.quorum, u32::MAX))
                    .tolerating(*written.corrupt.get_ref(), number(&written.absent, 0))
            },
        );
        made.map_err(|error| match error {
            Error::Series(run_series::Error::MessageSize) => wrong(at("message_size"), &error),
            error => wrong(culprit, &error),
        })
    }
}

impl fmt::Display for GroupFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (group, parameters) = (&self.group, self.group.parameters());
        let (period, patience) = (group.period().as_millis(), group.patience().as_millis());
        let all = if group.quorum() == parameters.members() {
            "# "
        } else {
            ""
        };
        writeln!(
            f,
            "# Every party needs this same file. Compare the digest that `butterfly-node check` prints."
        )?;
        let protocol = parameters.protocol();
        let leak = match group.has_board() {
            true => {
                writeln!(
                    f,
                    "version = 2\nprotocol = \"{protocol}\"\ndelivery = \"board\"\n"
                )?;
                "An unnamed message hides among those in its run, and whoever keeps a party out can pick them."
            }
            false => {
                writeln!(f, "version = 1\nprotocol = \"{protocol}\"\n")?;
                "Absence leaks: whoever keeps a party out of a run that goes on sees who then receives less."
            }
        };
        let needs = if group.has_board() {
            "an unnamed message"
        } else {
            "a run"
        };
        writeln!(f, "# A run begins this often.\nperiod_ms = {period}")?;
        writeln!(
            f,
            "# The longest wait for a roll call or a round: at most half the period.\npatience_ms = {patience}\n"
        )?;
        writeln!(
            f,
            "# The most relays that may be corrupt.\ncorrupt = {}",
            group.corrupt()
        )?;
        writeln!(f, "# {leak}")?;
        writeln!(
            f,
            "# The most relays that a run can do without.\nabsent = {}",
            group.absent()
        )?;
        writeln!(
            f,
            "# The fewest members that {needs} needs. Left out, it is all of them.\n{all}quorum = {}\n",
            group.quorum()
        )?;
        writeln!(f, "# `butterfly-sim plan` finds others.\n[setting]")?;
        for parameter in SETTING
            .into_iter()
            .filter(|&parameter| parameters.protocol().uses(parameter))
        {
            writeln!(f, "{} = {}", parameter.name(), parameters.get(parameter))?;
        }
        write!(f, "\n# The parties with an address relay, and come first.")?;
        for party in self.parties.iter() {
            writeln!(
                f,
                "\n[[party]]\nname = \"{}\"\nkey = \"{}\"",
                party.name(),
                party.key()
            )?;
            party
                .address()
                .map_or(Ok(()), |address| writeln!(f, "address = \"{address}\""))?;
        }
        Ok(())
    }
}
