//! A group as Rust source, for firmware on `butterfly-device`.

use std::fmt::Write;

use protocol_machine::{PartyId, Roster};

use super::group::GroupFile;
use crate::Error;

impl GroupFile {
    /// A Rust module with `pub const GROUP: butterfly_device::Group`. The group must have a board.
    pub fn to_rust(&self) -> Result<String, Error> {
        if !self.group().has_board() {
            return Err(Error::invalid(
                None,
                "a device needs a group with a board; make it with `init --board`".into(),
            ));
        }
        let mut text = String::new();
        self.write_rust(&mut text).map_err(std::io::Error::other)?;
        Ok(text)
    }

    fn write_rust(&self, out: &mut String) -> std::fmt::Result {
        let group = self.group();
        let parameters = group.parameters();
        let parties = parameters.parties();
        let servers = parameters.relays();
        writeln!(
            out,
            "//! Written by `butterfly-node export`. Do not edit it, and keep it as private as the group file.\n"
        )?;
        writeln!(
            out,
            "use butterfly_device::{{Group, Parameters, Protocol, PublicKey}};\n"
        )?;

        writeln!(
            out,
            "#[rustfmt::skip]\npub const GROUP: Group<{servers}> = Group::new("
        )?;
        let roster = |count: u32| {
            let roster = Roster::new(&self.keys[..count as usize]);
            roster
                .map(|roster| literal(roster.digest()))
                .map_err(|_| std::fmt::Error)
        };
        writeln!(
            out,
            "    {},\n    {},",
            literal(&self.digest()),
            roster(parties)?
        )?;
        write!(
            out,
            "    match Parameters::builder(Protocol::Relayed, {parties}).servers({servers})"
        )?;
        for (name, value) in self.setting() {
            write!(out, "\n        .{name}({value})")?;
        }
        writeln!(
            out,
            "\n        .build()\n    {{\n        Ok(parameters) => parameters,\n        Err(_) => panic!(\"the setting is out of range\"),\n    }},\n    ["
        )?;
        for (host, port) in self
            .parties()
            .iter()
            .filter_map(|party| party.address()?.rsplit_once(':'))
        {
            let port: u16 = port.parse().map_err(|_| std::fmt::Error)?;
            writeln!(
                out,
                "        ({:?}, {port}),",
                host.trim_matches(['[', ']'])
            )?;
        }
        writeln!(out, "    ],\n    &[")?;
        let numbers = (0..parties).map(PartyId::new);
        for party in numbers.clone() {
            writeln!(out, "        {:?},", self.sender_name(party))?;
        }
        writeln!(out, "    ],\n    &const {{ [")?;
        for key in self.keys.iter() {
            writeln!(out, "        key({}),", literal(key.as_bytes()))?;
        }
        write!(
            out,
            "    ] }},\n)\n.with_millis({}, {})",
            group.period().as_millis(),
            group.patience().as_millis()
        )?;
        write!(
            out,
            "\n.tolerating({}, {})",
            group.corrupt(),
            group.absent()
        )?;
        if group.quorum() < group.members() {
            write!(out, "\n.with_quorum({})", group.quorum())?;
        }
        if self.edition > 0 {
            let removed = numbers.filter(|&party| !self.has(party));
            let removed: Vec<String> = removed
                .map(|party| format!("butterfly_device::PartyId::new({})", party.get()))
                .collect();
            write!(
                out,
                "\n.with_changes({}, {}, &const {{ [{}] }})",
                self.founders,
                roster(self.founders)?,
                removed.join(", ")
            )?;
        }
        writeln!(
            out,
            ";\n\nconst fn key(bytes: [u8; 32]) -> PublicKey {{\n    match PublicKey::from_bytes(bytes) {{"
        )?;
        writeln!(
            out,
            "        Ok(key) => key,\n        Err(_) => panic!(\"a key is not valid\"),\n    }}\n}}"
        )
    }
}

fn literal(bytes: &[u8; 32]) -> String {
    let escaped: String = bytes.iter().map(|byte| format!("\\x{byte:02x}")).collect();
    format!("*b\"{escaped}\"")
}
