//! Back ends and threads change no byte.

use butterfly_tests::{group, skip, toy};
use protocol_machine::onion_core::{Dalek, Job, Lanes, X25519};
use protocol_machine::{Input, Machine, Parameters, Protocol, Run};

/// A user's back end, which takes batches backwards and nothing else.
#[derive(Clone, Copy)]
struct Backwards;

impl X25519 for Backwards {
    fn public_key(&self, _: &[u8; 32]) -> [u8; 32] {
        unreachable!("layers go through `batch`")
    }

    fn exchange(&self, secret: &[u8; 32], point: &[u8; 32]) -> [u8; 32] {
        Dalek.exchange(secret, point)
    }

    fn batch(&self, jobs: &mut dyn Iterator<Item = Job<'_>>) {
        for job in jobs.collect::<Vec<_>>().into_iter().rev() {
            let result = x25519_dalek::x25519(
                *job.secret(),
                *job.point().unwrap_or(&x25519_lanes::BASE_POINT),
            );
            job.finish(&result);
        }
    }
}

fn frames(run: &Run<'_>, backend: impl X25519 + Sync + Copy, threads: bool) -> group::Frames {
    let mut storage = vec![vec![0; run.parameters().storage_len()]; 40];
    let mut machines: Vec<_> = (0..)
        .zip(&mut storage)
        .map(|(party, storage)| group::machine(run, party, backend, storage))
        .collect();
    machines
        .iter_mut()
        .for_each(|machine| group::submit(machine, run.parameters()));
    machines
        .iter_mut()
        .filter(|_| threads)
        .for_each(Machine::use_threads);
    let mut frames = group::Frames::new();
    for _ in 0..=run.parameters().rounds() {
        let sent = frames.len();
        for machine in &mut machines {
            group::drain(machine, |to, frame| frames.push((to, frame.to_vec())));
        }
        frames[sent..]
            .iter()
            .for_each(|(to, frame)| _ = machines[to.index()].step(Input::Frame(frame)));
    }
    frames
}

#[test]
fn a_run_has_the_same_bytes_on_lanes_on_threads_and_on_a_users_batches() {
    let builder = Parameters::builder(Protocol::Relayed, 40)
        .servers(2)
        .merging(2)
        .checkpoints(9)
        .twins(2);
    let (parameters, roster) = (
        builder.epoch_rounds(3).threshold(1).build().unwrap(),
        group::roster(40),
    );
    let run = Run::new(parameters, &roster, 0).unwrap();
    let expected = frames(&run, Dalek, false);
    assert!(expected.len() > 400);
    assert!(frames(&run, Dalek, true) == expected);
    assert!(frames(&run, Backwards, false) == expected);
    if x25519_lanes::Lanes::detect().is_none() {
        return skip("a run on the lanes", "this processor has no AVX-512 IFMA");
    }
    for threads in [false, true] {
        assert!(frames(&run, Lanes::detect(Dalek), threads) == expected);
    }
}

#[test]
fn frames_that_are_offered_together_get_the_answers_that_each_would_alone() {
    let parameters = toy(22, 2)
        .merging(4)
        .checkpoints(1)
        .message_size(4096)
        .build()
        .unwrap();
    let roster = group::roster(22);
    let run = Run::new(parameters, &roster, 0).unwrap();
    let storage = &mut vec![0; parameters.storage_len()];
    let mut frames = Vec::new();
    for party in 1..22 {
        let mut machine = group::machine(&run, party, Dalek, storage);
        group::submit(&mut machine, &parameters);
        group::drain(&mut machine, |to, frame| {
            frames.extend((to.get() == 0).then(|| frame.to_vec()))
        });
    }
    // A forgery before each third frame, a copy after each fifth, and junk.
    for place in (0..frames.len()).rev() {
        let frame = frames[place].clone();
        let mut forged = frame.clone();
        *forged.last_mut().unwrap() ^= 1;
        frames.splice(place + 1..place + 1, (place % 5 == 0).then_some(frame));
        frames.splice(place..place, (place % 3 == 0).then_some(forged));
    }
    frames.push(vec![1; 7]);
    let frames = Vec::from_iter(frames.iter().map(Vec::as_slice));
    assert!(frames.concat().len() > 200_000);

    let [alone, together] = [false, true].map(|is_together| {
        let mut server = group::machine(&run, 0, Dalek, storage);
        server.use_threads();
        let mut answers = Vec::new();
        // All are too early at first.
        for _ in 0..2 {
            answers.extend(match is_together {
                true => server.offer_all(&frames),
                false => frames
                    .iter()
                    .map(|frame| server.step(Input::Frame(frame)).map(drop))
                    .collect(),
            });
            let _ = server.step(Input::Start);
            group::drain(&mut server, |_, _| {});
        }
        (answers, format!("{:?}", server.counters()))
    });
    use protocol_machine::Refusal::{Duplicate, NotAuthentic, TooEarly};
    assert!(
        [Ok(()), Err(Duplicate), Err(NotAuthentic), Err(TooEarly)]
            .iter()
            .all(|answer| alone.0.contains(answer))
    );
    assert_eq!(together, alone);
}

#[test]
fn a_lent_series_does_its_exchanges_on_the_back_end_that_it_is_given() {
    use run_series::{Group, Room, Series};
    #[derive(Clone)]
    struct Counting<'a>(&'a std::cell::Cell<u32>);
    impl X25519 for Counting<'_> {
        fn public_key(&self, secret: &[u8; 32]) -> [u8; 32] {
            Dalek.public_key(secret)
        }

        fn exchange(&self, secret: &[u8; 32], point: &[u8; 32]) -> [u8; 32] {
            self.0.set(self.0.get() + 1);
            Dalek.exchange(secret, point)
        }
    }
    let roster = group::roster(4);
    let period = std::time::Duration::from_secs(60);
    let agreed = Group::new(Parameters::relayed(4, 3).unwrap(), roster.digest(), period).unwrap();
    let me = protocol_machine::PartyId::new(3);
    let storage = &mut vec![0; Room::new().storage_len_in(&agreed, me)];
    let count = &std::cell::Cell::new(0);
    let saved = group::identity(3).into();
    let mut series = Series::<_, _, _>::with_backend(
        agreed,
        me,
        saved,
        roster.keys(),
        Room::new(),
        [0; 32],
        storage,
        Counting(count),
    )
    .unwrap();
    while series.step(run_series::Input::Poll(period)) == Ok(run_series::Output::Busy) {}
    assert_eq!(count.get(), 3);
}
