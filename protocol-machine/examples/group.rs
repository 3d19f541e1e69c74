//! A group in memory, with a thread for each party, in which one writes to another.
//!
//! `cargo run --release -p protocol-machine --features alloc --example group`

use std::error::Error;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread;
use std::time::{Duration, Instant};

use protocol_machine::{
    AbortReason, Identity, Machine, Output, OwnedMachine, Parameters, PartyId, Roster, Run,
};

const PARTIES: usize = 4;
/// How long a round may take before the run is given up.
const PATIENCE: Duration = Duration::from_secs(60);

/// A frame, and the party that the transport knows to have sent it.
type Packet = (PartyId, Vec<u8>);

fn main() -> Result<(), Box<dyn Error>> {
    let mut identities = [(); PARTIES].map(|()| Identity::from_secret(rand::random()));
    let roster = Roster::new(identities.each_ref().map(Identity::public_key))?;
    let run = Run::new(Parameters::lean(PARTIES as u32)?, &roster, 1)?;

    let mut machines = Vec::new();
    for identity in &mut identities {
        machines.push(Machine::builder(&run, identity, rand::random()).build_owned(PATIENCE)?);
    }
    machines[0].submit(PartyId::new(3), b"hello")?;

    let (links, inboxes): (Vec<_>, Vec<_>) = (0..PARTIES).map(|_| channel()).unzip();
    let mut threads = Vec::new();
    for (machine, inbox) in machines.into_iter().zip(inboxes) {
        let links = links.clone();
        threads.push(thread::spawn(move || drive(machine, &inbox, &links)));
    }
    for thread in threads {
        thread.join().map_err(|_| "a party panicked")??;
    }
    Ok(())
}

fn drive(
    mut machine: OwnedMachine,
    inbox: &Receiver<Packet>,
    links: &[Sender<Packet>],
) -> Result<(), AbortReason> {
    let me = machine.party();
    let clock = Instant::now();
    loop {
        match machine.poll(clock.elapsed()) {
            // A party that has ended takes no more frames.
            Output::Send { to, frame } => _ = links[to.index()].send((me, frame.to_vec())),
            Output::Deliver(message) => {
                println!("party {me} received {:?}", String::from_utf8_lossy(message));
            }
            Output::Ready | Output::Waiting(_) => {
                let longest = machine.wake_at().saturating_sub(clock.elapsed());
                let first = inbox.recv_timeout(longest);
                for (from, frame) in first.into_iter().chain(inbox.try_iter()) {
                    // A refused frame changes nothing.
                    let _ = machine.offer(from, &frame);
                }
            }
            Output::Done => return Ok(()),
            Output::Aborted(reason) => return Err(reason),
            _ => {}
        }
    }
}
