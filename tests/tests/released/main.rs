//! Programs that were written against each release. They must keep working, so **never change them**.

#![allow(deprecated, clippy::all, reason = "they stay as they were released")]

mod first;
mod second;
mod third;
