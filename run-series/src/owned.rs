//! A series that brings all it needs.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::ops::{Deref, DerefMut};
use core::time::Duration;

use protocol_machine::onion_core::{Dalek, X25519};
use protocol_machine::{self as machine, Backlog, Directory, PartyId, Refusal};

use crate::group::Group;
use crate::io::{Error, Input, Output};
use crate::room::Room;
use crate::saved::Saved;
use crate::series::Series;

/// A [`Series`] that owns its storage and keeps early frames itself.
///
/// It is `Send + 'static` if its keys are, as an `Arc<[PublicKey]>` is. Use [`offer`](Self::offer)
/// and [`poll`](Self::poll) for frames and polls, and the series' own methods for all else.
#[derive(Debug)]
pub struct OwnedSeries<K, X = Dalek> {
    series: Box<Series<K, Vec<u8>, X>>,
    group: Group,
    backlog: Backlog,
    /// The bytes that may wait from a relay, and from a member.
    from_relay: usize,
    from_member: usize,
}

impl<K: Directory + Clone> OwnedSeries<K> {
    /// The same as [`Series::new`].
    pub fn new(
        group: Group,
        me: PartyId,
        saved: Saved,
        keys: K,
        room: Room,
        seed: [u8; 32],
    ) -> Result<Self, Error> {
        Self::with_backend(group, me, saved, keys, room, seed, Dalek)
    }
}

impl<K: Directory + Clone, X: X25519 + Clone> OwnedSeries<K, X> {
    /// The same on another X25519 back end. The bytes on the wire do not change.
    pub fn with_backend(
        group: Group,
        me: PartyId,
        saved: Saved,
        keys: K,
        room: Room,
        seed: [u8; 32],
        backend: X,
    ) -> Result<Self, Error> {
        let zeros = |len: usize| {
            // The system gives zeros without touching them, but would abort where this fails.
            Vec::<u8>::new()
                .try_reserve_exact(len)
                .map_err(|_| machine::Error::TooSmall {
                    required: len as u64,
                })?;
            Ok::<_, Error>(alloc::vec![0; len])
        };
        let series = Series::assemble((group, me, saved), keys, backend, room, &seed, zeros)?;
        let parameters = group.parameters();
        let frame = group.max_frame_len();
        let share = parameters.slots()
            * parameters
                .merging()
                .div_ceil(parameters.relays() - group.absent());
        Ok(Self {
            series: Box::new(series),
            group,
            backlog: Backlog::default(),
            from_relay: match group.is_relay(me) {
                true => room
                    .run_len(parameters, me, group.absent())
                    .saturating_add(8 * frame),
                false => frame.saturating_mul(room.deliveries as usize + 8),
            },
            from_member: frame.saturating_mul(share as usize + 2),
        })
    }

    /// Takes a frame now, or keeps it for later.
    ///
    /// Your transport must know that it came `from` that party, whose room it takes. It is
    /// [`Refusal::TooEarly`] only when that room is full, which holds a whole round.
    pub fn offer(&mut self, from: PartyId, frame: &[u8]) -> Result<(), Refusal> {
        if from.get() >= self.group.parameters().parties() {
            return Err(Refusal::NotAuthentic);
        }
        let limit = if self.group.is_relay(from) {
            self.from_relay
        } else {
            self.from_member
        };
        match self.series.step(Input::Frame(frame)) {
            Err(Refusal::TooEarly) => self.backlog.keep(from, frame, limit),
            answer => answer.map(drop),
        }
    }

    /// Drops the early frames of a peer that is about to send them again.
    pub fn forget(&mut self, peer: PartyId) {
        self.backlog.forget(peer);
    }

    /// One step of work. At `Waiting`, sleep until a frame comes or until its time.
    pub fn poll(&mut self, now: Duration) -> Output<'_> {
        self.backlog
            .offer(|frame| self.series.step(Input::Frame(frame)).map(drop));
        let progress = self.series.progress();
        match self.series.step(Input::Poll(now)).unwrap_or(Output::Busy) {
            Output::Waiting(_) if self.backlog.is_due(progress) => Output::Busy,
            output => output,
        }
    }
}

impl<K, X> Deref for OwnedSeries<K, X> {
    type Target = Series<K, Vec<u8>, X>;

    fn deref(&self) -> &Self::Target {
        &self.series
    }
}

impl<K, X> DerefMut for OwnedSeries<K, X> {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.series
    }
}
