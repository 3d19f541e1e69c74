//! Ready checks of a driver in lockstep.
//!
//! Each plays the case once or more, and has `make` make new drivers each time.

use alloc::vec::Vec;

use protocol_machine::PartyId;

use crate::{Act, Case, Driver, Error, Event, Field, Forgery, Network, Seat, Trace};

/// The three checks of this module.
pub fn all<D: Driver>(
    case: &Case,
    mut make: impl FnMut(&Seat) -> Result<D, Error>,
) -> Result<(), Error> {
    let trace = case.play(&mut make)?;
    judge_delivery(case, &trace)?;
    compare_with_bad_frames(case, &trace, &mut make)?;
    compare_with_other_mail(case, &trace, &mut make)
}

/// Each party ends. One that finishes has delivered its mail exactly once, and one that aborts no
/// more than that. Nobody aborts unless a frame is lost or delayed.
pub fn delivered_once_or_aborted<D: Driver>(
    case: &Case,
    make: impl FnMut(&Seat) -> Result<D, Error>,
) -> Result<(), Error> {
    judge_delivery(case, &case.play(make)?)
}

/// Nobody sends, delivers or ends otherwise if each frame is followed by a forgery of itself that a
/// machine must refuse.
pub fn bad_frames_change_nothing<D: Driver>(
    case: &Case,
    mut make: impl FnMut(&Seat) -> Result<D, Error>,
) -> Result<(), Error> {
    compare_with_bad_frames(case, &case.play(&mut make)?, make)
}

/// No frame's time, link or length depends on what the messages say. Nor does it depend on whether
/// there are any, but for the last round's onions, which show how many each party gets.
///
/// The second half is tried without the case's faults, and so not on the way to an abort.
pub fn traffic_hides_messages<D: Driver>(
    case: &Case,
    mut make: impl FnMut(&Seat) -> Result<D, Error>,
) -> Result<(), Error> {
    compare_with_other_mail(case, &case.play(&mut make)?, make)
}

fn judge_delivery(case: &Case, trace: &Trace) -> Result<(), Error> {
    let sent = trace
        .events()
        .iter()
        .filter(|event| shape(event).is_some())
        .count();
    let has_loss = case
        .faults()
        .any(|(frame, fate)| frame < sent as u64 && fate.is_loss());
    for party in (0..case.parameters().parties()).map(PartyId::new) {
        let mut due: Vec<_> = case.mail().filter(|&(_, to, _)| to == party).collect();
        for message in trace.delivered(party) {
            let place = due.iter().position(|&(.., text)| text == message);
            due.swap_remove(place.ok_or(Error::Unwritten(party))?);
        }
        match trace.end(party) {
            None => return Err(Error::NeverEnded(party)),
            Some(Ok(())) if !due.is_empty() => return Err(Error::Undelivered(party)),
            Some(Err(reason)) if !has_loss => return Err(Error::NeedlessAbort(party, reason)),
            Some(_) => {}
        }
    }
    Ok(())
}

fn compare_with_bad_frames<D: Driver>(
    case: &Case,
    trace: &Trace,
    make: impl FnMut(&Seat) -> Result<D, Error>,
) -> Result<(), Error> {
    use Field::{Kind, Length, Parameters, Roster, Round, RunNumber, Sender, Tag, Version};
    let fields = [
        Tag, Version, Kind, RunNumber, Parameters, Roster, Sender, Round, Length,
    ];
    let mut fields = fields.into_iter().cycle();
    let forgers: Vec<_> = case.seats().map(|seat| seat.forger()).collect();
    let mut network = Network::new(case, make)?;
    let mut seen = 0;
    while network.step() {
        let mut forged = Vec::new();
        for event in network.trace().events().iter().skip(seen) {
            let forger = forgers.get(event.party().index());
            if let (Act::Sent(to, frame), Some(forger)) = (event.act(), forger) {
                let field = fields.next().unwrap_or(Tag);
                // No frame of the run has such a value, nor that length for its kind.
                let value = field
                    .read(frame)
                    .map(|value| if field == Length { value + 1 } else { !value });
                let bad = value
                    .and_then(|value| forger.alter(*to, frame, Forgery::new(field, value)).ok());
                forged.extend(bad.map(|bad| (event.party(), *to, bad)));
            }
        }
        seen = network.trace().events().len();
        forged
            .iter()
            .for_each(|(from, to, bad)| network.inject(*from, *to, bad));
    }
    let is_output = |event: &&Event| !matches!(event.act(), Act::Woke | Act::Received(..));
    let [clean, dirty] =
        [trace, network.trace()].map(|trace| trace.events().iter().filter(is_output));
    first_difference(clean, dirty, |event| event)
        .map_or(Ok(()), |event| Err(Error::ChangedByBadFrames(event)))
}

fn compare_with_other_mail<D: Driver>(
    case: &Case,
    trace: &Trace,
    mut make: impl FnMut(&Seat) -> Result<D, Error>,
) -> Result<(), Error> {
    let mut reworded = case.clone();
    let size = case.parameters().message_size() as usize;
    for letter in &mut reworded.mail {
        letter.text.iter_mut().for_each(|byte| *byte = !*byte);
        letter.text.resize(size - letter.text.len(), 0);
    }
    compare_traffic(trace, &reworded.play(&mut make)?, |_| true)?;

    // Without faults, as the last round of a quick party would shift the numbers of others' frames.
    let mut calm = case.clone();
    calm.faults.clear();
    let with_mail = calm.play(&mut make)?;
    calm.mail.clear();
    let last_round = case.parameters().rounds() - 1;
    let fields = [Field::Version, Field::Kind, Field::RunNumber, Field::Round];
    let last_onion = [1, 1, case.run().number(), last_round.into()].map(Some);
    let is_earlier = |frame: &[u8]| fields.map(|field| field.read(frame)) != last_onion;
    compare_traffic(&with_mail, &calm.play(make)?, is_earlier)
}

fn compare_traffic(
    one: &Trace,
    other: &Trace,
    is_compared: impl Fn(&[u8]) -> bool,
) -> Result<(), Error> {
    let counts = |event: &&Event| match event.act() {
        Act::Sent(_, frame) => is_compared(frame),
        _ => false,
    };
    let [one, other] = [one, other].map(|trace| trace.events().iter().filter(counts));
    first_difference(one, other, shape)
        .map_or(Ok(()), |event| Err(Error::TrafficShowsMessages(event)))
}

/// What someone on the wire sees of an event.
fn shape(event: &Event) -> Option<impl PartialEq + use<>> {
    let Act::Sent(to, frame) = event.act() else {
        return None;
    };
    Some((event.time(), event.party(), *to, frame.len()))
}

fn first_difference<'t, T: PartialEq>(
    mut one: impl Iterator<Item = &'t Event>,
    mut other: impl Iterator<Item = &'t Event>,
    view: impl Fn(&'t Event) -> T,
) -> Option<Event> {
    loop {
        match (one.next(), other.next()) {
            (Some(ours), Some(theirs)) if view(ours) == view(theirs) => {}
            (ours, theirs) => return ours.or(theirs).cloned(),
        }
    }
}
