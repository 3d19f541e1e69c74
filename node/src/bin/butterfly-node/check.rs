//! `check`: what a group file means.

use anyhow::Result;
use butterfly_node::GroupFile;
use butterfly_node::protocol_machine::{Parameters, PartyId};
use butterfly_node::run_series::{Group, Room};
use butterfly_sim::{Cost, Estimate};

use crate::{print, tell};

/// The gap per run above which a setting is weak.
pub const TARGET: f64 = 1e-6;

const ROOM: Room = Room::new().keep_outbox(true);

/// The estimate for the weakest run that can take place, over all its slots.
pub fn gap(parameters: &Parameters, corrupt: u32, absent: u32) -> f64 {
    let sizes = (0..=absent).filter_map(|absent| parameters.without_relays(absent).ok());
    let gaps = sizes.map(|size| Estimate::lockstep(&size, corrupt).gap());
    (gaps.fold(0.0, f64::max) * f64::from(parameters.slots())).min(1.0)
}

pub fn warnings(group: &Group) -> Vec<String> {
    let (gap, members) = (
        gap(group.parameters(), group.corrupt(), group.absent()),
        group.parameters().members(),
    );
    let leak = match group.has_board() {
        true => {
            "absence leaks: an unnamed message hides only among those in its run, and whoever keeps one out tests whether that is its author"
        }
        false => "absence leaks: whoever keeps one out sees who then receives less",
    };
    let warnings = [
        (gap > TARGET, format!("the setting is weak: its estimated gap of {gap:.1e} per run is above {TARGET:e}")),
        (group.quorum() < members, format!("the quorum is below all {members} members, so {leak}")),
        (group.absent() > 0, format!("a run can go on without a relay, so for what relays themselves send, {leak}")),
        (group.corrupt() == 0, "no relay is taken to be corrupt, so this protects only against those who watch the network".into()),
    ];
    warnings
        .into_iter()
        .filter_map(|(applies, warning)| applies.then_some(warning))
        .collect()
}

/// What each role moves and keeps per day, with everyone there and honest. Small frames are left out.
fn board_costs(group: &Group) -> String {
    let parameters = group.parameters();
    let servers = f64::from(parameters.relays());
    let members = f64::from(parameters.members());
    let item = f64::from(parameters.message_size());
    let board = 2.0 * (servers + members) * item;
    let shares = board / servers * (servers - 1.0);
    let mix = Cost::of(parameters).bytes();
    let batch = Cost::of_member(parameters).bytes() + item;
    let daily = |bytes: f64| bytes * 86_400.0 / group.period().as_secs_f64() / f64::from(1 << 20);

    let mut text = format!(
        "an unnamed message holds {} bytes, and a named one {}\n",
        ROOM.max_text_len(group, false),
        ROOM.max_text_len(group, true)
    );
    text += &format!(
        "per day a server sends {:.0} MiB, downloads {:.0} MiB and stores {:.0} MiB of boards\n",
        daily(mix + shares + board * members / servers),
        daily(mix + shares + batch * members / servers),
        daily(board),
    );
    if members > 0.0 {
        text += &format!(
            "per day a member sends {:.0} MiB, downloads {:.0} MiB and stores no board\n",
            daily(batch),
            daily(board)
        );
    }
    let kept = ROOM.kept_len(group) as f64;
    text + &format!(
        "each keeps a file of {:.0} KiB, and rewrites it in every run: {:.0} MiB a day\n",
        kept / 1024.0,
        daily(kept)
    )
}

pub fn run(file: &GroupFile) -> Result<()> {
    let (group, parameters) = (file.group(), file.group().parameters());
    let (relays, members, period) = (
        parameters.relays(),
        parameters.members(),
        group.period().as_secs_f64(),
    );
    let party = |party: &butterfly_node::Party| {
        format!(
            "{} {} {}\n",
            party.key(),
            party.name(),
            party.address().unwrap_or("(member)")
        )
    };
    let mut text: String = file.parties().iter().map(party).collect();
    let digest: String = file
        .digest()
        .iter()
        .map(|byte| format!("{byte:02x}"))
        .collect();
    text += &format!("\ndigest {digest}\n{parameters:?}\n");
    text += &format!(
        "a run of {} rounds every {period} s, with {} s of patience\n",
        parameters.rounds(),
        group.patience().as_secs_f64()
    );
    text += &format!(
        "{relays} relays, of which {} may be corrupt and {} absent; {members} members, of which {} needs {}\n\n",
        group.corrupt(),
        group.absent(),
        if group.has_board() {
            "an unnamed message"
        } else {
            "a run"
        },
        group.quorum()
    );
    for (role, first, cost) in [
        ("relay", 0, Cost::of(parameters)),
        ("member", relays, Cost::of_member(parameters)),
    ] {
        if first < parameters.parties() {
            let storage_len = if group.has_board() {
                Room::board_storage_len
            } else {
                Room::storage_len
            };
            let storage =
                storage_len(&ROOM, parameters, PartyId::new(first), group.absent()) / 1024;
            text += &format!(
                "per run a {role} seals {:.0} layers and sends {:.0} KiB, in {storage} KiB of storage\n",
                cost.layers(),
                cost.bytes() / 1024.0
            );
        }
    }
    if group.has_board() {
        text += &board_costs(group);
    }
    let gap = gap(parameters, group.corrupt(), group.absent());
    let daily = (gap * 86_400.0 / period).min(1.0);
    print(&format!(
        "{text}estimated delivery gap: {gap:.1e} per run, {daily:.1e} per day (against known attacks; not a proof)\n"
    ))?;
    warnings(group)
        .iter()
        .for_each(|warning| tell(&format!("warning: {warning}")));
    Ok(())
}
