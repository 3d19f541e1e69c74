//! The longest step at the ends of the parameters' ranges, and their sizes on 32 bits.

#![no_std]
#![no_main]

use butterfly_firmware::{self as board, agreed, count, report};
use cortex_m_rt::entry;
use protocol_machine::{
    AbortReason, Builder, Error, Frame, Input, Machine, Output, Parameters, Protocol, PublicKey,
    Roster, Run,
};

const CROWD: usize = 300;

#[entry]
fn main() -> ! {
    static mut FRAME: [u8; 300_000] = [0; 300_000];
    // SAFETY: the board has 16 MiB of RAM there, which nothing else uses.
    let storage = unsafe { core::slice::from_raw_parts_mut(0x2100_0000 as *mut u8, 16 << 20) };
    board::start();

    let mut keys = [agreed::identity(0).public_key(); CROWD];
    keys[1] = agreed::identity(1).public_key();
    for (number, key) in (0u16..).zip(&mut keys).skip(2) {
        let mut bytes = [1; 32];
        bytes[..2].copy_from_slice(&number.to_be_bytes());
        *key = PublicKey::from_bytes(bytes).expect("a valid key");
    }

    // With one server all inner layers are held, which leaves the largest layer and little else.
    let relayed = Parameters::builder(Protocol::Plain, 2)
        .servers(1)
        .iterations(1);
    for (name, setting) in [
        (
            "longest step, 4,096 rounds",
            relayed.epoch_rounds(Parameters::MAX_ROUNDS - 1),
        ),
        (
            "longest step, 64 KiB messages",
            relayed.epoch_rounds(2).message_size(1 << 16),
        ),
    ] {
        let mut len = 0;
        let sender = first_round(setting, &keys[..2], 1, storage, &[], &mut |frame| {
            len = frame.len();
            FRAME[..frame.len()].copy_from_slice(frame);
        });
        report(
            name,
            sender.max(first_round(
                setting,
                &keys[..2],
                0,
                storage,
                &FRAME[..len],
                &mut |_| {},
            )),
        );
    }

    // 129 diagnostics make every step of the set-up draw all that it may.
    let crowd = Parameters::builder(Protocol::Butterfly, CROWD as u32)
        .merging(8)
        .checkpoints(1)
        .twins(0);
    let crowd = crowd.epoch_rounds(1).iterations(14).threshold(1);
    report(
        "longest step, 300 parties",
        first_round(crowd, &keys, 0, storage, &[], &mut |_| {}),
    );

    let largest = Parameters::builder(Protocol::Tree, 2)
        .merging(1 << 16)
        .checkpoints(1 << 20)
        .twins(1 << 16)
        .slots(256);
    let largest = largest
        .epoch_rounds(240)
        .threshold(1)
        .message_size(1 << 16)
        .build()
        .expect("a valid setting");
    let roster = Roster::new(&keys[..2]).expect("distinct keys");
    let run = Run::new(largest, &roster, u64::MAX).expect("as many keys as parties");
    let refusal = Machine::new(&run, &mut agreed::identity(0), agreed::SEED, storage).err();
    assert!(
        largest.storage_len() == usize::MAX
            && matches!(refusal, Some(Error::TooSmall { required }) if required > 1 << 40)
    );
    board::exit(Ok(()))
}

/// Forms, sends, takes `frame` if there is one, peels, and aborts. Returns the longest step.
///
/// `sent` sees the onion frames.
fn first_round(
    setting: Builder,
    keys: &[PublicKey],
    party: u32,
    storage: &mut [u8],
    frame: &[u8],
    sent: &mut dyn FnMut(&[u8]),
) -> u32 {
    let roster = Roster::new(keys).expect("distinct keys");
    let run = Run::new(
        setting.build().expect("a valid setting"),
        &roster,
        agreed::RUN,
    )
    .expect("as many keys as parties");
    let mut machine = Machine::new(&run, &mut agreed::identity(party), agreed::SEED, storage)
        .expect("enough storage");
    let mut script = [Input::Frame(frame), Input::Abort]
        .into_iter()
        .skip(usize::from(frame.is_empty()));
    let (mut input, mut longest) = (Input::Start, 0);
    loop {
        let (output, instructions) = count(|| machine.step(input));
        longest = longest.max(instructions);
        input = Input::Poll;
        match output.expect("every input fits") {
            Output::Send { frame, .. } if frame.len() > Frame::OVERHEAD => sent(frame),
            Output::Waiting(_) => input = script.next().expect("it waits once per input"),
            Output::Aborted(reason) => {
                assert!(reason == AbortReason::Requested);
                return longest;
            }
            _ => {}
        }
    }
}
