//! QEMU's board as the example needs it. Its network and the copy of its flash are the host's.

mod executor;
mod flash;
mod sockets;
mod timer;

use core::sync::atomic::{AtomicU32, Ordering};

use butterfly_device::Error;
use butterfly_firmware::agreed::bridged::{BUTTON, DOOR, FLASH_LEN, FLASH_START, LINE, REPORT};
use butterfly_firmware::{self as uart, report};
use embassy_sync::blocking_mutex::raw::CriticalSectionRawMutex;
use embassy_sync::channel::Channel;

pub use executor::Executor;
pub use flash::{FLASH_RANGE, Flash};
pub use sockets::{Dns, Tcp};

pub enum Input {
    Door,
    Button,
}

static INPUTS: Channel<CriticalSectionRawMutex, Input, 2> = Channel::new();

/// The host's seed stands for a true generator. No two calls give the same.
pub fn random(bytes: &mut [u8]) {
    static CALLS: AtomicU32 = AtomicU32::new(0);
    let call = CALLS.fetch_add(1, Ordering::Relaxed) as u8;
    // SAFETY: QEMU has put the seed there, and nothing writes it.
    let seed = unsafe { ((FLASH_START + FLASH_LEN) as *const [u8; 32]).read() };
    for (byte, seed) in bytes.iter_mut().zip(seed) {
        *byte = seed ^ call;
    }
}

pub async fn next_input() -> Input {
    INPUTS.receive().await
}

pub fn print(label: &str, bytes: &[u8]) {
    uart::send(LINE, 0, label.as_bytes());
    uart::send(LINE, 1, bytes);
}

pub fn fail(error: Error) -> ! {
    let (name, value) = match error {
        Error::FlashRange(len) => ("flash needed", len),
        Error::NotAMember => ("not a member", 0),
        Error::Series(_) => ("the group is refused", 0),
        _ => ("failed", 0),
    };
    report(name, value as u32);
    uart::exit(Err(()))
}

/// A record of the host that is for no socket.
fn hear(kind: u8) {
    match kind {
        DOOR => _ = INPUTS.try_send(Input::Door),
        BUTTON => _ = INPUTS.try_send(Input::Button),
        REPORT => executor::IS_ASKED.store(true, Ordering::SeqCst),
        _ => {}
    }
}
