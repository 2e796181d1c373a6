//! Looks for steps in the epochs that are still open.

use std::time::{Duration, Instant};

use rusqlite::Connection;
use tokio::sync::oneshot;

use super::engine::Engine;
use super::writer::Handle;
use crate::Result;
use crate::live::derive::refresh;
use crate::live::derive::steps::{is_confirmed, revise, standing};
use crate::live::now;
use crate::live::state::State;

/// How often the log is asked whether it has changed.
const POLL: Duration = Duration::from_millis(250);
/// After a look at the open epochs comes a rest this many times as long, so that looking never slows ingestion.
const REST: u32 = 25;

/// Keeps the provisional alerts those of the open epochs, and of the steps that rest on one day. It reads a snapshot, and so holds up no writing.
pub(crate) async fn watch_open_epochs(handle: Handle) {
    let mut seen = None;
    loop {
        let began = Instant::now();
        // A store that fails is reported by the writer, and looked at again after the rest.
        seen = look(&handle, seen).await.ok();
        tokio::time::sleep(POLL.max(REST * began.elapsed().min(Duration::from_secs(12)))).await;
    }
}

/// What changes whenever an open epoch may have.
type Edition = Option<(u64, u64, Option<i64>)>;

/// Looks at the open epochs, unless the log is as it was `seen`.
async fn look(handle: &Handle, seen: Option<Edition>) -> Result<Edition> {
    let edition = |state: &State| (state.progress.events, state.progress.changes, state.last_closed());
    let (reply, answer) = oneshot::channel();
    handle
        .run(move |engine| {
            let _ = reply.send(engine.state().map(edition));
            Ok(())
        })
        .await?;
    let current = answer.await.unwrap_or_default();
    if seen == Some(current) {
        return Ok(current);
    }
    let read = |db: &Connection| {
        let mut state = State::load(db)?;
        let steps = if state.registry.settings.no_steps {
            Vec::new()
        } else {
            refresh::provisional_steps(db, &mut state)?
        };
        let is_quiet =
            steps.is_empty() && standing(db)?.iter().all(|(_, alert)| alert["provisional"] == false);
        Ok((!is_quiet).then_some(steps))
    };
    handle.settle().await?;
    let Some(mut steps) = handle.read(read).await? else { return Ok(current) };
    let store = move |engine: &mut Engine| {
        engine.change(now(), |work| {
            let mut old = standing(work.db)?;
            // An epoch that has closed since has had its say.
            steps.retain(|step| !is_confirmed(&old, step));
            old.retain(|(_, alert)| alert["provisional"] == true);
            work.alerts.extend(revise(work.db, old, &steps, true, work.now)?);
            Ok(())
        })
    };
    handle.run(store).await.map(|()| current)
}
