//! `serve` and its senders, run as their users run them.
#![cfg(unix)]

#[path = "../common/mod.rs"]
mod common;

mod alerts;
mod amending;
mod analysed_histories;
mod analysis;
mod bodies;
mod broker;
mod delivery;
mod designs;
mod durability;
mod fitted;
mod following;
mod guards;
mod harness;
mod histories;
mod jetstream;
mod outputs;
mod releases;
mod replacing;
mod restoring;
mod routes;
mod sending;
mod steps;
mod upgrading;
mod validity;
