//! `serve` and its senders, run as their users run them.
#![cfg(unix)]

#[path = "../common/mod.rs"]
mod common;

mod alerts;
mod amending;
mod bodies;
mod broker;
mod delivery;
mod durability;
mod following;
mod guards;
mod harness;
mod histories;
mod jetstream;
mod outputs;
mod replacing;
mod restoring;
mod routes;
mod sending;
mod steps;
mod upgrading;
mod validity;
