//! The storage of all parties, in one piece.

use std::ops::DerefMut;

use memmap2::MmapMut;

/// From this size on, a run spends much of its time on page-table misses.
const LARGE: usize = 8 << 20;

/// `len` zeros, on huge pages where that pays and the system offers them.
pub(super) fn zeros(len: usize) -> Box<dyn DerefMut<Target = [u8]>> {
    match (len >= LARGE).then(|| MmapMut::map_anon(len)) {
        Some(Ok(map)) => {
            // This is only a hint, so a refusal changes nothing but the speed.
            #[cfg(target_os = "linux")]
            let _ = map.advise(memmap2::Advice::HugePage);
            Box::new(map)
        }
        _ => Box::new(vec![0; len]),
    }
}
