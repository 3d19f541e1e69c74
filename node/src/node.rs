//! Starting a node, and the handle to it.

use std::net::SocketAddr;
use std::sync::Arc;
use std::thread::{self, Thread};
use std::{fmt, io};

use protocol_machine::PartyId;
use protocol_machine::onion_core::Assembly;
use rand::TryRng;
use rand::rngs::SysRng;
use run_series::message_board::Lane;
use run_series::{Greeter, OwnedSeries, Reply, Room};
use tokio::net::TcpListener;
use tokio::runtime::Handle;
use tokio::sync::{mpsc, oneshot};
use tracing::{info, warn};
use zeroize::Zeroizing;

use crate::driver::{ARRIVALS, Driver, QUEUE};
use crate::event::Reports;
use crate::files::{BoardFolder, loopback};
use crate::links::Links;
use crate::places::{OUTBOX, Places};
use crate::post::{Addressee, Letter, Post};
use crate::{Error, Event, GroupFile, Key, Leftovers};

/// What is each node's own choice.
#[derive(Debug, Default)]
#[must_use]
pub struct Options {
    listen: Option<SocketAddr>,
    listener: Option<std::net::TcpListener>,
    room: Room,
    clock_offset: i64,
}

impl Options {
    /// Where a relay listens. The default is the port of its address, on loopback only.
    pub fn listen(self, address: SocketAddr) -> Self {
        Self {
            listen: Some(address),
            ..self
        }
    }

    /// A socket for a relay to listen on, in place of an address.
    pub fn listener(self, listener: std::net::TcpListener) -> Self {
        Self {
            listener: Some(listener),
            ..self
        }
    }

    /// The limits of the series. Its outbox always holds 16 messages, or on a board so many in each lane.
    /// That, and a server's boards, are kept on the disk if the key has a file.
    pub fn room(self, room: Room) -> Self {
        Self { room, ..self }
    }

    /// Milliseconds to add to the system's clock, for one that is off and cannot be set.
    pub fn clock_offset(self, millis: i64) -> Self {
        Self {
            clock_offset: millis,
            ..self
        }
    }
}

/// A running party.
///
/// Dropping it stops it as a crash would; [`shutdown`](Self::shutdown) is the clean way.
pub struct Node {
    links: Arc<Links>,
    room: Room,
    places: Places,
    sent: u64,
    letters: Option<mpsc::UnboundedSender<Letter>>,
    events: mpsc::Receiver<Event>,
    ended: oneshot::Receiver<Leftovers>,
    driver: Thread,
}

impl Node {
    /// Starts to take part. Outside a tokio runtime it is an error.
    ///
    /// A relay does its cryptography on all of rayon's threads. Peers need not be up yet.
    ///
    /// # Panics
    ///
    /// Tokio itself panics if its runtime was built without I/O or without a timer.
    pub fn start(group: &GroupFile, key: Key, options: Options) -> Result<Self, Error> {
        Handle::try_current().map_err(io::Error::other)?;
        let public = key.public_key();
        let me = group
            .find(|party| party.key() == public)
            .ok_or(Error::NotAMember)?;
        let identity = key.saved.identity();
        let room = options.room.outbox(OUTBOX).keep_outbox(key.file.is_some());
        let greeter = Greeter::new(group.group(), me, identity).map_err(Error::Series)?;
        let last_run = identity.last_run();
        // A generator in this process would remember the seed, and with it every run key.
        let mut seed = Zeroizing::new([0; 32]);
        SysRng
            .try_fill_bytes(&mut *seed)
            .map_err(io::Error::other)?;
        let backend = Assembly::detect();
        #[cfg(feature = "lanes")]
        let backend = protocol_machine::onion_core::Lanes::detect(backend);
        let keys = Arc::clone(&group.keys);
        let mut series =
            OwnedSeries::with_backend(*group.group(), me, key.saved, keys, room, *seed, backend)
                .map_err(Error::Series)?;
        series
            .reseed(|bytes| SysRng.try_fill_bytes(bytes))
            .map_err(io::Error::other)?;
        let keeps_boards =
            group.group().has_board() && me.get() < group.group().parameters().relays();
        if let Some(file) = key.file.as_ref().filter(|_| keeps_boards) {
            series
                .use_archive(BoardFolder::open(file)?)
                .map_err(Error::Series)?;
        }
        // The places in the outbox bound the letters.
        let places = Places::new();
        let (letters, collected) = mpsc::unbounded_channel();
        let post = Post::open(
            &mut series,
            (key.file.as_ref(), room.kept_len(group.group())),
            collected,
            &places,
        )?;
        let sent = post.last();

        let address = group
            .parties()
            .get(me.index())
            .and_then(|party| loopback(party.address()?).ok());
        let listener = address
            .map(|address| listen(options.listener, options.listen.unwrap_or(address)))
            .transpose()?;
        match &listener {
            Some(listener) => {
                info!("{} listens on {}", group.name(me), listener.local_addr()?);
                series.use_threads();
            }
            None => info!("{} is a member, and only dials out", group.name(me)),
        }
        let (arrived, arrivals) = mpsc::channel(ARRIVALS);
        let links = Links::open(group, me, greeter, options.clock_offset, listener, arrived);
        if last_run.is_some_and(|last| {
            u128::from(last) > (links.now() + group.group().period()).as_millis()
        }) {
            warn!(
                "our clock is behind the last run of this key, which takes part again only once that has passed"
            );
        }
        let (report, events) = mpsc::channel(QUEUE);
        let (end, ended) = oneshot::channel();
        let driver = Driver {
            series,
            file: key.file,
            links: Arc::clone(&links),
            arrivals,
            post,
            reports: Reports::new(report),
        };
        let spawned = thread::Builder::new()
            .name("butterfly-node".into())
            .spawn(move || end.send(driver.run()));
        let driver = spawned
            .inspect_err(|_| links.stop.cancel())?
            .thread()
            .clone();
        Ok(Self {
            links,
            room,
            places,
            sent,
            letters: Some(letters),
            events,
            ended,
            driver,
        })
    }

    /// Queues a message that does not say who it is from, and returns its number.
    ///
    /// Numbers count from 1, or on from the last message that an earlier start [kept](Leftovers::kept).
    pub fn send(&mut self, to: &str, text: &[u8]) -> Result<u64, Error> {
        self.queue(Addressee::Unnamed(self.find(to)?), text)
    }

    /// The same for one that proves our name to its recipient, and to nobody else.
    pub fn send_named(&mut self, to: &str, text: &[u8]) -> Result<u64, Error> {
        self.queue(Addressee::Named(self.find(to)?), text)
    }

    /// On a board: the same for an unnamed message to all who hold the group file, servers included.
    pub fn send_to_everyone(&mut self, text: &[u8]) -> Result<u64, Error> {
        self.queue(Addressee::Everyone, text)
    }

    /// On a board: answers an unnamed message, without learning to whom. Its author takes one answer.
    pub fn reply(&mut self, reply: Reply, text: &[u8]) -> Result<u64, Error> {
        self.queue(Addressee::Author(reply), text)
    }

    fn find(&self, name: &str) -> Result<PartyId, Error> {
        self.links
            .group
            .find(|party| party.name().eq_ignore_ascii_case(name))
            .ok_or(Error::NoSuchParty)
    }

    fn queue(&mut self, to: Addressee, text: &[u8]) -> Result<u64, Error> {
        let group = self.links.group.group();
        let written = self.links.now();
        let lane = match to {
            Addressee::Named(_) | Addressee::Unnamed(_) if !group.has_board() => None,
            _ if !group.has_board() => return Err(Error::NoBoard),
            Addressee::Author(reply) if reply.expires() < written + group.period() => {
                return Err(Error::Expired);
            }
            Addressee::Named(_) | Addressee::Author(_) => Some(Lane::Open),
            Addressee::Unnamed(_) | Addressee::Everyone => Some(Lane::Hidden),
        };
        let limit = self
            .room
            .max_text_len(group, matches!(to, Addressee::Named(_)));
        if text.len() > limit || limit == 0 {
            return Err(Error::TooLong { limit });
        }
        let place = self.places.take(lane).ok_or(Error::Full)?;
        if let (Addressee::Unnamed(_), Some(_)) = (to, lane) {
            // The driver gives it back when the series has room again.
            self.places
                .replies
                .try_acquire()
                .map_err(|_| Error::TooManyUnanswered)?
                .forget();
        }
        let letter = Letter {
            to,
            text: text.to_vec().into(),
            written,
            place,
        };
        self.letters
            .as_ref()
            .and_then(|letters| letters.send(letter).ok())
            .ok_or(Error::Stopped)?;
        self.sent += 1;
        self.driver.unpark();
        Ok(self.sent)
    }

    /// The next event; `None` if the node has stopped. It is safe to cancel.
    ///
    /// Up to 1,024 wait to be read. Messages beyond that are dropped, and [`Event::Missed`] says so.
    /// News of runs and of repeats is dropped without notice once 512 wait. No final fate is.
    pub async fn next(&mut self) -> Option<Event> {
        self.events.recv().await
    }

    /// Leaves once the run under way has ended, or after about the group's patience.
    pub async fn shutdown(mut self) -> Leftovers {
        self.letters = None;
        self.driver.unpark();
        let mut leftovers = (&mut self.ended).await.unwrap_or_default();
        leftovers
            .events
            .splice(..0, std::iter::from_fn(|| self.events.try_recv().ok()));
        leftovers
    }
}

fn listen(given: Option<std::net::TcpListener>, address: SocketAddr) -> io::Result<TcpListener> {
    let cannot = |error: io::Error| {
        io::Error::new(error.kind(), format!("cannot listen on {address}: {error}"))
    };
    let listener =
        given.map_or_else(|| std::net::TcpListener::bind(address).map_err(cannot), Ok)?;
    listener.set_nonblocking(true)?;
    TcpListener::from_std(listener)
}

impl Drop for Node {
    fn drop(&mut self) {
        self.links.stop.cancel();
        self.driver.unpark();
    }
}

impl fmt::Debug for Node {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Node")
            .field(&self.links.group.name(self.links.me))
            .finish_non_exhaustive()
    }
}
