//! NOR flash that takes time, counts its wear, and can lose power in any byte.

use std::cell::RefCell;
use std::rc::Rc;

use embassy_time::Timer;
use embedded_storage_async::nor_flash::{ErrorType, NorFlash, NorFlashErrorKind, ReadNorFlash};

pub const SECTOR: usize = 4096;

#[derive(Clone, Default)]
pub struct Chip {
    pub bytes: Vec<u8>,
    /// How many more bytes it writes before the power fails. An erase counts as eight.
    pub fuel: Option<usize>,
    pub spent: usize,
    pub erases: usize,
    /// It then takes writes, and holds none.
    pub is_worn: bool,
}

#[derive(Clone)]
pub struct Flash(pub Rc<RefCell<Chip>>);

impl Flash {
    pub fn erased(sectors: usize) -> Self {
        Self::of(Chip {
            bytes: vec![0xff; sectors * SECTOR],
            ..Chip::default()
        })
    }

    pub fn of(chip: Chip) -> Self {
        Self(Rc::new(RefCell::new(chip)))
    }

    pub fn range(&self) -> std::ops::Range<u32> {
        0..self.capacity() as u32
    }
}

impl Chip {
    fn spend(&mut self) -> Result<(), NorFlashErrorKind> {
        self.spent += 1;
        if let Some(fuel) = &mut self.fuel {
            *fuel = fuel.checked_sub(1).ok_or(NorFlashErrorKind::Other)?;
        }
        Ok(())
    }
}

impl ErrorType for Flash {
    type Error = NorFlashErrorKind;
}

impl ReadNorFlash for Flash {
    const READ_SIZE: usize = 1;

    async fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), Self::Error> {
        bytes.copy_from_slice(&self.0.borrow().bytes[offset as usize..][..bytes.len()]);
        Ok(())
    }

    fn capacity(&self) -> usize {
        self.0.borrow().bytes.len()
    }
}

impl NorFlash for Flash {
    const WRITE_SIZE: usize = 4;
    const ERASE_SIZE: usize = SECTOR;

    async fn erase(&mut self, from: u32, to: u32) -> Result<(), Self::Error> {
        Timer::after_millis(50).await;
        let chip = &mut *self.0.borrow_mut();
        chip.erases += 1;
        for start in (from as usize..to as usize).step_by(SECTOR / 8) {
            chip.spend()?;
            chip.bytes[start..][..SECTOR / 8].fill(0xff);
        }
        Ok(())
    }

    async fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), Self::Error> {
        let chip = &mut *self.0.borrow_mut();
        for (place, byte) in (offset as usize..).zip(bytes) {
            chip.spend()?;
            chip.bytes[place] &= if chip.is_worn { 0xff } else { *byte };
        }
        Ok(())
    }
}
