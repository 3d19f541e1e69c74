//! The serde forms, pinned, and checked on the way in.

use butterfly_tests::{REFERENCE, group};
use protocol_machine::{Parameters, PublicKey, Roster};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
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
        (3, &key, "version 3"),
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
    // Only the map that XML makes of an element stands for its text.
    assert!(from_value::<PublicKey>(json!({"anything": key})).is_err());
    assert!(from_value::<PublicKey>(json!({"@id": 1, "$text": key})).is_ok());
}

#[test]
fn a_roster_has_one_form_whatever_holds_its_keys() {
    #[derive(Serialize, Deserialize)]
    struct Wrapped([PublicKey; 3]);
    impl AsRef<[PublicKey]> for Wrapped {
        fn as_ref(&self) -> &[PublicKey] {
            &self.0
        }
    }
    let roster = group::roster(3);
    let array: [PublicKey; 3] = roster.keys().try_into().unwrap();
    let bytes = postcard::to_allocvec(&roster).unwrap();
    assert_eq!(
        postcard::to_allocvec(&Roster::new(array).unwrap()).unwrap(),
        bytes
    );
    assert_eq!(
        postcard::to_allocvec(&Roster::new(Wrapped(array)).unwrap()).unwrap(),
        bytes
    );
    assert_eq!(
        postcard::from_bytes::<Roster<Wrapped>>(&bytes)
            .unwrap()
            .keys(),
        array
    );
    assert_eq!(
        postcard::from_bytes::<Roster<[PublicKey; 3]>>(&bytes)
            .unwrap()
            .keys(),
        array
    );
    assert!(postcard::from_bytes::<Roster<[PublicKey; 2]>>(&bytes).is_err());
    assert!(postcard::from_bytes::<Roster<[PublicKey; 4]>>(&bytes).is_err());
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Contact {
    key: PublicKey,
    roster: Roster<Vec<PublicKey>>,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Flattened {
    #[serde(flatten)]
    contact: Contact,
}

fn contact() -> Contact {
    Contact {
        key: group::identity(0).public_key(),
        roster: group::roster(3),
    }
}

fn assert_round_trips<T: Serialize + DeserializeOwned + PartialEq + std::fmt::Debug>(value: T) {
    let mut cbor = Vec::new();
    ciborium::into_writer(&value, &mut cbor).unwrap();
    assert_eq!(ciborium::from_reader::<T, _>(&cbor[..]).unwrap(), value);
    assert_eq!(
        rmp_serde::from_slice::<T>(&rmp_serde::to_vec_named(&value).unwrap()).unwrap(),
        value
    );
    assert_eq!(
        rmp_serde::from_slice::<T>(&rmp_serde::to_vec(&value).unwrap()).unwrap(),
        value
    );
    assert_eq!(
        toml::from_str::<T>(&toml::to_string(&value).unwrap()).unwrap(),
        value
    );
    assert_eq!(from_value::<T>(to_value(&value).unwrap()).unwrap(), value);
}

#[test]
fn keys_round_trip_wherever_serde_buffers_them_and_where_it_cannot() {
    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    #[serde(tag = "kind")]
    enum Tagged {
        Contact(Contact),
    }
    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    #[serde(untagged)]
    enum Untagged {
        Contact(Contact),
    }
    assert_round_trips(contact());
    assert_round_trips(Flattened { contact: contact() });
    assert_round_trips(Tagged::Contact(contact()));
    assert_round_trips(Untagged::Contact(contact()));
    assert_eq!(
        postcard::from_bytes(&postcard::to_allocvec(&contact()).unwrap()),
        Ok(contact())
    );
    let text = serde_json::to_string(&contact()).unwrap();
    assert_eq!(
        serde_json_core::from_str::<Contact>(&text).unwrap().0,
        contact()
    );
}

#[test]
fn the_forms_that_version_1_wrote_still_open() {
    let keys = group::roster(3);
    let array: Roster<[PublicKey; 3]> =
        postcard::from_bytes(include_bytes!("../../fixtures/v1/roster-array.postcard")).unwrap();
    assert_eq!(array.digest(), keys.digest());
    assert_eq!(
        postcard::from_bytes(include_bytes!("../../fixtures/v1/contact.postcard")),
        Ok(contact())
    );
    assert_eq!(
        ciborium::from_reader(&include_bytes!("../../fixtures/v1/contact.cbor")[..]).ok(),
        Some(contact())
    );
    let flattened: Flattened =
        rmp_serde::from_slice(include_bytes!("../../fixtures/v1/flattened.msgpack")).unwrap();
    assert_eq!(flattened.contact, contact());
    assert_eq!(
        postcard::from_bytes(include_bytes!("../../fixtures/v1/parameters.postcard")).ok(),
        REFERENCE.build().ok()
    );
}
