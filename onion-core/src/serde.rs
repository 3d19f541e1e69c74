//! A public key is hexadecimal in formats for people, and its 32 bytes in the others.

use core::fmt::{self, Write};

use serde::de::value::SeqAccessDeserializer;
use serde::de::{DeserializeSeed, Error, IgnoredAny, MapAccess, SeqAccess, Unexpected, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::PublicKey;

impl Serialize for PublicKey {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() {
            serializer.collect_str(self)
        } else {
            self.as_bytes().serialize(serializer)
        }
    }
}

impl<'de> Deserialize<'de> for PublicKey {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if !deserializer.is_human_readable() {
            let bytes = Deserialize::deserialize(deserializer)?;
            return Self::from_bytes(bytes).map_err(D::Error::custom);
        }
        // serde's buffer for flattened and tagged values claims to be for people, whatever format
        // filled it, so it may hold either form. Text formats without a heap cannot be asked which
        // they hold, but neither can they fill that buffer.
        if has_heap::<D::Error>() {
            deserializer.deserialize_any(EitherForm)
        } else {
            Text.deserialize(deserializer)
        }
    }
}

/// Whether the format's errors keep a message that is too long for a fixed buffer.
fn has_heap<E: Error>() -> bool {
    // A plain string, as such a format may count on a message heeding the precision that cuts it.
    const LONG: &str = "longer than the fixed buffer in which a format without a heap keeps the \
        message of an error, which is 64 bytes in serde-json-core";
    let error = E::custom(LONG);
    let mut shown = Length(0);
    write!(shown, "{error}").is_ok() && shown.0 >= LONG.len()
}

/// Counts the bytes that are written to it.
struct Length(usize);

impl Write for Length {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.0 = self.0.saturating_add(text.len());
        Ok(())
    }
}

struct EitherForm;

impl<'de> Visitor<'de> for EitherForm {
    type Value = PublicKey;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("64 hexadecimal digits")
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<PublicKey, E> {
        text.parse().map_err(E::custom)
    }

    /// XML shows an element as a map of its attributes and its text.
    fn visit_map<A: MapAccess<'de>>(self, mut element: A) -> Result<PublicKey, A::Error> {
        let mut key = None;
        while let Some(part) = element.next_key()? {
            match part {
                Part::Text => key = Some(element.next_value_seed(Text)?),
                Part::Other => _ = element.next_value::<IgnoredAny>()?,
            }
        }
        key.ok_or_else(|| A::Error::invalid_type(Unexpected::Map, &self))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, bytes: A) -> Result<PublicKey, A::Error> {
        let bytes = Deserialize::deserialize(SeqAccessDeserializer::new(bytes))?;
        PublicKey::from_bytes(bytes).map_err(A::Error::custom)
    }
}

/// Reads the digits where a format is known to hold text.
struct Text;

impl<'de> DeserializeSeed<'de> for Text {
    type Value = PublicKey;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<PublicKey, D::Error> {
        deserializer.deserialize_str(EitherForm)
    }
}

/// A part of an XML element.
#[derive(Deserialize)]
#[serde(field_identifier)]
enum Part {
    #[serde(rename = "$text", alias = "$value")]
    Text,
    #[serde(other)]
    Other,
}
