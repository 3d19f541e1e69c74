//! The examples that commit 3abd07d shipped, but for those of an earlier release.

#[test]
fn readme() -> Result<(), Box<dyn std::error::Error>> {
    use run_series::protocol_machine::{Identity, Parameters, PartyId, Protocol, Roster};
    use run_series::{Group, Input, Output, OwnedSeries, Room};
    use std::time::Duration;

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
        let identities = [(); 4].map(|()| Identity::from_secret(rand::random()));
        let keys = identities.each_ref().map(Identity::public_key);
        let group = Group::new(
            parameters,
            Roster::new(keys)?.digest(),
            Duration::from_secs(60),
        )?;

        let mut parties = Vec::new();
        for (me, identity) in (0..).map(PartyId::new).zip(identities) {
            parties.push(OwnedSeries::new(
                group,
                me,
                identity.into(),
                keys,
                Room::new(),
                rand::random(),
            )?);
        }
        // It takes three pieces, and so three runs.
        parties[2].step(Input::Message {
            to: PartyId::new(3),
            message: &[7; 600],
            named: false,
        })?;

        let (mut now, mut wakes, mut me) = (Duration::ZERO, [Duration::ZERO; 4], 0);
        loop {
            match parties[me].poll(now) {
                Output::Send { to, frame } => {
                    let frame = frame.to_vec(); // Your transport goes here. It knows who sent what.
                    let _refused = parties[to.index()].offer(PartyId::new(me as u32), &frame);
                    wakes[to.index()] = now;
                }
                // Write the bytes to the disk first, and start from them after a crash.
                Output::Store(_bytes) => _ = parties[me].step(Input::Stored)?,
                Output::Deliver { message, .. } => return Ok(assert_eq!(message, [7; 600])),
                Output::Ended(_run, result) => result?,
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
fn protocol_machine() -> Result<(), Box<dyn std::error::Error>> {
    use protocol_machine::{
        Identity, Input, Machine, Output, Parameters, PartyId, Protocol, Roster, Run,
    };

    // Far too small to protect anyone, but quick.
    let parameters = Parameters::builder(Protocol::Butterfly, 2)
        .merging(2)
        .checkpoints(4)
        .twins(1)
        .epoch_rounds(2)
        .iterations(1)
        .threshold(1)
        .build()?;
    let mut alice = Identity::from_secret(rand::random());
    let bob = Identity::from_secret(rand::random());
    let roster = Roster::new([alice.public_key(), bob.public_key()])?;
    let run = Run::new(parameters, &roster, 1)?;

    let mut storage = vec![0; parameters.storage_len()];
    let mut machine = Machine::new(&run, &mut alice, rand::random(), &mut storage)?;
    machine.use_lockstep()?;
    machine.step(Input::Message {
        to: PartyId::new(1),
        message: b"hello",
    })?;
    machine.step(Input::Start)?;
    loop {
        match machine.step(Input::Poll)? {
            Output::Send { to, frame } => println!("{} bytes for party {to}", frame.len()),
            Output::Waiting(_round) => break, // Offer Bob's frames, then poll again.
            _ => {}
        }
    }
    Ok(())
}

#[test]
fn run_series() -> Result<(), Box<dyn std::error::Error>> {
    use core::time::Duration;
    use run_series::protocol_machine::{Identity, Parameters, PartyId, Roster};
    use run_series::{Group, Input, Output, Room, Series};

    let identities = [(); 3].map(|()| Identity::from_secret(rand::random()));
    let roster = Roster::new(identities.each_ref().map(Identity::public_key))?;
    let group = Group::new(
        Parameters::relayed(3, 2)?,
        roster.digest(),
        Duration::from_secs(60),
    )?;

    let ([.., identity], me) = (identities, PartyId::new(2));
    let mut storage = vec![0; Room::new().storage_len(group.parameters(), me, 0)];
    let mut series: Series<_, _> = Series::new(
        group,
        me,
        identity.into(),
        roster.keys(),
        Room::new(),
        rand::random(),
        &mut storage,
    )?;
    series.step(Input::Message {
        to: PartyId::new(0),
        message: b"hello",
        named: false,
    })?;
    loop {
        match series.step(Input::Poll(Duration::ZERO))? {
            Output::Store(_bytes) => _ = series.step(Input::Stored)?, // Once they are on the disk.
            Output::Send { to, frame } => println!("{} bytes for party {to}", frame.len()),
            Output::Waiting(_until) => break, // Sleep until then, or until a frame comes.
            _ => {}
        }
    }
    Ok(())
}

#[test]
fn simulator() -> Result<(), Box<dyn std::error::Error>> {
    use butterfly_sim::protocol_machine::{Parameters, Protocol};
    use butterfly_sim::{Attack, Estimate, strategies};

    // With one onion per message, a corrupt first hop is all that it takes.
    let plain = Parameters::builder(Protocol::Plain, 8)
        .epoch_rounds(4)
        .iterations(1)
        .build()?;
    let report = Attack::new(plain, 2)
        .trials(400)
        .run(&|| strategies::isolate(1.0))?;
    assert!(report.target_delivered() < 0.85 && report.others_delivered() == 1.0);
    assert!(*report.interval().start() > 0.05);

    assert!(Estimate::lockstep(&Parameters::lean(8)?, 2).gap() <= 1e-6);
    Ok(())
}
