//! What a Pi-butterfly setting costs, and what known attacks gain against it.
//!
//! An [`Estimate`] is no proof. A [`Cost`] is one party's, and the [`Planner`] finds a cheap setting
//! for a target.
//!
//! ```toml
//! [dependencies]
//! gap-estimate = { git = "URL" } # The address of this repository.
//! ```
//!
//! ```
//! use gap_estimate::protocol_machine::Protocol;
//! use gap_estimate::{Cost, Estimate, Planner};
//!
//! let planner = Planner::new(24, 1, 1e-6).protocol(Protocol::Relayed).servers(4);
//! let setting = planner.tolerate(0).plan()?;
//! assert!(Estimate::lockstep(&setting, 1).gap() <= 1e-6);
//! assert!(Cost::of(&setting).bytes() < 10.0 * 1024.0 * 1024.0);
//! # Ok::<(), gap_estimate::Error>(())
//! ```

#![forbid(unsafe_code)]

mod binomial;
mod cost;
mod error;
mod estimate;
mod plan;

#[doc(hidden)] // For `butterfly-sim`.
pub use binomial::tails as binomial_tails;
pub use cost::Cost;
pub use error::Error;
pub use estimate::{Estimate, Term};
pub use plan::Planner;
#[doc(hidden)] // For our programs.
pub use plan::usual_corrupt;
pub use protocol_machine;
