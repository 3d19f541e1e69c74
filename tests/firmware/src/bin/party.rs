//! Party 0 of a live run, with no allocator.

#![no_std]
#![no_main]

use core::hint::black_box;

use butterfly_firmware::agreed::{self, PARAMETERS};
use butterfly_firmware::{self as board, count, report};
use cortex_m_rt::entry;
use protocol_machine::{Input, Machine, Output, PartyId, Roster, Run};

#[entry]
fn main() -> ! {
    static mut STORAGE: [u8; PARAMETERS.storage_len()] = [0; PARAMETERS.storage_len()];
    static mut FRAME: [u8; PARAMETERS.max_frame_len()] = [0; PARAMETERS.max_frame_len()];

    board::start();
    report("bare X25519", bare_exchange());
    let keys = [0, 1, 2, 3].map(|party| agreed::identity(party).public_key());
    let roster = Roster::new(keys).expect("distinct keys");
    let run = Run::new(PARAMETERS, &roster, agreed::RUN).expect("as many keys as parties");
    match Machine::new(&run, &mut agreed::identity(0), agreed::SEED, STORAGE) {
        Ok(ref mut machine) => take_part(machine, FRAME),
        Err(_) => board::exit(Err(())),
    }
    board::report_memory();
    board::exit(Ok(()))
}

#[inline(never)]
fn bare_exchange() -> u32 {
    count(|| x25519_dalek::x25519(black_box([7; 32]), black_box([9; 32]))).1
}

#[inline(never)]
fn take_part(machine: &mut Machine<'_>, buffer: &mut [u8]) {
    let message = Input::Message {
        to: PartyId::new(agreed::RECIPIENT),
        message: agreed::MESSAGE,
    };
    assert!(machine.step(message).is_ok() && machine.step(Input::Start).is_ok());
    let (mut longest_step, mut longest_peel, mut announced) = (0, 0, None);
    let (mut input, mut peeling) = (Input::Poll, false);
    loop {
        let (output, instructions) = count(|| machine.step(input));
        longest_step = longest_step.max(instructions);
        // Each frame is peeled before the next is read, so the poll after it is exactly one layer.
        if peeling {
            longest_peel = longest_peel.max(instructions);
        }
        (peeling, input) = (matches!(input, Input::Frame(_)), Input::Poll);
        match output {
            Ok(Output::Busy) => {}
            Ok(Output::Send { to, frame }) => board::send(agreed::FRAME, to.get(), frame),
            Ok(Output::Deliver(message)) => board::send(agreed::DELIVERED, 0, message),
            Ok(Output::Waiting(round)) => {
                if announced.replace(round) != Some(round) {
                    board::send(agreed::ROUND, round.get(), &[]);
                }
                input = match board::receive(buffer) {
                    (agreed::FRAME, frame) => Input::Frame(frame),
                    _ => Input::CloseRound(round),
                };
            }
            Ok(Output::Done) => break,
            _ => board::exit(Err(())),
        }
    }
    report("longest peel", longest_peel);
    report("longest step", longest_step);
}
