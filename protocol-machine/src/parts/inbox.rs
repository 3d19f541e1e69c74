//! The last round: opens what comes, and once the round is closed delivers each message once.

use rand_core::Rng;

use super::batch::Batch;
use super::tools::{CHUNK, Progress, Tools};
use crate::io::{Counter, Counters, Failure};
use crate::keys::Scheme;
use crate::storage::{Room, Set, State};

#[derive(Clone, Default)]
pub(crate) struct Inbox(Batch);

impl Inbox {
    pub fn take(&mut self, room: &mut Room<'_>, onion: &[u8]) -> Result<(), Failure> {
        self.0.take(room, onion, 0)
    }

    pub fn open<S: Scheme>(
        &mut self,
        room: &mut Room<'_>,
        tools: &Tools<S>,
    ) -> Result<Progress, Failure> {
        self.0
            .peel(room, tools, tools.parameters().layout.last_round())
    }

    /// Leaves one onion per nonce. After this, they can be delivered.
    pub fn sort(
        &mut self,
        room: &mut Room<'_>,
        nonces: &mut Set,
        rng: &mut impl Rng,
        counters: &mut Counters,
    ) -> Result<Progress, Failure> {
        let progress = self.0.merge(room, nonces, rng, counters)?;
        if progress == Progress::Finished {
            self.0.turn();
        }
        Ok(progress)
    }

    /// The next message. They come out shuffled, so that a log of them does not give their links.
    pub fn deliver<'m>(
        &mut self,
        mut room: Room<'m>,
        rng: &mut impl Rng,
        counters: &mut Counters,
    ) -> Result<(Option<&'m [u8]>, Progress), Failure> {
        for _ in 0..CHUNK {
            let Some(id) = self.0.ring.draw(room.order, rng)? else {
                return Ok((None, Progress::Finished));
            };
            let label = *room.cells.get(id)?.label;
            if label.state == State::Message {
                let message = room
                    .cells
                    .into_cell(id)?
                    .content(label.message_len as usize)?;
                counters.add(Counter::Delivered, 1);
                return Ok((Some(message), Progress::More));
            }
        }
        Ok((None, Progress::More))
    }
}

#[cfg(test)]
mod tests {
    use onion_core::Round;

    use super::super::testing::{Bench, Vec, finish};
    use super::*;

    #[test]
    fn each_message_is_delivered_once_and_junk_never() {
        let (mut bench, mut inbox, counters) =
            (Bench::new(0), Inbox::default(), &mut Counters::default());
        let mut onions = [1, 2, 2, 3].map(|mark| bench.onion(Round::new(2), [2, 1, 0], mark));
        onions[3][40] ^= 1;
        let (tools, mut room, set, rng) = bench.memory();
        onions
            .iter()
            .for_each(|onion| inbox.take(&mut room, onion).unwrap());
        finish(|| inbox.open(&mut room, tools));
        finish(|| inbox.sort(&mut room, set, rng, counters));
        let mut delivered = Vec::new();
        finish(|| {
            let (_, room, _, rng) = bench.memory();
            let (message, progress) = inbox.deliver(room, rng, counters)?;
            delivered.extend(message.map(|message| message[0]));
            Ok(progress)
        });
        delivered.sort();
        assert_eq!(
            (delivered, counters.get(Counter::Invalid)),
            ([1, 2].into(), 1)
        );
    }
}
