//! A series' memory over many runs. It is alone in its program, as it counts all allocations.

use butterfly_tests::toy;
use std::alloc::System;

use butterfly_sim::{Cluster, Event};
use butterfly_tests::timing::on_threads;
use protocol_machine::PartyId;
use run_series::Room;

#[global_allocator]
static HEAP: cap::Cap<System> = cap::Cap::new(System, usize::MAX);

#[test]
#[ignore = "10,000 runs; `.ci/run` runs it"]
fn memory_stays_flat_over_10_000_runs_with_a_member_away_and_a_flood_of_first_pieces() {
    let parameters = toy(4, 2).message_size(20).build().unwrap();
    let room = Room::new().pieces(2).inbox(2).mailbox(4).deliveries(8);
    let cluster = &mut Cluster::new(parameters, room, 0, |group| Ok(group.with_quorum(0))).unwrap();
    let [server, other, flooder, away] = [0, 1, 2, 3].map(PartyId::new);
    cluster.crash(away).unwrap();
    let (mut most, mut missed, mut completed) = ([0; 2], 0, 0);
    on_threads(1, || {
        for run in 0..10_000 {
            // A sender that loses its outbox never sends its second piece.
            cluster.crash_and_lose_outbox(flooder).unwrap();
            cluster.restart(flooder).unwrap();
            cluster.send(flooder, server, b"ab", false).unwrap();
            cluster.send(other, away, b"", false).unwrap();
            cluster.play_period(|_| {});
            for (_, event) in cluster
                .take_events()
                .into_iter()
                .filter(|(party, _)| *party == server)
            {
                missed += u32::from(event == Event::Missed);
                completed += u32::from(matches!(event, Event::Ended(_, Ok(()), _)));
            }
            let most = &mut most[usize::from(run >= 1000)];
            *most = HEAP.allocated().max(*most);
        }
    });
    assert_eq!((completed, missed), (10_000, 9998));
    assert!(most[1] <= most[0] + 2048, "{most:?}");
}
