//! What a thief finds in a server's memory between runs.

use std::collections::HashSet;
use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::time::{Duration, SystemTime};

use butterfly_node::protocol_machine::Identity;
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;

use crate::harness::{Group, Process};

type Secret = [u8; 32];

const PERIOD_MS: u32 = 1000;
/// A relay draws a run key, a secret for its outbox, and a seed.
const DRAWS_PER_RUN: usize = 3;

/// All that a process can write to, read while it rests after `run`.
struct Dump {
    run: u128,
    bytes: Vec<u8>,
}

impl Dump {
    fn after_a_run(server: &mut Process) -> Self {
        for _ in 0..30 {
            server.log.skip();
            let line = server.log.wait_for("completed");
            let run = line
                .split_once("run ")
                .unwrap()
                .1
                .split(' ')
                .next()
                .unwrap()
                .parse()
                .unwrap();
            std::thread::sleep(Duration::from_millis(100));
            let bytes = writable_memory(server.child.id());
            if SystemTime::UNIX_EPOCH.elapsed().unwrap().as_millis() / u128::from(PERIOD_MS) == run
            {
                return Self { run, bytes };
            }
        }
        panic!("the next run always began too soon");
    }

    /// The windows with so few zeros that they could be secrets.
    fn windows<const N: usize>(&self) -> HashSet<[u8; N]> {
        let windows = self
            .bytes
            .windows(N)
            .filter(|window| window.iter().filter(|&&byte| byte == 0).count() < 5);
        windows.map(|window| window.try_into().unwrap()).collect()
    }
}

fn writable_memory(process: u32) -> Vec<u8> {
    let memory = File::open(format!("/proc/{process}/mem")).unwrap();
    let mut bytes = Vec::new();
    for line in fs::read_to_string(format!("/proc/{process}/maps"))
        .unwrap()
        .lines()
    {
        let (range, rest) = line.split_once(' ').unwrap();
        let (start, end) = range.split_once('-').unwrap();
        let [start, end] = [start, end].map(|address| u64::from_str_radix(address, 16).unwrap());
        for address in (start..end)
            .step_by(4096)
            .filter(|_| rest.starts_with("rw"))
        {
            let mut page = [0; 4096];
            // A mapping can go away while we read.
            if memory.read_exact_at(&mut page, address).is_ok() && page != [0; 4096] {
                bytes.extend(page);
            }
        }
    }
    bytes
}

fn mac(state: &Secret, label: &str) -> Secret {
    let mac = Hmac::<Sha256>::new_from_slice(state).unwrap();
    mac.chain_update(label).finalize().into_bytes().into()
}

/// A ratchet's states from this one on.
fn states(first: Secret) -> impl Iterator<Item = Secret> {
    std::iter::successors(Some(first), |state| Some(mac(state, "next")))
}

/// The state that all later secrets come from. It is what moves on by one run's draws.
fn steal_the_ratchet(server: &mut Process) -> Secret {
    let mut earlier = Dump::after_a_run(server);
    for _ in 0..10 {
        let later = Dump::after_a_run(server);
        let draws = DRAWS_PER_RUN * (later.run - earlier.run) as usize;
        let windows = later.windows();
        let moves_on = |state: &Secret| {
            states(*state)
                .nth(draws)
                .is_some_and(|state| windows.contains(&state))
        };
        if let Some(state) = earlier
            .windows()
            .difference(&windows)
            .copied()
            .find(moves_on)
        {
            return state;
        }
        earlier = later;
    }
    panic!("no ratchet was found");
}

/// Either half counts, as it is, clamped, or padded for HMAC.
fn holds(windows: &HashSet<[u8; 15]>, secret: &Secret) -> bool {
    [0, 0x36, 0x5c].into_iter().any(|pad| {
        let padded = secret.map(|byte| byte ^ pad);
        windows.contains(&padded[1..16]) || windows.contains(&padded[16..31])
    })
}

#[test]
fn no_secret_of_an_ended_run_stays_in_a_servers_memory() {
    let group = Group::new(2, 1, PERIOD_MS, "");
    let [mut server, _other, mut member] = group.start_all(["s0", "s1", "m0"]);
    member.say("s0 hello");
    let stolen = steal_the_ratchet(&mut server);
    (0..3).for_each(|_| _ = Dump::after_a_run(&mut server));
    let windows = Dump::after_a_run(&mut server).windows();
    server.signal("STOP");

    let key_of = |name| fs::read(group.folder.path().join(name)).unwrap();
    let key_file = key_of("s0.key");
    assert!(
        holds(&windows, key_file[4..36].try_into().unwrap()),
        "the search misses the long-term key"
    );
    let states: Vec<_> = states(stolen).take(1000).collect();
    let live = states
        .iter()
        .rposition(|state| holds(&windows, state))
        .unwrap();
    assert!(live >= 5 * DRAWS_PER_RUN);

    let member_key =
        Identity::from_secret(key_of("m0.key")[4..36].try_into().unwrap()).public_key();
    let mut found = Vec::new();
    for (draw, state) in states[..live].iter().enumerate() {
        let secret = mac(state, "secret");
        let shared = Identity::from_secret(secret).shared_secret(&member_key);
        // The outbox as it is now is sealed under the last run's secret for that.
        let is_for_the_outbox = draw == live - 2;
        for (what, secret) in [
            ("state", state),
            ("secret", &secret),
            ("pair key", shared.as_ref().try_into().unwrap()),
        ] {
            if holds(&windows, secret) && !(is_for_the_outbox && what == "secret") {
                found.push(format!("the {what} of draw {draw} of {live}"));
            }
        }
    }
    assert!(found.is_empty(), "{found:#?}");
}
