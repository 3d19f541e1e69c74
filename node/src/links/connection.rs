//! Moves the bytes of an open link. An idle one holds no buffer, as a server has thousands of them.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::io;
use std::mem::MaybeUninit;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Poll, ready};
use std::time::Duration;

use peer_link::{Event, Link};
use protocol_machine::PartyId;
use tokio::io::{AsyncRead, AsyncWriteExt, ReadBuf};
use tokio::net::TcpStream;
use tokio_util::bytes::{Buf, BytesMut};
use tokio_util::sync::{CancellationToken, PollSender};
use tracing::debug;

use super::{Arrival, Links, Log, Stall};
use crate::lock;

pub(super) struct Connection {
    pub peer: PartyId,
    pub stream: TcpStream,
    pub link: Link,
    pub received: BytesMut,
}

/// What waits for the socket, and for the driver. Nothing more is read while the latter is not empty.
struct Queues {
    unwritten: BytesMut,
    arrivals: VecDeque<Arrival>,
}

impl Links {
    /// Uses a connection until it breaks, or until its peer makes another. Gives the link's reason, if it has one.
    pub(super) async fn serve(
        self: &Arc<Self>,
        mut connection: Box<Connection>,
    ) -> Option<peer_link::Error> {
        let peer = self.peers.get(connection.peer.index())?;
        let ours = CancellationToken::new();
        let older = lock(&peer.connection).replace(ours.clone());
        older.inspect(|older| older.cancel());
        let Err(ended) = self.carry(&mut connection, &peer.log, &ours).await;
        ours.cancel();
        debug!(
            "the link with {} has ended: {ended}",
            self.group.name(connection.peer)
        );
        ended.downcast().ok()
    }

    async fn carry(
        self: &Arc<Self>,
        connection: &mut Connection,
        log: &Log,
        replaced: &CancellationToken,
    ) -> io::Result<std::convert::Infallible> {
        let mut cursor = log.start();
        // It keeps its place in the queue when another branch wins.
        let mut driver = PollSender::new(self.arrivals.clone());
        let mut queues = Queues {
            unwritten: BytesMut::new(),
            arrivals: [Arrival::Linked(connection.peer)].into(),
        };
        loop {
            let flushed = log.flushed();
            if replaced.is_cancelled() {
                connection.link.replace();
                queues.arrivals.clear();
            }
            if queues.unwritten.is_empty() && connection.link.is_open() {
                queues.unwritten = log.take(&mut cursor);
            }
            if !queues.unwritten.is_empty() {
                connection.link.note_written(self.now());
            }
            let until = self.step(connection, &mut queues).await?;
            let Connection {
                stream,
                link,
                received,
                ..
            } = connection;
            let Queues {
                unwritten,
                arrivals,
            } = &mut queues;
            let (mut reader, mut writer) = stream.split();
            let is_held_up = !arrivals.is_empty();
            tokio::select! {
                biased;
                room = poll_fn(|context| driver.poll_reserve(context)), if is_held_up => {
                    let sent = room.and_then(|()| arrivals.pop_front().map_or(Ok(()), |arrival| driver.send_item(arrival)));
                    sent.map_err(|_| io::ErrorKind::BrokenPipe)?;
                }
                written = writer.write_buf(unwritten), if !unwritten.is_empty() => written.map(drop)?,
                read = read_some(&mut reader, received), if !is_held_up => read?,
                () = flushed => {}
                () = replaced.cancelled(), if link.is_open() => {}
                () = self.sleep_until(until) => {}
            }
            if is_held_up {
                link.excuse(self.now());
            }
        }
    }

    /// Steps the link until it waits, and says until when.
    async fn step(
        self: &Arc<Self>,
        connection: &mut Connection,
        queues: &mut Queues,
    ) -> io::Result<Duration> {
        let Connection {
            peer,
            link,
            received,
            ..
        } = connection;
        let mut frames = Vec::new();
        let now = self.now();
        let until = loop {
            let mut rest = &received[..];
            let event = link.poll(now, &mut rest).map_err(io::Error::other)?;
            let taken = received.len() - rest.len();
            match event {
                Event::Wait(until) => {
                    received.advance(taken);
                    break until;
                }
                Event::Write(bytes) => queues.unwritten.extend_from_slice(&bytes),
                Event::Prove(challenge) => link.prove(self.prove(challenge).await?),
                Event::Verify(challenge, proof) => link.judge(self.verify(challenge, proof).await),
                Event::Time(millis) => self.note_time(*peer, millis),
                Event::Frame(frame) => {
                    match Stall::read(frame).filter(|_| self.group.is_relay(*peer)) {
                        Some(mut stall) => {
                            stall.named.retain(|&party| self.group.has(party));
                            queues.arrivals.push_back(Arrival::Stall(*peer, stall));
                        }
                        None => {
                            let len = frame.len();
                            received.advance(taken - len);
                            frames.push(received.split_to(len));
                            continue;
                        }
                    }
                }
                _ => {}
            }
            received.advance(taken);
        };
        if received.is_empty() {
            *received = BytesMut::new();
        }
        queues
            .arrivals
            .extend((!frames.is_empty()).then(|| Arrival::Frames(*peer, frames)));
        Ok(until)
    }
}

/// Appends up to 32 KiB, and takes no more of the heap than has come. It is safe to cancel.
pub(super) async fn read_some(
    reader: &mut (impl AsyncRead + Unpin),
    bytes: &mut BytesMut,
) -> io::Result<()> {
    poll_fn(|context| {
        let mut room = [MaybeUninit::uninit(); 32 << 10];
        let mut buffer = ReadBuf::uninit(&mut room);
        ready!(Pin::new(&mut *reader).poll_read(context, &mut buffer))?;
        bytes.extend_from_slice(buffer.filled());
        Poll::Ready(match buffer.filled() {
            [] => Err(io::ErrorKind::UnexpectedEof.into()),
            _ => Ok(()),
        })
    })
    .await
}
