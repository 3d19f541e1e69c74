//! Who is in one run. The run numbers its parties without gaps; the series keeps the roster's numbers.

use protocol_machine::{Directory, PartyId, PublicKey};

use crate::codec::Malformed;
use crate::wire::Announcement;

#[derive(Default)]
pub(crate) struct Seats<const RELAYS: usize> {
    present: heapless::Vec<PartyId, RELAYS>,
    absent: u32,
}

/// The relays' keys for this run, and then the members' own.
pub(crate) struct RunKeys<K, const RELAYS: usize> {
    fresh: heapless::Vec<PublicKey, RELAYS>,
    absent: u32,
    roster: K,
}

impl<const RELAYS: usize> Seats<RELAYS> {
    /// Takes the seats of an announcement in a group of so many `relays`.
    #[inline(never)]
    pub fn read<K>(
        &mut self,
        announcement: &Announcement<'_>,
        relays: u32,
        roster: K,
    ) -> Result<RunKeys<K, RELAYS>, Malformed> {
        let mut fresh = heapless::Vec::new();
        self.present.clear();
        for seat in announcement.seats() {
            self.present.push(seat.party).map_err(|_| Malformed)?;
            fresh.push(seat.key).map_err(|_| Malformed)?;
        }
        self.absent = relays - self.present.len() as u32;
        Ok(RunKeys {
            fresh,
            absent: self.absent,
            roster,
        })
    }

    pub const fn absent(&self) -> u32 {
        self.absent
    }

    /// A party's number in the run, unless it is absent.
    pub fn inner(&self, party: PartyId) -> Option<PartyId> {
        let place = match party.get() < self.present.len() as u32 + self.absent {
            true => self.present.binary_search(&party).ok()? as u32,
            false => party.get() - self.absent,
        };
        Some(PartyId::new(place))
    }

    /// Its number in the roster.
    pub fn outer(&self, party: PartyId) -> PartyId {
        let relay = self.present.get(party.index()).copied();
        relay.unwrap_or(PartyId::new(party.get() + self.absent))
    }
}

impl<K: Directory, const RELAYS: usize> Directory for RunKeys<K, RELAYS> {
    fn key(&self, party: PartyId) -> Option<&PublicKey> {
        let member = || {
            self.roster
                .key(PartyId::new(party.get().checked_add(self.absent)?))
        };
        self.fresh.get(party.index()).or_else(member)
    }
}
