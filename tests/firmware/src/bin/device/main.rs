//! A door sensor with a button, as a member of a group. `board` stands for your chip's crates and `embassy-net`.

#![no_std]
#![no_main]

mod board;

use board::{Flash, Input, print};
use butterfly_device::{Device, Error, Event, Memory, Room, Store};
use butterfly_firmware::group::GROUP; // From `butterfly-node export`.
use embassy_executor::Spawner;
use static_cell::{ConstStaticCell, StaticCell};

const ROOM: Room = Room::new()
    .pieces(2)
    .outbox(2)
    .inbox(1)
    .deliveries(3)
    .replies(2);
const LEN: usize = GROUP.storage_len(ROOM);
static MEMORY: ConstStaticCell<Memory<Flash, 4, LEN>> = ConstStaticCell::new(Memory::new());
static STORE: StaticCell<Store<Flash>> = StaticCell::new();

#[embassy_executor::main(executor = "board::Executor", entry = "cortex_m_rt::entry")]
async fn main(spawner: Spawner) {
    let Err(error) = watch(spawner).await;
    board::fail(error)
}

async fn watch(spawner: Spawner) -> Result<core::convert::Infallible, Error> {
    let store = STORE.init(Store::open(Flash, board::FLASH_RANGE, board::random).await?);
    print("our key", store.public_key().await?.as_bytes()); // For the group's list.
    let device = Device::new(&GROUP, ROOM, store, MEMORY.take(), board::random).await?;
    spawner.spawn(take_part(device).expect("it is spawned once"));
    loop {
        let queued = match board::next_input().await {
            Input::Door => device.send_named("alice", b"the door is open").await,
            Input::Button => device.send("alice", b"someone needs help").await, // Unnamed.
        };
        // Go on in any case. A device that falls silent because of a message gives that away.
        if queued.is_err() {
            print("refused", b"a message");
        }
    }
}

#[embassy_executor::task]
async fn take_part(device: &'static Device<'static, Flash, 4>) {
    let on_event = |event: Event| match event {
        Event::Message { from, text, .. } => print(from.unwrap_or("someone"), text),
        Event::Missed => print("missed", b"some messages"),
        _ => {}
    };
    let Err(error) = device.run(&board::Tcp, &board::Dns, on_event).await;
    board::fail(error)
}
