//! What we assume of other crates, against their own source.

use std::collections::BTreeSet;
use std::path::Path;
use std::process::Command;

use protocol_machine::onion_core::Assembly;

/// The quoted names in the body of the function that begins after `start`.
fn features<'a>(source: &'a str, start: &str) -> BTreeSet<&'a str> {
    let body = source
        .split(start)
        .nth(1)
        .unwrap()
        .split("\n\n#[")
        .next()
        .unwrap();
    let body = body
        .split("\n}")
        .next()
        .unwrap()
        .split("\n    }")
        .next()
        .unwrap();
    let calls = body
        .split("!(\"")
        .skip(1)
        .map(|call| call.split('"').next().unwrap());
    calls.filter(|name| !name.contains('_')).collect()
}

#[test]
fn the_assembly_asks_for_every_feature_that_graviola_asserts() {
    let arguments = [
        "metadata",
        "--format-version",
        "1",
        "--filter-platform",
        "host-tuple",
    ];
    let output = Command::new(env!("CARGO"))
        .args(arguments)
        .output()
        .unwrap();
    let metadata: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    let packages = metadata["packages"].as_array().unwrap();
    let graviola = packages
        .iter()
        .find(|package| package["name"] == "graviola")
        .unwrap();
    let folder = Path::new(graviola["manifest_path"].as_str().unwrap()).with_file_name("src/low");
    let ours = include_str!("../../../onion-core/src/x25519/assembly.rs");
    for arch in ["x86_64", "aarch64"] {
        let theirs = std::fs::read_to_string(folder.join(arch).join("cpu.rs")).unwrap();
        let needed = features(&theirs, "fn is_cpu_supported()");
        let asked = features(ours, &format!("#[cfg(target_arch = \"{arch}\")]"));
        assert!(
            needed.len() >= 4 && needed.is_subset(&asked),
            "{needed:?} {asked:?}"
        );
    }
}

#[test]
fn the_kernel_agrees_on_whether_the_assembly_can_run() {
    let ours = include_str!("../../../onion-core/src/x25519/assembly.rs");
    let asked = features(ours, "#[cfg(target_arch = \"x86_64\")]");
    if !cfg!(all(target_os = "linux", target_arch = "x86_64")) {
        return butterfly_tests::skip("the processor's features", "this is not Linux on x86-64");
    }
    let info = std::fs::read_to_string("/proc/cpuinfo").unwrap();
    let present = asked.is_subset(&info.split_whitespace().collect());
    assert_eq!(Assembly::detect().is_active(), present);
}
