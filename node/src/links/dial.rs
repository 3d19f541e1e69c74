//! Keeping a connection to one relay.

use std::io;
use std::sync::Arc;
use std::time::Instant;

use peer_link::{Redial, Terms};
use protocol_machine::PartyId;
use tokio::net::lookup_host;
use tokio::time::{sleep, timeout};
use tracing::{info, warn};

use super::addresses::Addresses;
use super::connection::Connection;
use super::greeting::Greeted;
use super::{Arrival, Links};
use crate::files::{Change, Unfit};
use crate::{Party, lock};

impl Links {
    pub(super) async fn dial(self: Arc<Self>, peer: PartyId) {
        let name = self.group.name(peer);
        let address = self
            .group
            .parties()
            .get(peer.index())
            .and_then(Party::address)
            .unwrap_or_default();
        let mut addresses = Addresses::default();
        let mut redial = Redial::new(&self.terms);
        loop {
            let reached = timeout(
                Terms::GREETING_TIME,
                self.reach(peer, address, &mut addresses),
            )
            .await;
            match reached.unwrap_or_else(|late| Err(late.into())) {
                Ok(connection) => {
                    if self.note_problem(peer, None) {
                        info!("{name} is reached");
                    }
                    let began = Instant::now();
                    let end = self.serve(connection).await;
                    redial.note_open(began.elapsed());
                    if end == Some(peer_link::Error::Replaced) {
                        let wait = redial.after_replacement();
                        warn!(
                            "{name} has taken another connection with our key in place of ours, so this key is in use on another device. \
                             Stop one of the two, as messages get lost; we dial again in {} s",
                            wait.as_secs()
                        );
                        sleep(wait).await;
                    }
                }
                Err(error) if self.note_problem(peer, Some(error.to_string())) => {
                    warn!("cannot reach {name} at {address}, and keep trying: {error}")
                }
                Err(_) => {}
            }
            sleep(redial.after_failure(rand::random())).await;
        }
    }

    async fn reach(
        self: &Arc<Self>,
        peer: PartyId,
        address: &str,
        addresses: &mut Addresses,
    ) -> io::Result<Box<Connection>> {
        let stream = addresses
            .connect(lookup_host(address).await?.collect())
            .await?;
        let greeted = self.greet(stream, Some(peer)).await?;
        addresses.confirm();
        self.vouch(peer, None);
        match greeted {
            Greeted::Open(connection) => Ok(connection),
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
