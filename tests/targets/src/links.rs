//! A stranger's bytes at a link, cut anywhere and at any time.

use std::time::Duration;

use arbitrary::{Result, Unstructured};
use peer_link::{Error, Event, Link, Now, Terms};

const SECOND: Duration = Duration::from_secs(1);
/// The one proof that is true.
const PROOF: [u8; 16] = [5; 16];

/// Returns how many frames came out.
pub fn run(data: &[u8]) -> usize {
    let mut frames = 0;
    let _ = play(&mut Unstructured::new(data), &mut frames);
    frames
}

fn play(choices: &mut Unstructured<'_>, frames: &mut usize) -> Result<()> {
    let me = choices.int_in_range(0..=3)?;
    let terms = Terms::new([1; 32], me, [2, 4], [30 * SECOND, 8 * SECOND], 30)
        .with_changes(*choices.choose(&[0, 40])?);
    let mut time = Duration::ZERO;
    let mut link = match me {
        0 => Link::answer(terms, [0; 16], Now::new(time, 0)),
        _ => Link::dial(terms, 0, [0; 16], Now::new(time, 0)),
    };
    // A greeting is hard to guess, so most inputs begin with one.
    let mut received = Vec::new();
    if choices.ratio(7, 8)? {
        let digest = [1 + u8::from(choices.ratio(1, 4)?); 8];
        let party: u32 = if me == 0 {
            choices.int_in_range(1..=4)?
        } else {
            0
        };
        received = [&[2][..], &digest, &party.to_be_bytes(), &[0; 24], &PROOF].concat();
        received.truncate(*choices.choose(&[53, 53, 53, 37])?);
    }
    let mut is_proven = false;
    let mut ended: Option<Error> = None;
    while !choices.is_empty() {
        let mut rest = &received[..];
        for steps in 0.. {
            assert!(steps < 20 + received.len(), "the link never waits");
            let event = link.poll(Now::new(time, 0), &mut rest);
            assert!(
                ended.is_none() || event.as_ref().err() == ended.as_ref(),
                "an end is final"
            );
            match event {
                Ok(Event::Wait(until)) => {
                    assert!(until > time && rest.len() < terms.receive_len());
                    break;
                }
                Ok(Event::Prove(_)) => {
                    assert!(
                        is_proven || me > 0,
                        "a stranger has made a listener prove its key"
                    );
                    link.prove(PROOF);
                }
                Ok(Event::Verify(_, proof)) => {
                    is_proven |= proof == PROOF;
                    link.judge(proof == PROOF);
                }
                Ok(Event::Frame(frame)) => {
                    assert!(is_proven && !link.differs() && frame.len() <= 30);
                    *frames += 1;
                }
                Ok(Event::Write(_)) => {}
                Ok(_) => assert!(is_proven, "a stranger was believed"),
                Err(error) => {
                    ended = Some(error);
                    break;
                }
            }
        }
        received = rest.into();
        let len = choices.int_in_range(0..=32)?;
        match choices.int_in_range(0..=15)? {
            0 => time += SECOND / 4 * len as u32,
            1 => link.replace(),
            2 => received.extend(PROOF),
            3 => received.extend(choices.bytes(len)?),
            _ => received.extend([&(len as u32).to_be_bytes(), choices.bytes(len)?].concat()),
        }
    }
    Ok(())
}
