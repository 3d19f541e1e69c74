//! Peeling: done while the round is still open if there is time, but acted on only at its close.

use onion_core::{BATCH, Layout, Opening, Peeled};

use super::{BUSY, Event, Machine};
use crate::storage::{Cell, Label, State};
use crate::{Output, Parameters, Round, Scheme};

impl<S: Scheme> Machine<'_, S> {
    pub(super) fn await_close(&mut self) -> Option<Event> {
        if self.has_unpeeled() {
            return self.peel();
        }
        Some(Event::Plain(Output::Waiting(self.round)))
    }

    pub(super) const fn has_unpeeled(&self) -> bool {
        self.peeled < self.store.queues.arrived()
    }

    /// Peels the next batch of arrivals.
    pub(super) fn peel(&mut self) -> Option<Event> {
        #[cfg(feature = "parallel")]
        if let Some(threads) = &self.threads {
            return (threads.peel)(self);
        }
        let mut ids = heapless::Vec::<u32, BATCH>::new();
        for index in (self.peeled..self.store.queues.arrived()).take(BATCH) {
            ids.push(self.store.queues.arrival(index)?).ok()?;
        }
        ids.sort_unstable();
        self.peeled += ids.len() as u32;
        let scheme = &self.secrets.as_ref()?.scheme;
        peel_batch(
            &self.context.parameters,
            scheme,
            self.round,
            self.store.cells.pick(&ids),
        )?;
        BUSY
    }
}

/// Peels at most [`BATCH`] cells, and writes into their labels what they turn out to hold.
pub(super) fn peel_batch<'c, S: Scheme>(
    parameters: &Parameters,
    scheme: &S,
    round: Round,
    cells: impl Iterator<Item = Cell<'c>>,
) -> Option<()> {
    let mut labels = heapless::Vec::<&mut Label, BATCH>::new();
    let mut layers = heapless::Vec::<Opening<'_>, BATCH>::new();
    for cell in cells {
        let (label, onion) = cell.content(parameters.onion_len::<S>(round))?;
        if label.state == State::HELD {
            read(parameters, scheme, round, label, Some(onion));
        } else {
            labels.push(label).ok()?;
            layers.push(Opening::new(onion)).ok()?;
        }
    }
    scheme.open(round, &mut layers);
    for (label, layer) in labels.drain(..).zip(layers.drain(..)) {
        read(parameters, scheme, round, label, layer.into_clear().ok());
    }
    Some(())
}

fn read<S: Scheme>(
    parameters: &Parameters,
    scheme: &S,
    round: Round,
    label: &mut Label,
    clear: Option<&mut [u8]>,
) {
    let me = scheme.party();
    label.state = State::DROPPED;
    let Some(Ok(peeled)) =
        clear.map(|onion| onion_core::peel_clear(scheme, parameters.layout, round, onion))
    else {
        return;
    };
    label.nonce = *peeled.nonce().as_bytes();
    label.start += Layout::inner_offset::<S>() as u32;
    (label.state, label.party) = match peeled {
        // An onion on a link that no honest onion takes would be a marker for its sender.
        Peeled::Forward { next, .. } if parameters.allows_hop(round, me, next) => {
            (State::SEALED, next.get())
        }
        Peeled::Held { .. } if parameters.allows_hop(round, me, me) => (State::HELD, me.get()),
        Peeled::Message { message, .. } => {
            label.message_len = message.len() as u32;
            (State::MESSAGE, me.get())
        }
        Peeled::Dummy { .. } => (State::DUMMY, me.get()),
        _ => return,
    };
}
