//! All that changes the log, and the one thread that does so.

pub(super) mod admission;
pub(super) mod engine;
pub(super) mod health;
mod intake;
mod orders;
pub(super) mod provisional;
pub(super) mod writer;
