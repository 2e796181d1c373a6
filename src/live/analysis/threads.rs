//! Work on threads that give way to all others.

use std::panic::{AssertUnwindSafe, catch_unwind};

use tokio::sync::oneshot;

use crate::Result;
use crate::error::failure;

/// At this a busy thread gets a sixth of a core that it shares with one of the server's.
#[cfg(target_os = "linux")]
const NICENESS: i32 = 7;

/// Runs `work` in a pool of its own, which ends with it. A panic is an error like any other.
pub(super) async fn in_background<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    let pool =
        rayon::ThreadPoolBuilder::new().thread_name(|_| "analysis".to_owned()).start_handler(|_| give_way());
    let pool = pool.build().map_err(|cause| failure("the analysis cannot start", cause))?;
    let (reply, answer) = oneshot::channel();
    pool.spawn(move || {
        let outcome = catch_unwind(AssertUnwindSafe(work));
        release_memory();
        // Nobody waits if the server is stopping.
        let _ = reply.send(outcome.ok());
    });
    let broken = || {
        failure("the analysis broke down", "this is a fault in ptamodes")
            .with_help("report it, with the server's log")
    };
    answer.await.ok().flatten().unwrap_or_else(|| Err(broken()))
}

/// On Linux each thread has a niceness of its own.
fn give_way() {
    // SAFETY: it only lowers this thread's priority.
    #[cfg(target_os = "linux")]
    unsafe {
        libc::nice(NICENESS);
    }
}

/// glibc keeps what a thread has freed for that thread's arena, and the next run's threads may get others.
fn release_memory() {
    // SAFETY: it only gives free pages back.
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    unsafe {
        libc::malloc_trim(0);
    }
}
