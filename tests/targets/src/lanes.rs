//! Eight lanes against dalek. Without AVX-512 IFMA there is nothing to compare.

/// Returns whether it compared.
pub fn run(data: &[u8]) -> bool {
    let Some(lanes) = x25519_lanes::Lanes::detect() else {
        return false;
    };
    let mut inputs = [[[0; 32]; 8]; 2];
    let bytes = inputs.as_flattened_mut().as_flattened_mut();
    bytes
        .iter_mut()
        .zip(data.iter().cycle())
        .for_each(|(byte, given)| *byte = *given);
    let [points, secrets] = inputs;
    let mut results = points;
    lanes.x25519(&secrets, &mut results);
    assert_eq!(
        results,
        std::array::from_fn(|lane| x25519_dalek::x25519(secrets[lane], points[lane]))
    );
    true
}
