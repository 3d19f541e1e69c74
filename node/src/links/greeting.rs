//! How the two ends of a connection prove their keys. All of it has a fixed length.
//!
//! ```text
//! listener: hello        dialer: hello | proof        listener: proof
//! hello = version (1) | group (8) | party (4) | time (8) | fresh (16)
//! ```

use std::io::{self, Error};
use std::sync::Arc;

use protocol_machine::{PartyId, PublicKey};
use run_series::Greeter;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::Links;

/// It changes with the series' frames, so that parties who cannot run together say so at once.
const VERSION: u8 = 2;

type Hello = [u8; 37];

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
    async fn read_hello(
        &self,
        stream: &mut TcpStream,
        ours: &[u8],
    ) -> io::Result<(Hello, PartyId)> {
        let mut hello: Hello = [0; _];
        stream.read_exact(&mut hello).await?;
        match hello {
            [VERSION, ..] if hello[1..9] != ours[1..9] => {
                Err(Error::other("it has another group file"))
            }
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

    pub(super) async fn greet(
        self: &Arc<Self>,
        stream: &mut TcpStream,
        peer: PartyId,
    ) -> io::Result<()> {
        stream.set_nodelay(true)?;
        let ours = self.hello();
        let (theirs, party) = self.read_hello(stream, &ours).await?;
        if party != peer {
            return Err(Error::other("another party answers there"));
        }
        let hellos = [&theirs[..], &ours].concat();
        let proof = self.prove(peer, hellos.clone()).await?;
        stream.write_all(&[&ours[..], &proof].concat()).await?;
        self.check(stream, peer, theirs, hellos).await
    }

    pub(super) async fn welcome(self: &Arc<Self>, stream: &mut TcpStream) -> io::Result<PartyId> {
        stream.set_nodelay(true)?;
        let ours = self.hello();
        stream.write_all(&ours).await?;
        let (theirs, peer) = self.read_hello(stream, &ours).await?;
        if peer <= self.me {
            return Err(io::ErrorKind::InvalidData.into());
        }
        let hellos = [&ours[..], &theirs].concat();
        self.check(stream, peer, theirs, hellos.clone()).await?;
        let proof = self.prove(peer, hellos).await?;
        stream.write_all(&proof).await.map(|()| peer)
    }
}
