//! The host's side of the firmware test: the other parties, a mirror of party 0, and the verdict.
//!
//! `tests/firmware/run` builds the firmware and starts this with the folder that holds it.

#[path = "src/agreed.rs"]
mod agreed;

use std::collections::BTreeMap;
use std::io::{BufReader, Read, Write};
use std::path::Path;
use std::process::{Child, ChildStdout, Command, ExitCode, Stdio};

use agreed::{PARAMETERS, PARTIES};
use butterfly_sim::Estimate;
use butterfly_tests::group::{Frames, drain};
use protocol_machine::{Input, Machine, Parameters, PartyId, Roster, Run};

const REPLY: &[u8] = b"hello from the host";
/// The most instructions in one step.
const STEP: u32 = 20_000_000;

type Figures = BTreeMap<String, u32>;

struct Qemu {
    child: Child,
    uart: BufReader<ChildStdout>,
}

impl Qemu {
    fn start(firmware: &Path) -> Self {
        let flags = "-M mps2-an386 -display none -monitor none -nic none -serial stdio \
                     -semihosting-config enable=on,target=native -icount shift=0 -kernel";
        let mut command = Command::new("qemu-system-arm");
        command
            .args(flags.split_whitespace())
            .arg(firmware)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped());
        let mut child = command.spawn().expect("QEMU is installed");
        Self {
            uart: BufReader::new(child.stdout.take().expect("piped")),
            child,
        }
    }

    fn send(&mut self, kind: u8, bytes: &[u8]) {
        let record = [
            &[kind, 0, 0, 0, 0][..],
            &(bytes.len() as u32).to_be_bytes(),
            bytes,
        ]
        .concat();
        self.child
            .stdin
            .as_mut()
            .expect("piped")
            .write_all(&record)
            .expect("the firmware is running");
    }

    /// The next record that is no figure; `None` once the firmware has exited, with success.
    fn receive(&mut self, figures: &mut Figures) -> Option<(u8, u32, Vec<u8>)> {
        loop {
            let mut header = [0; 9];
            if self.uart.read_exact(&mut header).is_err() {
                assert!(
                    self.child.wait().expect("it was started").success(),
                    "the firmware failed: {figures:?}"
                );
                return None;
            }
            let [kind, a, b, c, d, len @ ..] = header;
            let (argument, mut bytes) = (
                u32::from_be_bytes([a, b, c, d]),
                vec![0; u32::from_be_bytes(len) as usize],
            );
            self.uart.read_exact(&mut bytes).expect("a whole record");
            if kind != agreed::FIGURE {
                return Some((kind, argument, bytes));
            }
            figures.insert(String::from_utf8_lossy(&bytes).into_owned(), argument);
        }
    }
}

impl Drop for Qemu {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// Runs the group. Machine 0 is the mirror: it gets the firmware's inputs, and its frames are only compared.
fn live_run(device: &mut Qemu, figures: &mut Figures) {
    let keys: Vec<_> = (0..PARTIES)
        .map(|party| agreed::identity(party).public_key())
        .collect();
    let roster = Roster::new(keys).expect("distinct keys");
    let run = Run::new(PARAMETERS, &roster, agreed::RUN).expect("as many keys as parties");
    let mut storage = vec![vec![0; PARAMETERS.storage_len()]; PARTIES as usize];
    let new = |(party, storage): (u32, _)| {
        Machine::new(&run, &mut agreed::identity(party), agreed::SEED, storage).expect("a member")
    };
    let mut machines: Vec<_> = (0..)
        .zip(storage.iter_mut().map(Vec::as_mut_slice))
        .map(new)
        .collect();
    let give =
        |machine: &mut Machine<'_>, input: Input<'_>| assert_eq!(machine.step(input).err(), None);
    give(
        &mut machines[0],
        Input::Message {
            to: PartyId::new(agreed::RECIPIENT),
            message: agreed::MESSAGE,
        },
    );
    give(
        &mut machines[3],
        Input::Message {
            to: PartyId::new(0),
            message: REPLY,
        },
    );
    machines
        .iter_mut()
        .for_each(|machine| give(machine, Input::Start));

    let mut compared = 0;
    for round in 0..PARAMETERS.rounds() {
        let (mut frames, mut mirrored) = (Frames::new(), Frames::new());
        while let Some((agreed::FRAME, to, frame)) = device.receive(figures) {
            frames.push((PartyId::new(to), frame));
        }
        drain(&mut machines[0], |to, frame| {
            mirrored.push((to, frame.to_vec()))
        });
        assert!(
            frames == mirrored,
            "the firmware's frames differ from the host's in round {round}: {figures:?}"
        );
        compared += frames.len();
        for machine in &mut machines[1..] {
            drain(machine, |to, frame| frames.push((to, frame.to_vec())));
        }
        for (to, frame) in &frames {
            give(&mut machines[to.index()], Input::Frame(frame));
            if to.get() == 0 {
                device.send(agreed::FRAME, frame);
            }
        }
        machines
            .iter_mut()
            .for_each(|machine| give(machine, Input::CloseRound(machine.round())));
        device.send(agreed::ROUND, &[]);
    }
    assert_eq!(
        device.receive(figures),
        Some((agreed::DELIVERED, 0, REPLY.to_vec()))
    );
    assert_eq!(device.receive(figures), None);
    assert_eq!(
        drain(&mut machines[agreed::RECIPIENT as usize], |_, _| {}),
        [agreed::MESSAGE]
    );
    println!(
        "the firmware sent a message and received one; its {compared} frames equal the host's"
    );
}

fn main() -> ExitCode {
    let folder = std::env::args()
        .nth(1)
        .expect("the folder that holds the firmware");
    let (mut figures, mut limits) = (
        Figures::new(),
        Qemu::start(&Path::new(&folder).join("limits")),
    );
    live_run(
        &mut Qemu::start(&Path::new(&folder).join("party")),
        &mut figures,
    );
    assert_eq!(limits.receive(&mut figures), None);
    assert_eq!(
        Qemu::start(&Path::new(&folder).join("secrets")).receive(&mut figures),
        None
    );

    println!(
        "{PARAMETERS:?}\nestimated gap with one corrupt party: {:.2}",
        Estimate::new(&PARAMETERS, 1).gap()
    );
    for preset in [4, 8, 16, 64, 1024]
        .map(Parameters::preset)
        .into_iter()
        .flatten()
    {
        println!(
            "storage of the preset for {} parties: {} KiB",
            preset.parties(),
            preset.storage_len().div_ceil(1024)
        );
    }
    let bare = figures["bare X25519"];
    println!(
        "bare X25519: {bare} instructions; the longest peel is {:.3} of that\n",
        f64::from(figures["longest peel"]) / f64::from(bare)
    );

    let budgets = [
        ("flash", 96 << 10, "bytes"),
        ("peak stack", 8 << 10, "bytes"),
        ("RAM", 192 << 10, "bytes"),
        ("longest peel", bare / 100 * 115, "instructions"),
        ("longest step", STEP, "instructions"),
        ("longest step, 4,096 rounds", STEP, "instructions"),
        ("longest step, 64 KiB messages", STEP, "instructions"),
        ("longest step, 300 parties", STEP, "instructions"),
        // Two ticks of the counter.
        ("spread of 200 refusals", 80, "instructions"),
    ];
    let mut failed = false;
    for (name, limit, unit) in budgets {
        let value = figures[name];
        println!(
            "{name:<30} {value:>9} of {limit:>9} {unit}{}",
            if value > limit { "  OVER" } else { "" }
        );
        failed |= value > limit;
    }
    u8::from(failed).into()
}
