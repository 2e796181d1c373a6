//! Threads that survive `fork`, by which Python's process pools start.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use pyo3::exceptions::PyKeyboardInterrupt;
use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::{Error, ErrorKind, Result};

/// How often Python is asked whether Ctrl-C was pressed.
const POLL: Duration = Duration::from_millis(50);

/// The pool, and the process whose threads it has. Held only under the GIL, and so never across a fork.
static POOL: Mutex<Option<(u32, &'static ThreadPool)>> = Mutex::new(None);

/// Runs `work` without the GIL, with this process's own pool behind any parallel step in it.
///
/// A forked child has its parent's pool but none of the threads, so work sent there would wait for ever.
pub(super) fn across_cores<T: Send>(py: Python<'_>, work: impl FnOnce() -> Result<T> + Send) -> PyResult<T> {
    let pool = own_pool()?;
    Ok(py.detach(|| pool.install(work))?)
}

/// As `across_cores`, with a flag that Ctrl-C sets. Gives that Ctrl-C too; a second is passed on at once.
pub(super) fn interruptibly<T: Send + 'static>(
    py: Python<'_>,
    work: impl FnOnce(Arc<AtomicBool>) -> Result<T> + Send + 'static,
) -> PyResult<(Result<T>, Option<PyErr>)> {
    let (interrupted, (sender, results), mut first) = (Arc::new(AtomicBool::new(false)), channel(), None);
    let flag = Arc::clone(&interrupted);
    // Nobody listens once a second Ctrl-C has been passed on.
    own_pool()?.spawn(move || drop(sender.send(work(flag))));
    // Python handles signals only on its main thread, which must therefore only wait.
    py.detach(move || {
        loop {
            match results.recv_timeout(POLL) {
                Ok(outcome) => return Ok((outcome, first)),
                Err(RecvTimeoutError::Disconnected) => {
                    return Err(Error::from(std::io::Error::other("the work ended")).into());
                }
                Err(RecvTimeoutError::Timeout) => Python::attach(|py| match py.check_signals() {
                    Err(signal)
                        if interrupted.swap(true, Ordering::Relaxed)
                            || !signal.is_instance_of::<PyKeyboardInterrupt>(py) =>
                    {
                        Err(signal)
                    }
                    outcome => {
                        first = first.take().or(outcome.err());
                        Ok(())
                    }
                })?,
            }
        }
    })
}

fn own_pool() -> Result<&'static ThreadPool> {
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
