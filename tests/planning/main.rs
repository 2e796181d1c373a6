//! `plan`, the galaxy sky and the paper's toy arrays.

#[path = "../common/mod.rs"]
mod common;

mod picks;
mod skies;
