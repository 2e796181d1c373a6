//! Threads that survive `fork`, by which Python's process pools start.

use std::sync::{Mutex, PoisonError};

use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::{Error, ErrorKind, Result};

/// The pool, and the process whose threads it has. Held only under the GIL, and so never across a fork.
static POOL: Mutex<Option<(u32, &'static ThreadPool)>> = Mutex::new(None);

/// Runs `work` without the GIL, with this process's own pool behind any parallel step in it.
///
/// A forked child has its parent's pool but none of the threads, so work sent there would wait for ever.
pub(super) fn across_cores<T: Send>(py: Python<'_>, work: impl FnOnce() -> Result<T> + Send) -> PyResult<T> {
    let pool = own_pool()?;
    Ok(py.detach(|| pool.install(work))?)
}

pub(super) fn own_pool() -> Result<&'static ThreadPool> {
    let (mut slot, process) = (POOL.lock().unwrap_or_else(PoisonError::into_inner), std::process::id());
    if let Some((_, pool)) = slot.filter(|(owner, _)| *owner == process) {
        return Ok(pool);
    }
    let pool = ThreadPoolBuilder::new().build().map_err(|cause| {
        Error::new(ErrorKind::Io, format!("threads cannot be started: {cause}"))
            .with_help("set RAYON_NUM_THREADS=1")
    })?;
    let pool = &*Box::leak(Box::new(pool));
    *slot = Some((process, pool));
    Ok(pool)
}
