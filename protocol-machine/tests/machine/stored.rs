//! Parameters, rosters and identities as bytes.

use proptest::prelude::*;
use protocol_machine::{Error, Identity, Parameter, Parameters, PublicKey, Roster, Run};

use crate::harness::{id, identity, plain, small};

fn keys(count: u32) -> Vec<PublicKey> {
    let key = |number: u32| {
        let mut bytes = [1; 32];
        bytes[8..12].copy_from_slice(&number.to_le_bytes());
        PublicKey::from_bytes(bytes).unwrap()
    };
    (0..count).map(key).collect()
}

fn read_roster(bytes: &[u8]) -> Result<Vec<u8>, Error> {
    let owned =
        Roster::from_bytes_in(bytes, &mut keys(4)).map(|roster| roster.to_bytes().collect());
    #[cfg(feature = "alloc")]
    assert_eq!(
        owned,
        Roster::from_bytes(bytes).map(|roster| roster.to_bytes().collect())
    );
    owned
}

type Reader = fn(&[u8]) -> Result<Vec<u8>, Error>;

fn samples() -> [(Vec<u8>, Reader); 5] {
    let parameters: Reader =
        |bytes| Ok(Parameters::from_bytes(bytes)?.to_bytes().as_ref().to_vec());
    let identity_reader: Reader =
        |bytes| Ok(Identity::from_bytes(bytes)?.to_bytes().as_ref().to_vec());
    [
        (
            small(5).build().unwrap().to_bytes().as_ref().to_vec(),
            parameters,
        ),
        (
            plain(5, 2)
                .servers(3)
                .build()
                .unwrap()
                .to_bytes()
                .as_ref()
                .to_vec(),
            parameters,
        ),
        (
            Roster::new(keys(3)).unwrap().to_bytes().collect(),
            read_roster,
        ),
        (identity(0).to_bytes().as_ref().to_vec(), identity_reader),
        (
            [&b"I\x01"[..], &[7; 32], &[1], &[9; 8]].concat(),
            identity_reader,
        ),
    ]
}

#[test]
fn stored_values_come_back_whole_and_only_at_their_length_and_version() {
    for (mut bytes, read) in samples() {
        assert_eq!(read(&bytes).as_ref(), Ok(&bytes));
        for len in (0..bytes.len() + 33).filter(|&len| len != bytes.len()) {
            let mut other = bytes.clone();
            other.resize(len, 1);
            assert_eq!(read(&other), Err(Error::Malformed));
        }
        bytes[1] = 2;
        assert_eq!(read(&bytes), Err(Error::UnknownVersion(2)));
        bytes[0] = b'X';
        assert_eq!(read(&bytes), Err(Error::Malformed));
    }
}

proptest! {
    #[test]
    fn no_value_has_two_encodings(sample in 0usize..5, at in 0usize..43, byte in prop_oneof![0u8..5, any::<u8>()]) {
        let (mut bytes, read) = samples()[sample].clone();
        bytes[at] = byte;
        if let Ok(again) = read(&bytes) {
            prop_assert_eq!(again, bytes);
        }
    }
}

#[test]
fn a_stored_setting_is_checked_like_a_new_one() {
    let mut bytes = samples()[0].0.clone();
    bytes[10] = 3;
    let error = Parameters::from_bytes(&bytes).unwrap_err();
    assert!(matches!(error, Error::Parameter(range) if range.parameter() == Parameter::Merging));
}

#[test]
fn a_roster_names_the_parties_at_fault() {
    let mut list = keys(400);
    list[399] = list[130];
    assert_eq!(
        Roster::new(list).unwrap_err().to_string(),
        "parties 130 and 399 have the same key"
    );
    for bad in [[0; 32], [0xff; 32]] {
        let mut bytes = samples()[2].0.clone();
        bytes[38..70].copy_from_slice(&bad);
        assert_eq!(read_roster(&bytes), Err(Error::BadKey(id(1))));
    }
    let bytes = &samples()[2].0;
    assert_eq!(
        Roster::from_bytes_in(bytes, &mut keys(2)),
        Err(Error::TooSmall { required: 3 })
    );

    let (roster, parameters) = (Roster::new(keys(3)).unwrap(), small(4).build().unwrap());
    assert_eq!(
        Run::new(parameters, &roster, 0).err(),
        Some(Error::PartyCount {
            parameters: 4,
            roster: 3
        })
    );
}

#[test]
fn a_roster_has_two_to_a_million_keys() {
    let list = keys(Parameters::MAX_PARTIES + 1);
    for bad in [&list[..0], &list[..1], &list] {
        assert_eq!(Roster::new(bad).err(), Some(Error::RosterSize));
    }
    assert!(Roster::new(&list[..2]).is_ok());
    #[cfg(feature = "alloc")]
    assert!(Roster::new(&list[1..]).is_ok());
}
