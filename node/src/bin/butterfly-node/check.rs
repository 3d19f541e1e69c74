//! `check`: what a group file means.

use anyhow::Result;
use butterfly_node::GroupFile;
use butterfly_node::protocol_machine::{Parameters, PartyId};
use butterfly_node::run_series::{Group, Room};
use butterfly_sim::{Cost, Estimate};

use crate::{print, tell};

/// The gap per run above which a setting is weak.
pub const TARGET: f64 = 1e-6;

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
    let leak = "absence leaks: whoever keeps one out sees who then receives less";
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
        "{relays} relays, of which {} may be corrupt and {} absent; {members} members, of which a run needs {}\n\n",
        group.corrupt(),
        group.absent(),
        group.quorum()
    );
    for (role, first, cost) in [
        ("relay", 0, Cost::of(parameters)),
        ("member", relays, Cost::of_member(parameters)),
    ] {
        if first < parameters.parties() {
            let storage = Room::new().keep_outbox(true).storage_len(
                parameters,
                PartyId::new(first),
                group.absent(),
            ) / 1024;
            text += &format!(
                "per run a {role} seals {:.0} layers and sends {:.0} KiB, in {storage} KiB of storage\n",
                cost.layers(),
                cost.bytes() / 1024.0
            );
        }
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
