//! TOAs as bytes, and where those wait when they are too many for memory.

use std::fmt::Debug;
use std::panic::{RefUnwindSafe, UnwindSafe};

use super::Sample;
use crate::time::Mjd;
use crate::{Result, limits};

/// Keeps bytes outside memory.
pub(crate) trait Shelf: Debug + Send + Sync + UnwindSafe + RefUnwindSafe {
    /// Adds `bytes` after all the others, and gives where they start.
    fn put(&mut self, bytes: &[u8]) -> Result<u64>;

    fn get(&mut self, offset: u64, bytes: &mut [u8]) -> Result<()>;
}

const HEAD_BYTES: usize = 42;

/// One TOA. Its sample's `id` is a number for the keeper's own use.
#[derive(Clone, Copy)]
pub(super) struct Packed<'a> {
    pub(super) sample: Sample,
    pub(super) id: &'a [u8],
}

impl<'a> Packed<'a> {
    pub(super) const MOST_BYTES: usize = HEAD_BYTES + limits::NAME_BYTES;

    #[inline(always)]
    pub(super) fn write(&self, out: &mut Vec<u8>) {
        let Sample { template, id, mjd, residual_s, error_s, freq_mhz } = self.sample;
        let (places, mut head) = (u64::from(template) << 32 | u64::from(id), [0; HEAD_BYTES]);
        let words = [places, mjd.ns() as u64, residual_s.to_bits(), error_s.to_bits(), freq_mhz.to_bits()];
        let (slots, length) = head.as_chunks_mut::<8>();
        slots.copy_from_slice(&words.map(u64::to_le_bytes));
        length.copy_from_slice(&(self.id.len() as u16).to_le_bytes());
        out.extend_from_slice(&head);
        out.extend_from_slice(self.id);
    }

    /// Takes the one that starts `bytes`.
    #[inline(always)]
    pub(super) fn read(bytes: &mut &'a [u8]) -> Option<Self> {
        let (head, rest) = bytes.split_first_chunk::<HEAD_BYTES>()?;
        let (slots, length) = head.as_chunks::<8>();
        let [places, ns, residual, error, frequency] =
            std::array::from_fn(|slot| u64::from_le_bytes(slots[slot]));
        let [residual_s, error_s, freq_mhz] = [residual, error, frequency].map(f64::from_bits);
        let (template, mjd, id) = ((places >> 32) as u32, Mjd::from_ns(ns as i64), places as u32);
        let sample = Sample { template, id, mjd, residual_s, error_s, freq_mhz };
        let id;
        (id, *bytes) = rest.split_at_checked(u16::from_le_bytes([length[0], length[1]]).into())?;
        Some(Self { sample, id })
    }

    pub(super) fn id(&self) -> &'a str {
        std::str::from_utf8(self.id).unwrap_or_default()
    }
}
