//! What the lying relay can say in a call.

use std::collections::BTreeSet;

use crate::codec::{Record, Writer};
use crate::rules::{Ballot, History, Ledger, Stamp};

/// Every history that a run with this stamp could be announced with.
pub fn histories(stamp: Stamp) -> impl Iterator<Item = History> {
    let earlier = (0..stamp.millis()).map(Stamp::at);
    earlier
        .flat_map(|run| [History::Begun(run), History::Completed(run)])
        .chain([History::Begun(stamp)])
}

/// A ledger's lock, as whoever gets the call reads it.
fn lock_of(ledger: &Ledger) -> Option<Ballot> {
    let mut bytes = [0; Ledger::LEN];
    ledger.write(&mut Writer::new(&mut bytes));
    Record::read(&mut &bytes[..]).unwrap()
}

/// Ledgers with any lock up to `now`, or none. Votes and a closed run count only for a lock that
/// some caller reports, so they are all that can be made of those locks.
pub fn lies(now: Stamp, honest: &[Ledger]) -> Vec<Ledger> {
    let stamps = (0..=now.millis()).map(Stamp::at);
    let ballots =
        stamps.flat_map(|stamp| histories(stamp).map(move |history| Ballot { stamp, history }));
    let mut lies = Vec::new();
    for lock in ballots.map(Some).chain([None]) {
        let reported: BTreeSet<Ballot> = honest.iter().filter_map(lock_of).chain(lock).collect();
        let mut lie = Ledger::default();
        lock.into_iter().for_each(|ballot| lie.lock(ballot));
        let mut voted = vec![lie];
        for (place, &first) in reported.iter().enumerate() {
            for &second in reported.iter().skip(place) {
                let mut lie = lie;
                lie.vote(first);
                lie.vote(second);
                voted.push(lie);
            }
        }
        for mut lie in voted {
            lies.push(lie);
            for ballot in &reported {
                lie.close(ballot.stamp);
                lies.push(lie);
            }
        }
    }
    lies
}
