//! proptest strategies. A [`Case`] also works as a plain argument of a property test.

use alloc::vec::Vec;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::strategy::{NewTree, ValueTree};
use proptest::test_runner::TestRunner;
use protocol_machine::{Parameter, Parameters, PartyId, Protocol};

use crate::shrink::{Search, assemble};
use crate::{Case, Error, LinkFate};

/// Small valid settings of all five protocols, with 2 to 9 parties.
pub fn parameters() -> impl Strategy<Value = Parameters> {
    use Protocol::{Butterfly, Checkpoint, Plain, Relayed, Tree};
    parameters_of(&[Butterfly, Butterfly, Tree, Checkpoint, Plain, Relayed])
}

/// The same for only these protocols. With none, it gives `butterfly`.
pub fn parameters_of(protocols: &[Protocol]) -> impl Strategy<Value = Parameters> + use<> {
    let protocols = if protocols.is_empty() {
        &[Protocol::Butterfly]
    } else {
        protocols
    };
    let group = (select(protocols.to_vec()), 2..=9u32, 0..=8u32);
    let onions = (0..=4u32, 0..=40u32, 0..=6u32, 1..=3u32, 0..=40u32);
    let epochs = (1..=4u32, 1..=3u32, 1..=5u32);
    (group, onions, epochs).prop_filter_map("a valid setting", |(group, onions, epochs)| {
        let (protocol, parties, members) = group;
        let (height, checkpoints, twins, slots, size) = onions;
        let (rounds, iterations, threshold) = epochs;
        assemble(protocol, |name| match name {
            Parameter::Parties => parties,
            Parameter::Servers => parties - members % parties,
            Parameter::Merging => 1 << height,
            Parameter::Checkpoints => checkpoints,
            Parameter::Twins => twins,
            Parameter::Slots => slots,
            Parameter::MessageSize => size,
            Parameter::EpochRounds => rounds,
            Parameter::Iterations => iterations,
            _ => threshold,
        })
    })
}

/// Inputs for a setting, as (sender, recipient, message), with idle slots among them.
///
/// Empty and longest messages, and everyone writing to one party, come up often.
pub fn inputs(parameters: Parameters) -> impl Strategy<Value = Vec<(PartyId, PartyId, Vec<u8>)>> {
    let (parties, size) = (parameters.parties(), parameters.message_size() as usize);
    let message =
        prop_oneof![Just(0), Just(size), 0..=size].prop_flat_map(|len| vec(any::<u8>(), len));
    let slots = vec(
        proptest::option::weighted(0.8, (0..parties, message)),
        (parties * parameters.slots()) as usize,
    );
    (slots, proptest::option::weighted(0.2, 0..parties)).prop_map(move |(slots, favourite)| {
        let letter = |(slot, letter): (u32, Option<(u32, Vec<u8>)>)| {
            letter.map(|(to, message)| {
                (
                    PartyId::new(slot % parties),
                    PartyId::new(favourite.unwrap_or(to)),
                    message,
                )
            })
        };
        (0..).zip(slots).filter_map(letter).collect()
    })
}

/// Up to eight faults of all kinds, each with a number among the first few thousand frames.
pub fn faults() -> impl Strategy<Value = Vec<(u64, LinkFate)>> {
    let frame = prop_oneof![0..50u64, 0..500u64, 0..5000u64];
    vec((frame, select(LinkFate::FAULTS.to_vec())), 0..=8)
}

/// Cases on these settings, with their [`inputs`] and [`faults`].
///
/// A failure [shrinks](Case::shrink) to the fewest parties, rounds and faults, and may leave
/// `settings` on the way. Settings that are too large for a case are passed over.
pub fn cases(settings: impl Strategy<Value = Parameters>) -> impl Strategy<Value = Case> {
    let idle = settings.prop_filter_map("a setting that fits", |setting| Case::new(setting).ok());
    let parts = idle.prop_flat_map(|case| {
        (
            inputs(*case.parameters()),
            faults(),
            any::<u64>(),
            Just(case),
        )
    });
    Shrinking(
        parts.prop_filter_map("mail that fits", |(mail, faults, seed, case)| {
            let case = faults
                .into_iter()
                .fold(case.seed(seed), |case, (frame, fate)| {
                    case.fault(frame, fate)
                });
            let sent: Result<_, Error> = mail
                .into_iter()
                .try_fold(case, |case, (from, to, text)| case.send(from, to, text));
            sent.ok()
        }),
    )
}

impl Arbitrary for Case {
    type Parameters = ();
    type Strategy = BoxedStrategy<Self>;

    fn arbitrary_with((): ()) -> BoxedStrategy<Self> {
        cases(parameters()).boxed()
    }
}

/// Draws cases from a strategy, and shrinks them our own way.
#[derive(Debug)]
struct Shrinking<S>(S);

impl<S: Strategy<Value = Case>> Strategy for Shrinking<S> {
    type Tree = Search;
    type Value = Case;

    fn new_tree(&self, runner: &mut TestRunner) -> NewTree<Self> {
        Ok(Search::new(self.0.new_tree(runner)?.current()))
    }
}

impl ValueTree for Search {
    type Value = Case;

    fn current(&self) -> Case {
        Self::current(self).clone()
    }

    fn simplify(&mut self) -> bool {
        self.accept();
        self.try_next()
    }

    fn complicate(&mut self) -> bool {
        self.try_next()
    }
}
