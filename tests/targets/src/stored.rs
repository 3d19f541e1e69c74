//! The decoders: what they take is canonical, and safe to compute with.

use butterfly_sim::Cost;
use protocol_machine::{Identity, Parameters, PublicKey, Roster, Round};

pub fn run(data: &[u8]) {
    if let Ok(parameters) = Parameters::from_bytes(data) {
        assert_eq!(parameters.to_bytes().as_ref(), data);
        exercise(&parameters);
    }
    if let Ok(identity) = Identity::from_bytes(data) {
        assert_eq!(identity.to_bytes().as_ref(), data);
    }

    let (owned, mut buffer) = (
        Roster::from_bytes(data),
        [PublicKey::from_bytes([9; 32]).unwrap(); 4],
    );
    let borrowed = Roster::from_bytes_in(data, &mut buffer)
        .ok()
        .map(|roster| *roster.digest());
    assert_eq!(
        borrowed,
        owned
            .as_ref()
            .ok()
            .filter(|roster| roster.keys().len() <= 4)
            .map(|roster| *roster.digest())
    );
    if let Ok(roster) = owned {
        assert!(roster.to_bytes().eq(data.iter().copied()));
        let keys = roster.keys();
        assert!((0..keys.len()).all(|party| !keys[..party].contains(&keys[party])));
    }

    if let Ok(parameters) = serde_json::from_slice::<Parameters>(data) {
        exercise(&parameters);
    }
    if let Ok(roster) = serde_json::from_slice::<Roster<Vec<PublicKey>>>(data) {
        assert_eq!(
            Roster::from_bytes(&roster.to_bytes().collect::<Vec<_>>()),
            Ok(roster)
        );
    }
    if let Ok(Ok(key)) = str::from_utf8(data).map(str::parse::<PublicKey>) {
        assert!(key.to_string().as_bytes().eq_ignore_ascii_case(data));
    }
}

fn exercise(parameters: &Parameters) {
    assert_eq!(parameters.to_builder().build().as_ref(), Ok(parameters));
    assert!(
        parameters.rounds() <= Parameters::MAX_ROUNDS
            && parameters.mixing_rounds() < parameters.rounds()
    );
    assert!(
        parameters.storage_len() / parameters.max_frame_len() > parameters.onions_formed() as usize
    );
    assert!(
        parameters.merge_level(Round::new(u32::MAX)).is_none()
            && Cost::of(parameters).onions() > 0.0
    );
}
