//! `serve` and its senders, run as their users run them.
#![cfg(unix)]

#[path = "../common/mod.rs"]
mod common;

mod alerts;
mod delivery;
mod durability;
mod guards;
mod harness;
mod jetstream;
mod routes;
mod sending;
