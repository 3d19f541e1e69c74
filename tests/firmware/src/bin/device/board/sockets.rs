//! TCP over the UART. Neither this nor the host's bridge knows what the bytes mean.

use core::cell::RefCell;
use core::future::poll_fn;
use core::net::{IpAddr, SocketAddr};
use core::task::Poll;

use butterfly_firmware::agreed::bridged::{CLOSE, CONNECT, DATA, ROOM};
use butterfly_firmware::{register, send, set_register};
use cortex_m_rt::exception;
use critical_section::Mutex;
use embassy_sync::waitqueue::AtomicWaker;
use embedded_io_async::{ErrorKind, ErrorType, Read, Write};
use embedded_nal_async::{AddrType, TcpConnect};

const BUFFER: usize = 2048;
pub const BUFFERS: usize = 4 * BUFFER;
/// The most that one write takes, as a real socket's buffer is small too.
const SEGMENT: usize = 1460;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    Free,
    Calling,
    Open,
    Closed,
}

struct Slot {
    /// No two connections have the same.
    number: u32,
    stage: Stage,
    bytes: [u8; BUFFER],
    len: usize,
}

struct State {
    slots: [Slot; 4],
    last_number: u32,
    /// The record that is coming in, and how many of its bytes have come.
    header: [u8; 9],
    read: usize,
}

static STATE: Mutex<RefCell<State>> = Mutex::new(RefCell::new(State {
    slots: [const {
        Slot {
            number: 0,
            stage: Stage::Free,
            bytes: [0; BUFFER],
            len: 0,
        }
    }; 4],
    last_number: 0,
    header: [0; 9],
    read: 0,
}));
static WAKER: AtomicWaker = AtomicWaker::new();

pub struct Tcp;
pub struct Dns;

pub struct Socket {
    slot: usize,
    number: u32,
}

pub fn start() {
    set_register(2, 0b1011);
    // SAFETY: this lets interrupt 0 in, which is the UART's, and the handler below takes it.
    unsafe { (*cortex_m::peripheral::NVIC::PTR).iser[0].write(1) };
    // A byte may have come already.
    // SAFETY: as above.
    unsafe { (*cortex_m::peripheral::NVIC::PTR).ispr[0].write(1) };
}

#[exception]
unsafe fn DefaultHandler(_: i16) {
    set_register(3, 0b10);
    while register(1) & 0b10 != 0 {
        with_state(|state| state.take(register(0) as u8));
    }
}

fn with_state<T>(work: impl FnOnce(&mut State) -> T) -> T {
    critical_section::with(|section| work(&mut STATE.borrow_ref_mut(section)))
}

impl State {
    fn take(&mut self, byte: u8) {
        if let Some(place) = self.header.get_mut(self.read) {
            *place = byte;
        }
        self.read += 1;
        let Some(body) = self.read.checked_sub(self.header.len()) else {
            return;
        };
        let [kind, a, b, c, d, len @ ..] = self.header;
        let number = u32::from_be_bytes([a, b, c, d]);
        let slot = self
            .slots
            .iter_mut()
            .find(|slot| slot.number == number && slot.stage != Stage::Free);
        match (kind, slot) {
            (DATA, Some(slot)) if body > 0 => {
                slot.bytes[slot.len] = byte;
                slot.len += 1;
            }
            (CONNECT, Some(slot)) => slot.stage = Stage::Open,
            (CLOSE, Some(slot)) => slot.stage = Stage::Closed,
            _ => super::hear(kind),
        }
        if body == u32::from_be_bytes(len) as usize {
            self.read = 0;
            WAKER.wake();
        }
    }
}

impl Socket {
    async fn until<T>(&self, mut look: impl FnMut(&mut Slot) -> Option<T>) -> Result<T, ErrorKind> {
        poll_fn(|context| {
            WAKER.register(context.waker());
            with_state(|state| {
                let slot = &mut state.slots[self.slot];
                match (look(slot), slot.stage) {
                    (Some(found), _) => Poll::Ready(Ok(found)),
                    (None, Stage::Closed) => Poll::Ready(Err(ErrorKind::ConnectionReset)),
                    (None, _) => Poll::Pending,
                }
            })
        })
        .await
    }

    fn make_room(&self, len: usize) {
        send(ROOM, self.number, &(len as u16).to_be_bytes());
    }
}

impl TcpConnect for Tcp {
    type Error = ErrorKind;
    type Connection<'a> = Socket;

    async fn connect(&self, remote: SocketAddr) -> Result<Socket, ErrorKind> {
        let socket = with_state(|state| {
            let slot = state
                .slots
                .iter()
                .position(|slot| slot.stage == Stage::Free)?;
            state.last_number += 1;
            let number = state.last_number;
            state.slots[slot].number = number;
            state.slots[slot].stage = Stage::Calling;
            state.slots[slot].len = 0;
            Some(Socket { slot, number })
        });
        let socket = socket.ok_or(ErrorKind::OutOfMemory)?;
        send(CONNECT, socket.number, &remote.port().to_be_bytes());
        socket
            .until(|slot| (slot.stage == Stage::Open).then_some(()))
            .await?;
        socket.make_room(BUFFER);
        Ok(socket)
    }
}

impl ErrorType for Socket {
    type Error = ErrorKind;
}

impl Read for Socket {
    async fn read(&mut self, room: &mut [u8]) -> Result<usize, ErrorKind> {
        let take = |slot: &mut Slot| {
            let len = slot.len.min(room.len());
            room[..len].copy_from_slice(&slot.bytes[..len]);
            slot.bytes.copy_within(len..slot.len, 0);
            slot.len -= len;
            (len > 0).then_some(len)
        };
        self.until(take).await.inspect(|&len| self.make_room(len))
    }
}

impl Write for Socket {
    async fn write(&mut self, bytes: &[u8]) -> Result<usize, ErrorKind> {
        embassy_futures::yield_now().await;
        self.until(|slot| (slot.stage == Stage::Open).then_some(()))
            .await?;
        let len = bytes.len().min(SEGMENT);
        send(DATA, self.number, &bytes[..len]);
        Ok(len)
    }

    async fn flush(&mut self) -> Result<(), ErrorKind> {
        Ok(())
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        with_state(|state| state.slots[self.slot].stage = Stage::Free);
        send(CLOSE, self.number, &[]);
    }
}

/// The group's hosts are numbers.
impl embedded_nal_async::Dns for Dns {
    type Error = ErrorKind;

    async fn get_host_by_name(&self, _: &str, _: AddrType) -> Result<IpAddr, ErrorKind> {
        Err(ErrorKind::Unsupported)
    }

    async fn get_host_by_address(&self, _: IpAddr, _: &mut [u8]) -> Result<usize, ErrorKind> {
        Err(ErrorKind::Unsupported)
    }
}
