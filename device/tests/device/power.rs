//! Flash that fails, and its wear.

use std::collections::BTreeMap;

use butterfly_device::{Device, Error, Memory, Store};

use crate::flash::{Chip, Flash, SECTOR};
use crate::group::GROUP;
use crate::world::{self, DEVICE, PERIOD};
use crate::{LEN, ROOM, Rig, rests};

/// The kind of the frame that hands in an open item.
const ITEM: u8 = 22;

#[test]
fn power_can_fail_in_any_byte_of_a_write_and_the_key_and_the_outbox_stay() {
    let rig = Rig::new();
    rig.live(async |device| {
        rests(device, 8).await?;
        device.send_named("alice", b"kept").await?;
        device.save().await
    })
    .unwrap();
    let chip = rig.flash.0.borrow().clone();
    rig.boot(async |device| device.save().await).unwrap();
    let after = rig.flash.0.borrow().clone();
    assert!(after.erases > chip.erases);
    for fuel in 0..after.spent - chip.spent {
        rig.flash.0.replace(Chip {
            fuel: Some(fuel),
            ..chip.clone()
        });
        assert_eq!(
            rig.boot(async |device| device.save().await),
            Err(Error::Flash)
        );
        rig.flash.0.borrow_mut().fuel = None;
        // Only a whole outbox opens, and only under our key.
        assert_eq!(rig.boot(async |_| Ok(())), Ok(()), "{fuel}");
    }
    rig.live(async |device| rests(device, 3).await).unwrap();
    assert_eq!(rig.alice(), [(true, "kept".into())]);
}

#[test]
fn a_key_is_told_only_once_it_is_stored_whole() {
    let rig = Rig::new();
    for fuel in 0.. {
        let flash = Flash::erased(3);
        flash.0.borrow_mut().fuel = Some(fuel);
        let key = async |byte| {
            Store::open(flash.clone(), flash.range(), |bytes| bytes.fill(byte))
                .await?
                .public_key()
                .await
        };
        let first = rig.world.play(key(1));
        flash.0.borrow_mut().fuel = None;
        let second = rig.world.play(key(2)).unwrap();
        assert_eq!(rig.world.play(key(3)), Ok(second));
        if first.is_ok() {
            assert!(first == Ok(second) && fuel > 43);
            break;
        }
    }
}

#[test]
fn however_often_power_fails_no_run_is_joined_twice_and_a_stored_message_arrives_once() {
    let rig = Rig::new();
    rig.live(async |device| {
        device.send("alice", b"once").await?;
        device.save().await
    })
    .unwrap();
    // The servers announce again to each new connection, for as long as they wait for the device.
    for fuel in (0..20_000).step_by(97) {
        rig.flash.0.borrow_mut().fuel = Some(fuel);
        let sent = rig.world.state.borrow().frames.len();
        let ended = rig.live(async |_| {
            while !rig.world.state.borrow().frames[sent..]
                .iter()
                .any(|(_, frame)| frame[1] == ITEM)
            {
                embassy_time::Timer::after_millis(world::TICK).await;
            }
            Ok(())
        });
        assert!(matches!(ended, Ok(()) | Err(Error::Flash)), "{ended:?}");
    }
    rig.flash.0.borrow_mut().fuel = None;
    rig.live(async |device| rests(device, 3).await).unwrap();

    let mut items = BTreeMap::new();
    for (_, frame) in rig
        .world
        .state
        .borrow()
        .frames
        .iter()
        .filter(|(_, frame)| frame[1] == ITEM)
    {
        assert_eq!(
            items.entry(frame[2..10].to_vec()).or_insert(frame.clone()),
            frame
        );
    }
    assert!(items.len() > 50, "{}", items.len());
    assert_eq!(rig.alice(), [(false, "once".into())]);
}

#[test]
fn flash_that_holds_no_write_stops_it_before_it_sends() {
    let rig = Rig::new();
    rig.boot(async |_| Ok(())).unwrap();
    rig.flash.0.borrow_mut().is_worn = true;
    assert_eq!(
        rig.live(async |device| rests(device, 1).await),
        Err(Error::Flash)
    );
    assert_eq!(rig.world.state.borrow().frames, []);
}

#[test]
fn offline_it_stores_what_was_queued_within_two_periods() {
    let rig = Rig::new();
    rig.live(async |device| {
        rests(device, 1).await?;
        device.send_named("alice", b"offline").await?;
        rig.world.state.borrow_mut().unreachable = [true; 4];
        let before = rig.world.date();
        rests(device, 1).await?;
        assert!(rig.world.date() - before < 2 * PERIOD + PERIOD / 10);
        Ok(())
    })
    .unwrap();
    rig.world.state.borrow_mut().unreachable = [false; 4];
    rig.live(async |device| rests(device, 3).await).unwrap();
    assert_eq!(rig.alice(), [(true, "offline".into())]);
}

#[test]
fn the_least_flash_that_it_takes_is_enough() {
    let mut rig = Rig::new();
    rig.flash = Flash::erased(3);
    let Err(Error::FlashRange(least)) = rig.boot(async |_| Ok(())) else {
        panic!()
    };
    rig.flash = Flash::erased(least / SECTOR);
    assert_eq!(rig.live(async |device| rests(device, 20).await), Ok(()));
}

/// The figure in `docs/embedding.md`.
#[test]
fn a_run_erases_under_two_sectors() {
    let mut rig = Rig::new();
    rig.flash = Flash::erased(32);
    let erases = rig.live(async |device| {
        rests(device, 20).await?;
        let before = rig.flash.0.borrow().erases;
        rests(device, 100).await?;
        Ok(rig.flash.0.borrow().erases - before)
    });
    assert_eq!(erases, Ok(175));
}

#[test]
fn the_first_layout_in_flash_opens() {
    let rig = Rig::new();
    let flash = Flash::of(Chip {
        bytes: include_bytes!("flash-v1.bin").to_vec(),
        ..Chip::default()
    });
    rig.flash.0.replace(flash.0.borrow().clone());
    rig.world.play(async {
        let store = &mut Store::open(flash.clone(), flash.range(), |_| panic!())
            .await
            .unwrap();
        assert_eq!(
            store.public_key().await,
            Ok(world::file().parties()[DEVICE.index()].key())
        );
        assert!(
            Device::new(&GROUP, ROOM, store, &mut Memory::<_, 4, LEN>::new(), |_| ())
                .await
                .is_ok()
        );
    });
    rig.live(async |device| rests(device, 3).await).unwrap();
    assert_eq!(rig.alice(), [(true, "from version 1".into())]);
}
