//! What travels between senders and a server.

pub(super) mod batch;
pub(super) mod nats;
pub(super) mod parcel;
