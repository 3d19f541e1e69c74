//! A proxy on loopback that cuts, stalls and delays the connections to one port.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{ReadHalf, WriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc::unbounded_channel;
use tokio::time::{Instant, sleep_until};

use crate::tap::Tap;

#[derive(Default)]
pub struct Faults {
    pub delay_ms: AtomicU64,
    /// So many times, the next long stretch of bytes is cut off in the middle with its connection.
    pub cuts: AtomicU64,
    /// So many times, it and all after it on its connection vanish, and the connection stays open.
    pub stalls: AtomicU64,
    pub tap: Option<Tap>,
}

pub async fn serve(listener: std::net::TcpListener, to: SocketAddr, faults: Arc<Faults>) {
    listener.set_nonblocking(true).unwrap();
    let listener = TcpListener::from_std(listener).unwrap();
    while let Ok((mut near, dialer)) = listener.accept().await {
        let faults = Arc::clone(&faults);
        tokio::spawn(async move {
            let mut far = TcpStream::connect(to).await?;
            near.set_nodelay(true).and(far.set_nodelay(true))?;
            let ((near_in, near_out), (far_in, far_out)) = (near.split(), far.split());
            let stalled = AtomicBool::new(false);
            tokio::select! {
                ended = pump(near_in, far_out, &faults, &stalled, (dialer.port(), true)) => ended,
                ended = pump(far_in, near_out, &faults, &stalled, (dialer.port(), false)) => ended,
            }
        });
    }
}

async fn pump(
    mut from: ReadHalf<'_>,
    mut to: WriteHalf<'_>,
    faults: &Faults,
    stalled: &AtomicBool,
    (port, is_from_dialer): (u16, bool),
) -> std::io::Result<()> {
    let (queue, mut due) = unbounded_channel::<(Instant, Vec<u8>)>();
    let read = async move {
        loop {
            from.readable().await?;
            let mut bytes = Vec::with_capacity(1 << 14);
            let len = from.read_buf(&mut bytes).await?;
            faults
                .tap
                .as_ref()
                .inspect(|tap| tap.note(port, is_from_dialer, &bytes));
            let strikes = |count: &AtomicU64| {
                len > 500
                    && count
                        .fetch_update(Relaxed, Relaxed, |left| left.checked_sub(1))
                        .is_ok()
            };
            let stalled =
                stalled.load(Relaxed) || (strikes(&faults.stalls) && !stalled.swap(true, Relaxed));
            let cut = !stalled && strikes(&faults.cuts);
            bytes.truncate(if stalled {
                0
            } else if cut {
                len / 2
            } else {
                len
            });
            let _ = queue.send((
                Instant::now() + Duration::from_millis(faults.delay_ms.load(Relaxed)),
                bytes,
            ));
            if len == 0 || cut {
                return Ok(());
            }
        }
    };
    let write = async {
        while let Some((time, bytes)) = due.recv().await {
            sleep_until(time).await;
            to.write_all(&bytes).await?;
        }
        Ok(())
    };
    tokio::try_join!(read, write).map(drop)
}
