//! What the tests and benchmarks across crates share.

pub mod group;
pub mod server;
pub mod timing;

use protocol_machine::{Builder, Parameters, Protocol};

/// The reference setting of the docs and benchmarks.
pub const REFERENCE: Builder = Parameters::builder(Protocol::Butterfly, 16)
    .merging(64)
    .checkpoints(224)
    .twins(16)
    .epoch_rounds(4)
    .iterations(2)
    .threshold(3);

/// The least setting of `relayed`, for tests of all but the mix.
pub const fn toy(parties: u32, servers: u32) -> Builder {
    Parameters::builder(Protocol::Relayed, parties)
        .servers(servers)
        .merging(1)
        .checkpoints(0)
        .twins(0)
        .epoch_rounds(1)
        .threshold(1)
}

/// Bytes in hexadecimal.
pub fn hex(bytes: impl AsRef<[u8]>) -> String {
    bytes
        .as_ref()
        .iter()
        .map(|byte| format!("{byte:02x}"))
        .collect()
}

/// Fails if equally likely outcomes are so uneven that chance does it once in about 10,000.
pub fn assert_uniform(counts: &[u64]) {
    let mean = counts.iter().sum::<u64>() as f64 / counts.len() as f64;
    let chi: f64 = counts
        .iter()
        .map(|&count| (count as f64 - mean).powi(2) / mean)
        .sum();
    let freedom = (counts.len() - 1) as f64;
    assert!(
        mean >= 10.0 && chi < freedom + 4.0 * (2.0 * freedom).sqrt() + 8.5,
        "{counts:?}"
    );
}

/// Fails unless the file `name` of the test vectors holds `text`, which it then prints.
pub fn pin(name: &str, text: &str) {
    let published =
        std::fs::read_to_string(format!("{}/vectors/{name}", env!("CARGO_MANIFEST_DIR")));
    assert!(
        published.is_ok_and(|published| published.lines().eq(text.lines())),
        "{name} differs from:\n{text}"
    );
}

/// The programs in the docs run as doc tests.
#[cfg(doctest)]
#[doc = include_str!("../../README.md")]
struct Readme;

#[cfg(doctest)]
#[doc = include_str!("../../docs/driver.md")]
struct Driver;
