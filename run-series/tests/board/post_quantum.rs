//! The keys of a board whose items are sealed with X-Wing. The node's tests run such a group.

use std::sync::Arc;
use std::time::Duration;

use butterfly_tests::group;
use protocol_machine::{Parameters, Refusal};
use run_series::{Error, Group, OwnedSeries, Saved};

use crate::{ROOM, id};

fn saved(party: u32) -> Saved {
    let mut saved = Saved::from(group::identity(party));
    saved.add_post_quantum_seed(&[party as u8; 32]);
    saved
}

fn plain(item: u32) -> Group {
    let parameters = Parameters::relayed(4, 2)
        .unwrap()
        .to_builder()
        .message_size(item)
        .build()
        .unwrap();
    Group::new(
        parameters,
        group::roster(4).digest(),
        Duration::from_secs(60),
    )
    .unwrap()
}

#[test]
fn the_seed_is_stored_as_version_3_and_is_never_replaced() {
    let bytes = saved(3).to_bytes().as_ref().to_vec();
    assert_eq!(bytes, include_bytes!("saved-v3.bin"));
    let mut read = Saved::from_bytes(&bytes).unwrap();
    read.add_post_quantum_seed(&[9; 32]);
    assert_eq!(read.to_bytes().as_ref(), bytes);
    assert!(
        read.post_quantum_key().is_some() && read.post_quantum_key() != saved(2).post_quantum_key()
    );
    assert!((0..bytes.len()).all(|len| Saved::from_bytes(&bytes[..len]).is_err()));
    assert_eq!(Saved::from(group::identity(3)).post_quantum_key(), None);
}

#[test]
fn the_digest_binds_the_suite_and_a_change_of_members_keeps_it() {
    assert_eq!(plain(1569).with_post_quantum_board(), Err(Error::NoBoard));
    let x_wing = plain(1570).with_post_quantum_board().unwrap();
    let x25519 = plain(1570).with_board().unwrap();
    assert_ne!(x_wing.digest(), x25519.digest());
    assert_eq!(
        [x_wing, x25519].map(|group| ROOM.max_text_len(&group, false)),
        [400, 1488]
    );
    assert!(
        x_wing
            .with_members(5, group::roster(5).digest(), &[])
            .unwrap()
            .is_post_quantum()
    );
    assert!(!x25519.is_post_quantum());
}

#[test]
fn a_party_needs_its_own_second_key_and_writes_to_nobody_whose_key_it_lacks() {
    let x_wing = plain(1570).with_post_quantum_board().unwrap();
    let keys = group::roster(4).keys().to_vec();
    let start = |group, saved| OwnedSeries::new(group, id(3), saved, keys.clone(), ROOM, [0; 32]);
    let second = |parties: &[u32]| {
        Arc::from_iter(
            parties
                .iter()
                .map(|&party| saved(party).post_quantum_key().unwrap()),
        )
    };
    assert_eq!(
        start(x_wing, group::identity(3).into()).err(),
        Some(Error::PostQuantumKey)
    );
    assert_eq!(
        start(plain(482).with_board().unwrap(), saved(3))
            .unwrap()
            .use_post_quantum_keys(second(&[0, 1, 2, 3])),
        Err(Error::PostQuantumKey)
    );

    let mut series = start(x_wing, saved(3)).unwrap();
    for wrong in [&[0, 1, 3, 2][..], &[0, 1, 2], &[0, 1, 2, 3, 4]] {
        assert_eq!(
            series.use_post_quantum_keys(second(wrong)),
            Err(Error::PostQuantumKey)
        );
    }
    for named in [true, false] {
        assert_eq!(
            series.queue(id(0), b"", named, Duration::ZERO),
            Err(Refusal::NoSuchParty)
        );
    }
    series.use_post_quantum_keys(second(&[0, 1, 2, 3])).unwrap();
    assert!(series.queue(id(3), b"", false, Duration::ZERO).is_ok());
    series.poll(Duration::ZERO);
    assert_eq!(
        series.use_post_quantum_keys(second(&[0, 1, 2, 3])),
        Err(Error::AlreadyStarted)
    );
}
