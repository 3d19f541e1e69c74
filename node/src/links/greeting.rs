//! How the two ends of a connection prove their keys.
//!
//! ```text
//! listener: hello        dialer: hello | proof        listener: proof
//! hello = version (1) | group (8) | party (4) | time (8) | fresh (16)
//! ```
//!
//! If the groups differ, a member also says how many parties it knows, and a server answers with
//! what has changed and a proof that covers it.

use std::io::{self, Error};
use std::sync::Arc;

use protocol_machine::{PartyId, PublicKey};
use run_series::Greeter;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::Links;
use crate::files::Change;

/// It changes with the series' frames, so that parties who cannot run together say so at once.
const VERSION: u8 = 2;

const REPLACED: &[u8] = b"replaced";

type Hello = [u8; 37];

/// Both hellos, which set a connection apart from all others.
pub(super) struct Hellos(Vec<u8>);

pub(super) enum Greeted {
    Alike(Hellos),
    /// A server has proved that this is what its group has.
    Changed(Change),
}

impl Links {
    fn hello(&self) -> Vec<u8> {
        let (group, fresh) = (self.group.digest(), rand::random::<[u8; 16]>());
        [
            &[VERSION][..],
            &group[..8],
            &self.me.get().to_be_bytes(),
            &self.time(),
            &fresh,
        ]
        .concat()
    }

    /// Reads a hello, and who it says that it is from.
    async fn read_hello(&self, stream: &mut TcpStream) -> io::Result<(Hello, PartyId)> {
        let mut hello: Hello = [0; _];
        stream.read_exact(&mut hello).await?;
        match hello {
            [VERSION, _, _, _, _, _, _, _, _, a, b, c, d, ..] => {
                Ok((hello, PartyId::new(u32::from_be_bytes([a, b, c, d]))))
            }
            [1, ..] => Err(Error::other("it runs an older release; upgrade it")),
            _ => Err(Error::other(
                "it is no node, or runs a newer release; if so, upgrade this one",
            )),
        }
    }

    /// Does a key exchange with `peer` off the async threads.
    async fn exchange<T: Send + 'static>(
        self: &Arc<Self>,
        peer: PartyId,
        work: impl FnOnce(&Greeter, &PublicKey) -> T + Send + 'static,
    ) -> io::Result<T> {
        let key = *self
            .group
            .keys
            .get(peer.index())
            .ok_or(io::ErrorKind::InvalidData)?;
        let (links, turn) = (
            Arc::clone(self),
            Arc::clone(&self.provers).acquire_owned().await,
        );
        let work = move || {
            let _turn = turn;
            work(&links.greeter, &key)
        };
        Ok(tokio::task::spawn_blocking(work).await?)
    }

    async fn prove(self: &Arc<Self>, peer: PartyId, hellos: Vec<u8>) -> io::Result<[u8; 16]> {
        self.exchange(peer, move |greeter, key| greeter.prove(peer, key, &hellos))
            .await
    }

    /// Reads the peer's proof, and only then believes the time in its hello.
    async fn check(
        self: &Arc<Self>,
        stream: &mut TcpStream,
        peer: PartyId,
        theirs: Hello,
        hellos: Vec<u8>,
    ) -> io::Result<()> {
        let proof = stream.read_u128().await?.to_be_bytes();
        if !self
            .exchange(peer, move |greeter, key| {
                greeter.verify(peer, key, &hellos, &proof)
            })
            .await?
        {
            return Err(Error::other("it did not prove its key"));
        }
        self.note_time(
            peer,
            theirs[13..].first_chunk().copied().unwrap_or_default(),
        );
        Ok(())
    }

    fn is_alike(&self, theirs: &Hello) -> bool {
        theirs[1..9] == self.group.digest()[..8]
    }

    pub(super) async fn greet(
        self: &Arc<Self>,
        stream: &mut TcpStream,
        peer: PartyId,
    ) -> io::Result<Greeted> {
        stream.set_nodelay(true)?;
        let ours = self.hello();
        let (theirs, party) = self.read_hello(stream).await?;
        if party != peer && self.is_alike(&theirs) {
            return Err(Error::other("another party answers there"));
        }
        let hellos = [&theirs[..], &ours].concat();
        let proof = self.prove(peer, hellos.clone()).await?;
        stream.write_all(&[&ours[..], &proof].concat()).await?;
        if self.is_alike(&theirs) {
            self.check(stream, peer, theirs, hellos.clone()).await?;
            return Ok(Greeted::Alike(Hellos(hellos)));
        }
        let change = self.ask_what_changed(stream, peer, theirs, hellos).await;
        change
            .map(Greeted::Changed)
            .map_err(|_| Error::other("it has another group file"))
    }

    async fn ask_what_changed(
        self: &Arc<Self>,
        stream: &mut TcpStream,
        peer: PartyId,
        theirs: Hello,
        hellos: Vec<u8>,
    ) -> io::Result<Change> {
        if self.group.is_relay(self.me) {
            return Err(io::ErrorKind::Unsupported.into());
        }
        stream.write_u32(self.group.parties().len() as u32).await?;
        let len = stream.read_u32().await? as usize;
        if len > Change::MAX_LEN {
            return Err(io::ErrorKind::InvalidData.into());
        }
        let mut change = vec![0; len];
        stream.read_exact(&mut change).await?;
        self.check(stream, peer, theirs, [&hellos[..], &change].concat())
            .await?;
        Ok(Change::read(&change).ok_or(io::ErrorKind::InvalidData)?)
    }

    pub(super) async fn welcome(
        self: &Arc<Self>,
        stream: &mut TcpStream,
    ) -> io::Result<(PartyId, Hellos)> {
        stream.set_nodelay(true)?;
        let ours = self.hello();
        stream.write_all(&ours).await?;
        let (theirs, peer) = self.read_hello(stream).await?;
        let hellos = [&ours[..], &theirs].concat();
        if !self.is_alike(&theirs) {
            self.tell_what_changed(stream, peer, theirs, hellos).await?;
            return Err(io::ErrorKind::InvalidData.into());
        } else if peer <= self.me || !self.group.has(peer) {
            return Err(io::ErrorKind::InvalidData.into());
        }
        self.check(stream, peer, theirs, hellos.clone()).await?;
        let proof = self.prove(peer, hellos.clone()).await?;
        stream
            .write_all(&proof)
            .await
            .map(|()| (peer, Hellos(hellos)))
    }

    pub(super) async fn prove_replaced(
        self: &Arc<Self>,
        peer: PartyId,
        Hellos(hellos): &Hellos,
    ) -> io::Result<[u8; 16]> {
        self.prove(peer, [hellos, REPLACED].concat()).await
    }

    pub(super) async fn is_replaced(
        self: &Arc<Self>,
        peer: PartyId,
        Hellos(hellos): &Hellos,
        proof: [u8; 16],
    ) -> io::Result<bool> {
        let challenge = [hellos, REPLACED].concat();
        self.exchange(peer, move |greeter, key| {
            greeter.verify(peer, key, &challenge, &proof)
        })
        .await
    }

    /// Only a member that proves its key in some edition of our group is told.
    async fn tell_what_changed(
        self: &Arc<Self>,
        stream: &mut TcpStream,
        peer: PartyId,
        theirs: Hello,
        hellos: Vec<u8>,
    ) -> io::Result<()> {
        let host = stream.peer_addr()?.ip().to_canonical();
        if let Err(error) = self.check(stream, peer, theirs, hellos.clone()).await {
            self.strangers.warn(format_args!("a party at {host} dials with another group file; compare the digests that `check` prints"));
            return Err(error);
        }
        self.strangers.warn(format_args!(
            "{} dials with another group file, whose members differ",
            self.group.name(peer)
        ));
        let change = Change::write(&self.group, peer, stream.read_u32().await?);
        let proof = self.prove(peer, [&hellos[..], &change].concat()).await?;
        let len = (change.len() as u32).to_be_bytes();
        stream
            .write_all(&[&len[..], &change, &proof].concat())
            .await
    }
}
