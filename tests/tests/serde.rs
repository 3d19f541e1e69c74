//! The serde forms, pinned, and checked on the way in.

use butterfly_tests::{REFERENCE, group};
use protocol_machine::{Parameters, PublicKey, Roster};
use serde_json::{Value, from_value, json, to_value};

fn setting() -> Value {
    json!({
        "version": 1, "protocol": "butterfly", "parties": 16, "merging": 64, "checkpoints": 224, "twins": 17,
        "epoch_rounds": 4, "iterations": 2, "threshold": 3, "message_size": 256, "slots": 1, "servers": 16,
    })
}

#[test]
fn parameters_and_rosters_survive_text_and_binary_formats() {
    let (parameters, roster) = (REFERENCE.twins(17).build().unwrap(), group::roster(2));
    let members =
        json!({"version": 1, "keys": [roster.keys()[0].to_string(), roster.keys()[1].to_string()]});
    assert_eq!(
        (to_value(parameters).unwrap(), to_value(&roster).unwrap()),
        (setting(), members.clone())
    );
    assert_eq!(
        (from_value(setting()).ok(), from_value(members).ok()),
        (Some(parameters), Some(roster.clone()))
    );

    let bytes = postcard::to_allocvec(&(parameters, &roster)).unwrap();
    assert!(bytes.ends_with(roster.keys()[1].as_bytes()));
    assert_eq!(postcard::from_bytes(&bytes), Ok((parameters, roster)));
}

#[test]
fn what_the_constructors_refuse_serde_refuses() {
    for (field, value, says) in [
        ("version", 2, "version 2"),
        ("merging", 3, "power of two"),
        ("twin", 1, "unknown field"),
    ] {
        let mut setting = setting();
        setting[field] = json!(value);
        assert!(
            from_value::<Parameters>(setting)
                .unwrap_err()
                .to_string()
                .contains(says)
        );
    }
    let key = group::identity(0).public_key().to_string();
    for (version, other, says) in [
        (1, &*key, "same key"),
        (1, &"0".repeat(64), "low order"),
        (1, "ab", "64 hex"),
        (2, &key, "version 2"),
    ] {
        let members = json!({"version": version, "keys": [key, other]});
        assert!(
            from_value::<Roster<Vec<PublicKey>>>(members)
                .unwrap_err()
                .to_string()
                .contains(says)
        );
    }
    assert!(postcard::from_bytes::<PublicKey>(&[0; 32]).is_err());
}
