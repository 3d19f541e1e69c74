//! The examples that commit 1468c79 shipped, but for those of an earlier release.

#[test]
fn readme() -> Result<(), Box<dyn std::error::Error>> {
    use run_series::protocol_machine::{Identity, Parameters, PartyId, Protocol, Roster};
    use run_series::{Group, Output, OwnedSeries, Room};
    use std::time::Duration;

    /// Secrets come straight from the system. A generator in memory could give them away later.
    fn secret() -> Result<[u8; 32], getrandom::Error> {
        let mut bytes = [0; 32];
        getrandom::fill(&mut bytes)?;
        Ok(bytes)
    }

    fn main() -> Result<(), Box<dyn std::error::Error>> {
        // A toy setting that runs at once. Real ones start from `Parameters::relayed`.
        let parameters = Parameters::builder(Protocol::Relayed, 4)
            .servers(2)
            .merging(2)
            .checkpoints(3)
            .twins(1)
            .epoch_rounds(1)
            .threshold(1)
            .build()?;
        let identities = [secret()?, secret()?, secret()?, secret()?].map(Identity::from_secret);
        let keys = identities.each_ref().map(Identity::public_key);
        let group = Group::new(
            parameters,
            Roster::new(keys)?.digest(),
            Duration::from_secs(60),
        )?;

        // A sender that loses its outbox in a restart can give its recipient away.
        let room = Room::new().keep_outbox(true);
        let mut parties = Vec::new();
        for (me, identity) in (0..).map(PartyId::new).zip(identities) {
            // After a restart, pass `Saved::from_bytes(state)?` here, and then call `restore(outbox)`.
            let mut series = OwnedSeries::new(group, me, identity.into(), keys, room, secret()?)?;
            series.reseed(getrandom::fill)?;
            parties.push(series);
        }

        // These stand for two files of each party. Replace a file whole, and sync it before `Stored`.
        let mut states = vec![Vec::new(); 4];
        let mut outboxes = vec![Vec::new(); 4];

        // It takes three pieces, and so three runs. Store it at once.
        let mut now = Duration::ZERO;
        parties[2].queue(PartyId::new(3), &[7; 600], false, now)?;
        outboxes[2] = parties[2]
            .sealed_outbox()
            .ok_or("the outbox is not kept")?
            .to_vec();

        let mut wakes = [now; 4];
        let mut me = 0;
        loop {
            match parties[me].poll(now) {
                Output::Send { to, frame } => {
                    let frame = frame.to_vec(); // Your transport goes here. It knows who sent what.
                    let _refused = parties[to.index()].offer(PartyId::new(me as u32), &frame);
                    wakes[to.index()] = now;
                }
                Output::Store(bytes) => {
                    states[me] = bytes.to_vec();
                    parties[me].confirm()?;
                }
                Output::Keep(bytes) => {
                    outboxes[me] = bytes.to_vec();
                    parties[me].confirm()?;
                }
                // Hand it on without waiting: time that you spend here can show on the wire.
                Output::Deliver { message, .. } => return Ok(assert_eq!(message, [7; 600])),
                // Go on, and send nothing again yourself. The series repeats what the run carried.
                Output::Ended(run, Err(reason)) => eprintln!("run {run} aborted, as {reason}"),
                Output::Waiting(until) => {
                    wakes[me] = until; // Sleep until then, or until a frame comes.
                    (now, me) = wakes.into_iter().zip(0..).min().ok_or("no parties")?;
                }
                _ => {}
            }
        }
    }
    main()
}

#[test]
fn gap_estimate() -> Result<(), Box<dyn std::error::Error>> {
    use gap_estimate::protocol_machine::Protocol;
    use gap_estimate::{Cost, Estimate, Planner};

    let planner = Planner::new(24, 1, 1e-6)
        .protocol(Protocol::Relayed)
        .servers(4);
    let setting = planner.tolerate(0).plan()?;
    assert!(Estimate::lockstep(&setting, 1).gap() <= 1e-6);
    assert!(Cost::of(&setting).bytes() < 10.0 * 1024.0 * 1024.0);
    Ok(())
}

#[test]
fn peer_link() -> Result<(), Box<dyn std::error::Error>> {
    use core::time::Duration;
    use peer_link::{Event, Link, Now, Terms};

    let second = Duration::from_secs(1);
    let terms = Terms::new([7; 32], 0, [2, 3], [30 * second, 7 * second], 1000);
    let now = Now::new(Duration::ZERO, 0);
    let mut link = Link::answer(terms, [9; 16], now);
    assert!(matches!(link.poll(now, &mut &[][..])?, Event::Write(hello) if hello.len() == 37));
    assert!(matches!(link.poll(now, &mut &[][..])?, Event::Wait(until) if until == 5 * second));
    Ok(())
}

#[test]
fn run_series() -> Result<(), Box<dyn std::error::Error>> {
    use core::time::Duration;
    use run_series::protocol_machine::{Identity, Parameters, PartyId, Roster};
    use run_series::{Group, Input, Output, Room, Series};

    let secret = || {
        let mut bytes = [0; 32];
        getrandom::fill(&mut bytes).map(|()| bytes)
    };
    let identities = [secret()?, secret()?, secret()?].map(Identity::from_secret);
    let roster = Roster::new(identities.each_ref().map(Identity::public_key))?;
    let group = Group::new(
        Parameters::relayed(3, 2)?,
        roster.digest(),
        Duration::from_secs(60),
    )?;

    let [.., identity] = identities;
    let me = PartyId::new(2);
    let room = Room::new().keep_outbox(true);
    let mut storage = vec![0; room.storage_len(group.parameters(), me, 0)];
    let mut series: Series<_, _> = Series::new(
        group,
        me,
        identity.into(),
        roster.keys(),
        room,
        secret()?,
        &mut storage,
    )?;
    series.reseed(getrandom::fill)?;
    series.step(Input::Message {
        to: PartyId::new(0),
        message: b"hello",
        named: false,
    })?;
    loop {
        match series.step(Input::Poll(Duration::ZERO))? {
            // Confirm each once it is on the disk, in a file of its own.
            Output::Store(_bytes) | Output::Keep(_bytes) => _ = series.step(Input::Stored)?,
            Output::Send { to, frame } => println!("{} bytes for party {to}", frame.len()),
            Output::Waiting(_until) => break, // Sleep until then, or until a frame comes.
            _ => {}
        }
    }
    Ok(())
}
