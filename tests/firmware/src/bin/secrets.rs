//! What only bare metal lets a test see: exact instruction counts, and memory after a drop.

#![no_std]
#![no_main]

use core::mem::MaybeUninit;

use butterfly_firmware::agreed::{self, PARAMETERS};
use butterfly_firmware::{self as board, count, report};
use cortex_m_rt::entry;
use protocol_machine::{Frame, Input, Link, Machine, Output, PartyId, Refusal, Roster, Run};

#[entry]
fn main() -> ! {
    static mut STORAGE: [u8; PARAMETERS.storage_len()] = [0; PARAMETERS.storage_len()];
    board::start();
    let roster = Roster::new([0, 1, 2, 3].map(|party| agreed::identity(party).public_key()))
        .expect("distinct keys");
    let run = Run::new(PARAMETERS, &roster, agreed::RUN).expect("as many keys as parties");
    let peer = agreed::identity(1).join(&run).expect("a member");
    let mut genuine = [0; Frame::OVERHEAD];
    let link = Link::new(&peer, PartyId::new(0)).expect("a member");
    link.write(Frame::Abort, &mut genuine).expect("enough room");

    let mut identity = MaybeUninit::new(agreed::identity(0));
    assert!(holds_key(&identity));
    // SAFETY: it was just made, and is not used again.
    unsafe { identity.assume_init_drop() };
    assert!(!holds_key(&identity));

    for aborts in [false, true] {
        let mut place = MaybeUninit::zeroed();
        let machine = place.write(
            Machine::new(&run, &mut agreed::identity(0), agreed::SEED, STORAGE).expect("a member"),
        );
        while machine.step(Input::Poll) == Ok(Output::Busy) {}
        report(
            "spread of 200 refusals",
            spread_of_refusals(machine, genuine),
        );
        assert!(holds_key(&place));
        // SAFETY: the machine was written above, and is dropped at most once.
        unsafe {
            if aborts {
                let machine = place.assume_init_mut();
                assert!(machine.step(Input::Frame(&genuine)).is_ok());
                while !matches!(machine.step(Input::Poll), Ok(Output::Aborted(_))) {}
            } else {
                place.assume_init_drop();
            }
        }
        assert!(!holds_key(&place));
    }
    board::exit(Ok(()))
}

/// Whether party 0's secret key, 32 ones, is anywhere in the bytes of `place`.
fn holds_key<T>(place: &MaybeUninit<T>) -> bool {
    let mut run = 0;
    (0..size_of::<T>()).any(|offset| {
        // SAFETY: the offset lies within `place`, and on this board RAM always has a value.
        let byte = unsafe { place.as_ptr().cast::<u8>().add(offset).read_volatile() };
        run = if byte == 1 { run + 1 } else { 0 };
        run == 32
    })
}

/// How far the instructions for 200 refusals depend on which byte of the tag is wrong.
///
/// A comparison that stopped at the first difference would spread them by thousands.
fn spread_of_refusals(machine: &mut Machine<'_>, genuine: [u8; Frame::OVERHEAD]) -> u32 {
    let (mut fewest, mut most) = (u32::MAX, 0);
    for wrong in Frame::OVERHEAD - 16..Frame::OVERHEAD {
        let mut forged = genuine;
        forged[wrong] ^= 1;
        let (refused, instructions) = count(|| {
            (0..200).all(|_| machine.step(Input::Frame(&forged)) == Err(Refusal::NotAuthentic))
        });
        assert!(refused);
        (fewest, most) = (fewest.min(instructions), most.max(instructions));
    }
    most - fewest
}
