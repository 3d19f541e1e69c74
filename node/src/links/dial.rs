//! Keeping a connection to one relay.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use protocol_machine::PartyId;
use tokio::net::{TcpStream, lookup_host};
use tokio::time::{sleep, timeout};
use tracing::{info, warn};

use super::addresses::Addresses;
use super::connection::End;
use super::greeting::{Greeted, Hellos};
use super::{Arrival, Links, RETRY};
use crate::door::GREETING_TIME;
use crate::files::{Change, Unfit};
use crate::{Party, lock};

/// The first wait after another device has taken our connection, and the longest.
const YIELD: [Duration; 2] = [Duration::from_secs(5), Duration::from_secs(600)];

impl Links {
    pub(super) async fn dial(self: Arc<Self>, peer: PartyId) {
        let name = self.group.name(peer);
        let address = self
            .group
            .parties()
            .get(peer.index())
            .and_then(Party::address)
            .unwrap_or_default();
        let [least, most] = YIELD;
        let mut addresses = Addresses::default();
        let mut pause = RETRY;
        let mut yielded = least;

        loop {
            let reached = timeout(GREETING_TIME, self.reach(peer, address, &mut addresses)).await;
            match reached.unwrap_or_else(|late| Err(late.into())) {
                Ok((stream, hellos)) => {
                    pause = RETRY;
                    if self.note_problem(peer, None) {
                        info!("{name} is reached");
                    }
                    let began = Instant::now();
                    let end = self.serve(peer, stream, hellos).await;
                    if began.elapsed() > 2 * most {
                        yielded = least;
                    }
                    if end == End::Replaced {
                        warn!(
                            "{name} has taken another connection with our key in place of ours, so this key is in use on another device. \
                             Stop one of the two, as messages get lost; we dial again in {} s",
                            yielded.as_secs()
                        );
                        sleep(yielded).await;
                        yielded = (2 * yielded).min(most);
                    }
                }
                Err(error) if self.note_problem(peer, Some(error.to_string())) => {
                    warn!("cannot reach {name} at {address}, and keep trying: {error}")
                }
                Err(_) => {}
            }
            sleep(pause.mul_f64(rand::random_range(0.5..1.0))).await;
            pause = (2 * pause)
                .min(self.group.group().patience() / 8)
                .max(RETRY);
        }
    }

    async fn reach(
        self: &Arc<Self>,
        peer: PartyId,
        address: &str,
        addresses: &mut Addresses,
    ) -> io::Result<(TcpStream, Hellos)> {
        let mut stream = addresses
            .connect(lookup_host(address).await?.collect())
            .await?;
        let greeted = self.greet(&mut stream, peer).await?;
        addresses.confirm();
        self.vouch(peer, None);
        match greeted {
            Greeted::Alike(hellos) => Ok((stream, hellos)),
            Greeted::Changed(change) => {
                let verdict = self.weigh(peer, change).await;
                Err(io::Error::other(format!(
                    "it has another group file, {verdict}"
                )))
            }
        }
    }

    /// Hands a change to the driver once half of the servers vouch for it, and so an honest one.
    async fn weigh(&self, server: PartyId, change: Change) -> &'static str {
        let next = match change.apply(&self.group, self.me) {
            Ok(next) => next,
            Err(Unfit::Older) => return "which is older than ours",
            Err(Unfit::RemovesUs) => return "from which we have been removed",
            Err(Unfit::Other) => return "which was not made from ours by `add` and `remove` alone",
        };
        let digest = Some(next.digest());
        self.vouch(server, digest);
        let vouchers = self
            .peers
            .iter()
            .filter(|peer| *lock(&peer.vouches) == digest)
            .count();
        if 2 * vouchers >= self.peers.len() {
            let _ = self.arrivals.send(Arrival::Change(Box::new(next))).await;
        }
        "with other members; we take it when half of the servers have it"
    }

    /// Says whether that is news.
    fn note_problem(&self, relay: PartyId, problem: Option<String>) -> bool {
        self.peers.get(relay.index()).is_some_and(|peer| {
            std::mem::replace(&mut *lock(&peer.problem), problem.clone()) != problem
        })
    }

    fn vouch(&self, server: PartyId, digest: Option<[u8; 32]>) {
        if let Some(peer) = self.peers.get(server.index()) {
            *lock(&peer.vouches) = digest;
        }
    }
}
