//! What is kept in flash, as a map of `sequential-storage`.
//!
//! | Key | Value |
//! |---|---|
//! | 0 | The bytes of a `Saved` |
//! | 1 | `version (1) \| copy (1) \| length (4)` of the sealed outbox |
//! | 2 + 2i + copy | Its chunk i |
//!
//! The outbox is longer than a sector, so it is written to the copy that is not in use, and then named.

use core::fmt;
use core::ops::Range;

use embassy_futures::yield_now;
use embedded_storage_async::nor_flash::NorFlash;
use run_series::Saved;
use run_series::protocol_machine::{Identity, PublicKey};
use sequential_storage::cache::{Cache, Uncached};
use sequential_storage::map::{MapConfig, MapStorage};
use zeroize::{Zeroize, Zeroizing};

use crate::event::Error;

const SAVED: u16 = 0;
const INDEX: u16 = 1;
const VERSION: u8 = 1;
/// With its key and its header, a whole number of these fill a sector.
const CHUNK: usize = 494;
const SMALLEST_SECTOR: usize = 1024;
const MOST_CHUNKS: usize = (u16::MAX as usize - 2) / 2;

/// Room for the longest value and its key. Some flash takes only aligned bytes.
#[repr(align(32))]
struct Buffer([u8; 512]);

/// Which copy is in use, and its length.
#[derive(Clone, Copy, Default)]
struct Index {
    copy: bool,
    len: u32,
}

/// The key and the outbox in flash. Power may fail in any write, and then the value before it holds.
///
/// **Never restore the flash from a backup or copy it to another device**: run numbers would be used again.
pub struct Store<F: NorFlash> {
    map: MapStorage<u16, F, Cache<Uncached, Uncached, Uncached, u16>>,
    buffer: Buffer,
}

impl<F: NorFlash> Store<F> {
    /// Opens `range` of the flash, which must be erased the first time. A key is then made from
    /// `random`, which fills its argument from a **true** generator.
    pub async fn open(
        flash: F,
        range: Range<u32>,
        random: impl FnOnce(&mut [u8]),
    ) -> Result<Self, Error> {
        let least = Self::flash_len(0);
        let config = Some(range)
            .filter(|range| F::ERASE_SIZE >= SMALLEST_SECTOR && range.len() >= least)
            .and_then(|range| MapConfig::try_new(range).ok())
            .ok_or(Error::FlashRange(least))?;
        let mut store = Self {
            map: MapStorage::new(flash, config, Cache::new_uncached()),
            buffer: Buffer([0; _]),
        };
        if store.read(SAVED, |_| ()).await?.is_none() {
            if store.read(INDEX, |_| ()).await?.is_some() {
                return Err(Error::Unreadable);
            }
            let mut secret = Zeroizing::new([0; 32]);
            random(&mut *secret);
            let identity = Identity::from_secret(*secret).to_bytes();
            store.write_saved(identity.as_ref()).await?;
        }
        Ok(store)
    }

    /// The key to put in the group's list.
    pub async fn public_key(&mut self) -> Result<PublicKey, Error> {
        Ok(self.read_saved().await?.identity().public_key())
    }

    /// Gives up the stored messages and our place among the boards, as a move to another group needs.
    pub async fn forget_outbox(&mut self) -> Result<(), Error> {
        self.write_outbox(&[]).await
    }

    /// Refuses a range in which outboxes of this length could get stuck.
    pub(crate) fn check_room(&self, outbox_len: usize) -> Result<(), Error> {
        let least = Self::flash_len(outbox_len);
        let fits = self.map.flash_range().len() >= least && outbox_len <= MOST_CHUNKS * CHUNK;
        fits.then_some(()).ok_or(Error::FlashRange(least))
    }

    pub(crate) async fn read_saved(&mut self) -> Result<Saved, Error> {
        let saved = self.fetch(SAVED).await?.map(Saved::from_bytes);
        self.buffer.0.zeroize();
        match saved {
            Some(Ok(saved)) => Ok(saved),
            _ => Err(Error::Unreadable),
        }
    }

    pub(crate) async fn write_saved(&mut self, bytes: &[u8]) -> Result<(), Error> {
        self.write(SAVED, bytes).await
    }

    /// It is empty if none is stored.
    pub(crate) async fn read_outbox<'r>(&mut self, room: &'r mut [u8]) -> Result<&'r [u8], Error> {
        let index = self.read_index().await?;
        let bytes = room
            .get_mut(..index.len as usize)
            .ok_or(run_series::Error::OutboxTooLarge)?;
        for (key, chunk) in keys(index.copy).zip(bytes.chunks_mut(CHUNK)) {
            let copy = |stored: &[u8]| {
                (stored.len() == chunk.len()).then(|| chunk.copy_from_slice(stored))
            };
            self.read(key, copy)
                .await?
                .flatten()
                .ok_or(Error::Unreadable)?;
        }
        Ok(bytes)
    }

    pub(crate) async fn write_outbox(&mut self, bytes: &[u8]) -> Result<(), Error> {
        let copy = !self.read_index().await?.copy;
        for (key, chunk) in keys(copy).zip(bytes.chunks(CHUNK)) {
            self.write(key, chunk).await?;
        }
        let [a, b, c, d] = (bytes.len() as u32).to_be_bytes();
        self.write(INDEX, &[VERSION, copy.into(), a, b, c, d]).await
    }

    /// Both copies and the small values, with two sectors to spare.
    const fn flash_len(outbox_len: usize) -> usize {
        let values = 2 * outbox_len.div_ceil(CHUNK) + 2;
        // The widest words pad a value's header to 32 bytes, and a sector's marks to 64.
        let in_a_sector = F::ERASE_SIZE.saturating_sub(64) / (size_of::<Buffer>() + 32);
        let sectors = values.div_ceil(if in_a_sector > 0 { in_a_sector } else { 1 });
        (sectors + 2).saturating_mul(F::ERASE_SIZE)
    }

    async fn read_index(&mut self) -> Result<Index, Error> {
        let parse = |bytes: &[u8]| match *bytes {
            [VERSION, copy @ (0 | 1), a, b, c, d] => Ok(Index {
                copy: copy == 1,
                len: u32::from_be_bytes([a, b, c, d]),
            }),
            _ => Err(Error::Unreadable),
        };
        self.read(INDEX, parse)
            .await?
            .unwrap_or(Ok(Index::default()))
    }

    async fn read<T>(
        &mut self,
        key: u16,
        look: impl FnOnce(&[u8]) -> T,
    ) -> Result<Option<T>, Error> {
        let value = self.fetch(key).await.map(|value| value.map(look));
        self.buffer.0.zeroize();
        value
    }

    /// Not generic, so that there is one copy of its code. Flash that is always ready would never yield.
    async fn fetch(&mut self, key: u16) -> Result<Option<&[u8]>, Error> {
        yield_now().await;
        self.map
            .fetch_item(&mut self.buffer.0, &key)
            .await
            .map_err(explain)
    }

    /// Worn flash can take a write and not hold it, so each is read back.
    async fn write(&mut self, key: u16, value: &[u8]) -> Result<(), Error> {
        let stored = self
            .map
            .store_item_generic(&mut self.buffer.0, &key, &value)
            .await;
        self.buffer.0.zeroize();
        stored.map_err(explain)?;
        match self.read(key, |held| held == value).await? {
            Some(true) => Ok(()),
            _ => Err(Error::Flash),
        }
    }
}

fn keys(copy: bool) -> impl Iterator<Item = u16> {
    (2 + u16::from(copy)..u16::MAX).step_by(2)
}

fn explain<E>(error: sequential_storage::Error<E>) -> Error {
    match error {
        sequential_storage::Error::Storage { .. } | sequential_storage::Error::FullStorage => {
            Error::Flash
        }
        _ => Error::Unreadable,
    }
}

impl<F: NorFlash> fmt::Debug for Store<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Store(..)")
    }
}
