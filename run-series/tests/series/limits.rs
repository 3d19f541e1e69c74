//! What a group, a room and a new series accept, and how they say what they do not.

use std::time::Duration;

use protocol_machine::{Error as Machine, Identity, Parameters, PublicKey};
use run_series::{Error, Group, Input, Output, Room, Series};

use crate::{cluster, id, setting};

const YEAR: Duration = Duration::from_secs(366 * 24 * 3600);
const MS: Duration = Duration::from_millis(1);

fn group(period: Duration) -> Result<Group, Error> {
    Group::new(setting().servers(7).build().unwrap(), &[0; 32], period)
}

#[test]
fn the_schedule_and_the_tolerance_hold_to_the_unit() {
    let plain = group(100 * MS).unwrap();
    assert_eq!(
        (
            plain.patience(),
            plain.corrupt(),
            plain.absent(),
            plain.quorum()
        ),
        (25 * MS, 3, 0, 1)
    );
    for (answer, sound) in [
        (group(3 * MS), false),
        (group(4 * MS), true),
        (group(YEAR), true),
        (group(YEAR + MS), false),
        (plain.with_patience(Duration::ZERO), false),
        (plain.with_patience(50 * MS), true),
        (plain.with_patience(51 * MS), false),
        (plain.with_origin(1000 * YEAR), true),
        (plain.with_origin(1000 * YEAR + MS), false),
    ] {
        assert_eq!(answer.err(), (!sound).then_some(Error::Schedule));
    }
    let tolerant = plain.with_quorum(0).tolerating(1, 2).unwrap();
    assert_eq!(
        (tolerant.corrupt(), tolerant.absent(), tolerant.quorum()),
        (1, 2, 0)
    );
    let most_absent = |corrupt| {
        (0..9)
            .filter(|&absent| plain.tolerating(corrupt, absent).is_ok())
            .max()
    };
    assert_eq!(
        [0, 1, 2, 3, 4].map(most_absent),
        [Some(3), Some(2), Some(2), Some(0), None]
    );
    let sized = |size| {
        Group::new(
            setting().message_size(size).build().unwrap(),
            &[0; 32],
            YEAR,
        )
        .err()
    };
    assert_eq!([19, 20].map(sized), [Some(Error::MessageSize), None]);
}

#[test]
fn the_longest_frame_is_an_announcement_or_an_onion() {
    let wide = Parameters::builder(protocol_machine::Protocol::Plain, 100)
        .iterations(1)
        .epoch_rounds(1);
    assert_eq!(
        Group::max_frame_len_of(&wide.build().unwrap()),
        38 + 17 + 100 * 36
    );
    let group = group(YEAR).unwrap();
    assert_eq!(group.max_frame_len(), group.parameters().max_frame_len());
}

#[test]
fn a_room_keeps_each_limit_in_its_range_and_has_storage_for_the_largest_run() {
    let (room, parameters) = (Room::new(), Parameters::relayed(1000, 8).unwrap());
    let longest = |pieces, named| room.pieces(pieces).max_message_len(&parameters, named);
    assert_eq!(
        [longest(0, false), longest(2, true), longest(65, false)],
        [237, 454, 64 * 237]
    );
    let (storage, run) = (
        |absent| room.storage_len(&parameters, id(0), absent),
        |absent| {
            parameters
                .without_relays(absent)
                .unwrap()
                .server_storage_len(16)
        },
    );
    assert_eq!(
        storage(3) - storage(0),
        (0..=3).map(run).max().unwrap() - run(0)
    );
    assert!(storage(3) > storage(0) && storage(u32::MAX) == storage(6));
    let member = |room: Room| room.storage_len(&parameters, id(8), 3);
    let relays = 8 * (33 + 60 + 23);
    let [frame, announcement, onion, piece] = [419, 328, 324, 256];
    let messages = 1024 * 17 + 16 * 61 + 9 * 55 + 25 * 64 * 237;
    let desk = relays + frame + announcement + onion + piece + messages;
    assert_eq!(member(room), desk + parameters.member_storage_len(1024));
    assert_eq!(member(room.inbox(9)) - member(room), 64 * 237 + 55);
    assert_eq!(member(room.outbox(17)) - member(room), 64 * 237 + 61);
    assert_eq!(
        member(room.keep_outbox(true)) - member(room),
        58 + 16 * (64 * 237 + 61)
    );
    assert_eq!(room, room.hostile(16));
}

#[test]
fn a_series_needs_its_own_key_its_peers_keys_and_its_whole_storage() {
    let cluster = cluster(setting(), 4, Room::new());
    let (group, keys) = (*cluster.group(), cluster.keys());
    let required = |party| Room::new().storage_len(group.parameters(), id(party), 1);
    let new = |owner, party, keys: &[PublicKey], len| {
        let (saved, storage) = (cluster.saved(id(owner)).unwrap(), &mut vec![7; len]);
        Series::<_, _, _, 4>::new(group, id(party), saved, keys, Room::new(), [0; 32], storage)
            .err()
    };
    let too_small = Machine::TooSmall {
        required: required(4) as u64,
    };
    for (answer, error) in [
        (new(4, 4, &keys[..4], required(4)), None),
        (new(4, 4, keys, required(4) - 1), Some(too_small)),
        (
            new(4, 4, &keys[..3], required(4)),
            Some(Machine::MissingKey(id(3))),
        ),
        (
            new(0, 0, &keys[..7], required(0)),
            Some(Machine::MissingKey(id(7))),
        ),
        (new(5, 4, keys, required(4)), Some(Machine::NotAMember)),
        (new(5, 8, keys, required(4)), Some(Machine::NotAMember)),
    ] {
        assert_eq!(answer, error.map(Error::from));
    }
    let (saved, storage) = (cluster.saved(id(4)).unwrap(), &mut vec![7; required(4)]);
    let narrow =
        Series::<_, _, _, 3>::new(group, id(4), saved, keys, Room::new(), [0; 32], storage);
    assert_eq!(narrow.err(), Some(Error::TooManyRelays));
}

#[test]
fn a_whole_roster_is_checked_against_the_groups_digest() {
    let cluster = cluster(setting(), 4, Room::new());
    let mut keys = cluster.keys().to_vec();
    keys[6] = Identity::from_secret([7; 32]).public_key();
    for me in [0, 4].map(id) {
        let saved = cluster.saved(me).unwrap();
        let series = run_series::OwnedSeries::new(
            *cluster.group(),
            me,
            saved,
            keys.clone(),
            Room::new(),
            [0; 32],
        );
        assert_eq!(series.err(), Some(Error::WrongRoster));
    }
}

#[test]
fn runs_count_from_the_origin_and_a_dropped_series_leaves_no_message() {
    let cluster = cluster(setting(), 4, Room::new());
    let (group, me) = (
        cluster
            .group()
            .with_origin(Duration::from_secs(100))
            .unwrap(),
        id(0),
    );
    let storage = &mut vec![7; Room::new().storage_len(group.parameters(), me, 1)];
    let mut series: Series<_, _> = Series::new(
        group,
        me,
        cluster.saved(me).unwrap(),
        cluster.keys(),
        Room::new(),
        [0; 32],
        storage,
    )
    .unwrap();
    series
        .step(Input::Message {
            to: id(4),
            message: b"a secret",
            named: false,
        })
        .unwrap();
    let mut next = |seconds| loop {
        match series
            .step(Input::Poll(Duration::from_secs(seconds)))
            .unwrap()
        {
            Output::Busy | Output::Send { .. } => {}
            output => break format!("{output:?}"),
        }
    };
    assert_eq!(
        [0, 159, 220, 235].map(&mut next),
        [
            "Waiting(100s)",
            "Waiting(160s)",
            "Waiting(235s)",
            "NoRun(2)"
        ]
    );
    assert_eq!(
        format!("{series:?}"),
        format!("Series {{ party: {me:?}, .. }}")
    );
    drop(series);
    assert!(!storage.windows(8).any(|bytes| bytes == b"a secret"));
}

#[test]
fn errors_read_as_sentences_and_debug_output_holds_no_secret() {
    assert!(
        Error::Tolerance
            .to_string()
            .starts_with("there must be more relays")
    );
    assert_eq!(
        Error::from(Machine::NotAMember).to_string(),
        Machine::NotAMember.to_string()
    );
    let message = Input::Message {
        to: id(4),
        message: b"a secret",
        named: true,
    };
    assert_eq!(
        format!("{message:?} {:?}", Output::Store(&[7])),
        "Message(..) Store(..)"
    );
    let identity = || Identity::from_secret([7; 32]);
    let saved = run_series::Saved::from(identity());
    assert_eq!(format!("{saved:?}"), format!("Saved({:?}, ..)", identity()));
    let greeter = run_series::Greeter::new(&group(YEAR).unwrap(), id(1), &identity()).unwrap();
    assert_eq!(format!("{greeter:?}"), format!("Greeter({})", id(1)));
}
