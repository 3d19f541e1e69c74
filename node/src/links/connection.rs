//! A connection whose peer has proved its key.

use std::future::poll_fn;
use std::io;
use std::mem::MaybeUninit;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use protocol_machine::PartyId;
use tokio::io::{AsyncRead, AsyncWriteExt, ReadBuf};
use tokio::net::TcpStream;
use tokio::net::tcp::{ReadHalf, WriteHalf};
use tokio::time::{Instant, sleep, timeout, timeout_at};
use tokio_util::bytes::{Bytes, BytesMut};
use tokio_util::codec::{Decoder, LengthDelimitedCodec};
use tokio_util::sync::CancellationToken;
use tracing::debug;

use super::greeting::Hellos;
use super::{Arrival, Links, Log, Note, RETRY, log};
use crate::lock;

/// How long a connection that was replaced has, for its peer to learn of that.
const GRACE: Duration = Duration::from_millis(250);

/// Why a connection has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum End {
    Broken,
    /// The listener has taken a newer one with the dialer's key.
    Replaced,
}

impl Links {
    /// Uses a connection until it breaks, or until its peer makes another.
    pub(super) async fn serve(
        self: &Arc<Self>,
        party: PartyId,
        mut stream: TcpStream,
        hellos: Hellos,
    ) -> End {
        let Some(peer) = self.peers.get(party.index()) else {
            return End::Broken;
        };
        let ours = CancellationToken::new();
        let older = lock(&peer.connection).replace(ours.clone());
        older.inspect(|older| older.cancel());
        // The end that dials must find out within the patience. A server is in no hurry about a member.
        let (group, relays) = (self.group.group(), self.group.group().parameters().relays());
        let (patience, seldom) = (
            group.patience().max(8 * RETRY),
            2 * group.period().max(8 * RETRY),
        );
        let (beat, silence) = match (self.me.get() < relays, party.get() < relays) {
            (true, true) => (patience / 4, patience * 3 / 4),
            (true, false) => (patience / 2, 3 * seldom),
            (false, _) => (seldom, patience * 3 / 4),
        };
        let (reader, mut writer) = stream.split();
        let write = async {
            self.write(&peer.log, &mut writer, beat, &ours).await?;
            let note = Note::Replaced(self.prove_replaced(party, &hellos).await?);
            writer.write_all(&framed(&note.to_bytes())).await?;
            // Closing at once could reset the connection before that is read.
            std::future::pending().await
        };
        let ended = tokio::select! {
            ended = self.read((party, &hellos), reader, silence, &ours) => ended,
            ended = write => ended,
            // A peer that reads nothing is not waited for.
            () = async { ours.cancelled().await; sleep(GRACE).await } => Ok(End::Broken),
        };
        ours.cancel();
        debug!(
            "the link with {} has ended: {ended:?}",
            self.group.name(party)
        );
        ended.unwrap_or(End::Broken)
    }

    /// An idle link holds no buffer, as a server has thousands of them.
    async fn read(
        self: &Arc<Self>,
        (from, hellos): (PartyId, &Hellos),
        mut reader: ReadHalf<'_>,
        silence: Duration,
        ours: &CancellationToken,
    ) -> io::Result<End> {
        let group = self.group.group();
        let mut codec = LengthDelimitedCodec::builder()
            .max_frame_length(group.max_frame_len())
            .new_codec();
        let (mut bytes, mut deadline) = (BytesMut::new(), Instant::now() + silence);
        self.hand_on(Arrival::Linked(from)).await?;
        loop {
            let read = poll_fn(|context| read_some(&mut reader, context, &mut bytes));
            if timeout_at(deadline, read).await?? == 0 {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
            if ours.is_cancelled() {
                bytes.clear();
            }
            let mut frames = Vec::new();
            while let Some(frame) = codec.decode(&mut bytes)? {
                match (frame[..].try_into(), Note::read(&frame)) {
                    (Ok(time), _) => self.note_time(from, time),
                    (_, Some(Note::Replaced(proof))) if from < self.me => {
                        let is_true = self.is_replaced(from, hellos, proof).await?;
                        return Ok(if is_true { End::Replaced } else { End::Broken });
                    }
                    (_, Some(Note::Stall(mut stall))) if self.group.is_relay(from) => {
                        stall.named.retain(|&party| self.group.has(party));
                        self.hand_on(Arrival::Stall(from, stall)).await?;
                    }
                    _ => frames.push(frame),
                }
                deadline = Instant::now() + silence;
            }
            if bytes.is_empty() {
                bytes = BytesMut::new();
            }
            if !frames.is_empty() {
                self.hand_on(Arrival::Frames(from, frames)).await?;
                deadline = Instant::now() + silence;
            }
        }
    }

    async fn hand_on(&self, arrival: Arrival) -> io::Result<()> {
        let sent = self.arrivals.send(arrival).await;
        sent.map_err(|_| io::ErrorKind::BrokenPipe.into())
    }

    /// An idle link carries the time, which shows that it is alive. It ends between frames, once it is replaced.
    async fn write(
        &self,
        log: &Log,
        writer: &mut WriteHalf<'_>,
        beat: Duration,
        ours: &CancellationToken,
    ) -> io::Result<()> {
        let mut sent = log.start();
        loop {
            let Some(next) = ours
                .run_until_cancelled(timeout(beat, log.after(&mut sent)))
                .await
            else {
                return Ok(());
            };
            let bytes = match next {
                Ok(mut chunks) if chunks.len() == 1 => chunks.swap_remove(0),
                Ok(chunks) => chunks.concat().into(),
                Err(_) => framed(&self.time()),
            };
            writer.write_all(&bytes).await?;
        }
    }
}

fn framed(frame: &[u8]) -> Bytes {
    let mut bytes = BytesMut::new();
    log::encode(frame, &mut bytes);
    bytes.freeze()
}

/// Appends up to 32 KiB, and takes no more of the heap than has come.
fn read_some(
    reader: &mut ReadHalf<'_>,
    context: &mut Context<'_>,
    bytes: &mut BytesMut,
) -> Poll<io::Result<usize>> {
    let mut room = [MaybeUninit::uninit(); 32 << 10];
    let mut buffer = ReadBuf::uninit(&mut room);
    ready!(Pin::new(reader).poll_read(context, &mut buffer))?;
    bytes.extend_from_slice(buffer.filled());
    Poll::Ready(Ok(buffer.filled().len()))
}
