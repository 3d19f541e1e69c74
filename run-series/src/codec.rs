//! Values as bytes of a fixed length. Codes live here and in the `Record` impls, and nowhere else.

/// Bytes that are not the value that they should be, or a buffer that is too short for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Malformed;

/// A value with one big-endian encoding of `LEN` bytes.
pub(crate) trait Record: Sized {
    const LEN: usize;

    fn write(&self, out: &mut Writer<'_>);

    /// Takes the value from the front of `input`.
    fn read(input: &mut &[u8]) -> Result<Self, Malformed>;

    /// The value that is all of `bytes`.
    fn from_bytes(mut bytes: &[u8]) -> Result<Self, Malformed> {
        let value = Self::read(&mut bytes)?;
        bytes.is_empty().then_some(value).ok_or(Malformed)
    }
}

/// Fills a buffer from its start.
pub(crate) struct Writer<'a> {
    buffer: &'a mut [u8],
    len: usize,
}

impl<'a> Writer<'a> {
    pub const fn new(buffer: &'a mut [u8]) -> Self {
        Self { buffer, len: 0 }
    }

    pub fn put(&mut self, value: &impl Record) -> &mut Self {
        value.write(self);
        self
    }

    pub fn bytes(&mut self, bytes: &[u8]) -> &mut Self {
        if let Some(room) = self.reserve(bytes.len()) {
            room.copy_from_slice(bytes);
        }
        self
    }

    pub fn zeros(&mut self, len: usize) -> &mut Self {
        if let Some(room) = self.reserve(len) {
            room.fill(0);
        }
        self
    }

    /// All that was written, unless some of it did not fit.
    pub fn written(&self) -> Result<&[u8], Malformed> {
        self.buffer.get(..self.len).ok_or(Malformed)
    }

    /// The same, for as long as the buffer lives.
    pub fn finish(self) -> Result<&'a mut [u8], Malformed> {
        self.buffer.get_mut(..self.len).ok_or(Malformed)
    }

    /// The next `len` bytes, for the caller to fill.
    pub fn reserve(&mut self, len: usize) -> Option<&mut [u8]> {
        let start = self.len;
        self.len = start.saturating_add(len);
        self.buffer.get_mut(start..self.len)
    }
}

impl<const N: usize> Record for [u8; N] {
    const LEN: usize = N;

    fn write(&self, out: &mut Writer<'_>) {
        out.bytes(self);
    }

    fn read(input: &mut &[u8]) -> Result<Self, Malformed> {
        let (bytes, rest) = input.split_first_chunk().ok_or(Malformed)?;
        *input = rest;
        Ok(*bytes)
    }
}

macro_rules! integers {
    ($($type:ty)*) => {$(
        impl Record for $type {
            const LEN: usize = size_of::<Self>();

            fn write(&self, out: &mut Writer<'_>) {
                out.bytes(&self.to_be_bytes());
            }

            fn read(input: &mut &[u8]) -> Result<Self, Malformed> {
                Record::read(input).map(Self::from_be_bytes)
            }
        }
    )*};
}
integers!(u8 u32 u64);

impl Record for bool {
    const LEN: usize = 1;

    fn write(&self, out: &mut Writer<'_>) {
        out.put(&u8::from(*self));
    }

    fn read(input: &mut &[u8]) -> Result<Self, Malformed> {
        match u8::read(input)? {
            0 => Ok(false),
            1 => Ok(true),
            _ => Err(Malformed),
        }
    }
}

/// A 1 and the value, or as many zeros.
impl<T: Record> Record for Option<T> {
    const LEN: usize = 1 + T::LEN;

    fn write(&self, out: &mut Writer<'_>) {
        match self {
            Some(value) => out.put(&true).put(value),
            None => out.zeros(Self::LEN),
        };
    }

    fn read(input: &mut &[u8]) -> Result<Self, Malformed> {
        if bool::read(input)? {
            return T::read(input).map(Some);
        }
        let padding = input.split_off(..T::LEN).ok_or(Malformed)?;
        let is_blank = padding.iter().all(|&byte| byte == 0);
        is_blank.then_some(None).ok_or(Malformed)
    }
}

/// Declares a struct whose bytes are its fields' in turn, or an enum whose one byte is its code.
macro_rules! record {
    (
        $(#[$meta:meta])*
        $vis:vis struct $name:ident { $($(#[$doc:meta])* $open:vis $field:ident: $type:ty,)* }
    ) => {
        $(#[$meta])*
        $vis struct $name { $($(#[$doc])* $open $field: $type,)* }

        impl $crate::codec::Record for $name {
            const LEN: usize = 0 $(+ <$type as $crate::codec::Record>::LEN)*;

            fn write(&self, out: &mut $crate::codec::Writer<'_>) {
                $(out.put(&self.$field);)*
            }

            fn read(input: &mut &[u8]) -> Result<Self, $crate::codec::Malformed> {
                Ok(Self { $($field: $crate::codec::Record::read(input)?,)* })
            }
        }
    };
    (
        $(#[$meta:meta])*
        $vis:vis enum $name:ident { $($(#[$doc:meta])* $variant:ident = $code:literal,)* }
    ) => {
        $(#[$meta])*
        $vis enum $name { $($(#[$doc])* $variant = $code,)* }

        impl $crate::codec::Record for $name {
            const LEN: usize = 1;

            fn write(&self, out: &mut $crate::codec::Writer<'_>) {
                out.put(&(*self as u8));
            }

            fn read(input: &mut &[u8]) -> Result<Self, $crate::codec::Malformed> {
                match <u8 as $crate::codec::Record>::read(input)? {
                    $($code => Ok(Self::$variant),)*
                    _ => Err($crate::codec::Malformed),
                }
            }
        }
    };
}
pub(crate) use record;

#[cfg(test)]
mod tests {
    use super::*;

    record! {
        #[derive(Debug, PartialEq)]
        struct Sample { count: u32, flag: Option<bool>, }
    }

    #[test]
    fn a_value_has_one_encoding_and_all_else_is_refused() {
        let sample = Sample {
            count: 258,
            flag: Some(false),
        };
        let mut buffer = [9; Sample::LEN];
        assert_eq!(
            Writer::new(&mut buffer).put(&sample).written(),
            Ok(&[0, 0, 1, 2, 1, 0][..])
        );
        assert_eq!(Sample::from_bytes(&buffer), Ok(sample));
        for bytes in [
            &[0; 5][..],
            &[0; 7],
            &[0, 0, 0, 0, 0, 1],
            &[0, 0, 0, 0, 2, 0],
            &[0, 0, 0, 0, 1, 2],
        ] {
            assert_eq!(Sample::from_bytes(bytes), Err(Malformed), "{bytes:?}");
        }
    }

    #[test]
    fn a_writer_says_when_anything_did_not_fit() {
        let mut buffer = [9; 3];
        let mut out = Writer::new(&mut buffer);
        assert_eq!(out.put(&None::<u8>).written(), Ok(&[0, 0][..]));
        assert_eq!(out.put(&7u32).bytes(&[]).written(), Err(Malformed));
    }
}
