//! The SHA-256 of a file as it is read, computed by whichever thread has time.

use std::collections::VecDeque;
use std::sync::{Mutex, MutexGuard, PoisonError};

use sha2::{Digest, Sha256};

/// How many chunks may wait before the reader must hash them itself.
const BACKLOG: usize = 24;

#[derive(Default)]
pub(crate) struct Hasher {
    /// Whether another thread takes a share, for which chunks must be copied.
    shared: bool,
    hash: Mutex<Sha256>,
    waiting: Mutex<VecDeque<Vec<u8>>>,
    /// Buffers to fill again, since new ones would each cost page faults.
    spent: Mutex<Vec<Vec<u8>>>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Hasher {
    /// One that another thread will [`advance`](Self::advance).
    pub(crate) fn shared() -> Self {
        Self { shared: true, ..Self::default() }
    }

    pub(crate) fn update(&self, chunk: &[u8]) {
        if !self.shared {
            return lock(&self.hash).update(chunk);
        }
        let mut copy = lock(&self.spent).pop().unwrap_or_default();
        chunk.clone_into(&mut copy);
        lock(&self.waiting).push_back(copy);
        while lock(&self.waiting).len() > BACKLOG {
            self.advance();
        }
    }

    /// Hashes one waiting chunk, and says whether there was any.
    pub(crate) fn advance(&self) -> bool {
        // Taking the chunk under this lock keeps them in order.
        let mut hash = lock(&self.hash);
        let Some(chunk) = lock(&self.waiting).pop_front() else { return false };
        hash.update(&chunk);
        lock(&self.spent).push(chunk);
        true
    }

    /// The hash so far, in hexadecimal.
    pub(crate) fn finish(&self) -> String {
        while self.advance() {}
        hex(&lock(&self.hash).clone().finalize())
    }
}

pub(crate) fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

pub(crate) fn sha256(bytes: &[u8]) -> String {
    hex(&Sha256::digest(bytes))
}
