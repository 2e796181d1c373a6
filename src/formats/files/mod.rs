//! Bytes on their way in and out, whatever they mean.

pub(crate) mod atomic;
pub(crate) mod cache;
pub(crate) mod guard;
pub(crate) mod hash;
pub(crate) mod input;
pub(crate) mod lines;
pub(crate) mod scratch;
