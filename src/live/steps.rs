//! Alerts of steps, which follow the records: provisional, then confirmed, revised or withdrawn.

use std::ops::RangeInclusive;
use std::time::{Duration, Instant};

use rusqlite::Connection;
use serde_json::{Value, json};
use tokio::sync::oneshot;

use super::alerts::Alert;
use super::state::State;
use super::store::records;
use super::writer::Handle;
use super::{now, refresh, rfc3339};
use crate::Result;
use crate::steps::{Cause, Step};
use crate::stream::Record;

pub(super) const KIND: &str = "step";
const PREFIX: &str = "alert:step:";

/// How often the log is asked whether it has changed.
const POLL: Duration = Duration::from_millis(250);
/// After a look at the open epochs comes a rest this many times as long, so that looking never slows ingestion.
const REST: u32 = 10;

/// The alerts of steps that stand, by key.
pub(super) fn standing(db: &Connection) -> Result<Vec<(String, Value)>> {
    records::alerts_under(db, PREFIX)
}

/// Makes the alerts of one closed epoch those of its `steps`.
pub(super) fn confirm(db: &Connection, epoch: i64, steps: &[Step], now: f64) -> Result<Vec<Alert>> {
    revise(db, records::alerts_under(db, &format!("{PREFIX}{epoch}:"))?, steps, false, now)
}

/// Withdraws the confirmed alerts of the epochs that are not `kept`.
pub(super) fn withdraw_outside(
    db: &Connection,
    kept: Option<RangeInclusive<i64>>,
    now: f64,
) -> Result<Vec<Alert>> {
    let mut old = standing(db)?;
    old.retain(|(_, alert)| {
        let is_kept =
            kept.as_ref().zip(alert["epoch"].as_i64()).is_some_and(|(kept, epoch)| kept.contains(&epoch));
        alert["provisional"] == false && !is_kept
    });
    revise(db, old, &[], false, now)
}

/// Replaces the alerts `old` by those of `steps`. Only a change of state is logged.
fn revise(
    db: &Connection,
    mut old: Vec<(String, Value)>,
    steps: &[Step],
    provisional: bool,
    now: f64,
) -> Result<Vec<Alert>> {
    let mut lines = Vec::new();
    for step in steps {
        let mut key = format!("{PREFIX}{}:{}", step.epoch, step.cause.token());
        if let Cause::Backend(_, Some(source)) = &step.cause {
            key += &format!(":{source}");
        }
        let before = old.iter().position(|(known, _)| *known == key).map(|place| old.swap_remove(place).1);
        let lasting = before.as_ref().filter(|before| before["provisional"] == provisional);
        let message = if provisional { format!("{step} (provisional)") } else { step.to_string() };
        let alert = json!({
            "type": "alert",
            "kind": KIND,
            "message": message,
            "epoch": step.epoch,
            "mjd": step.start_mjd.days(),
            "source": step.cause.source(),
            "time": lasting.map_or_else(|| rfc3339(now).into(), |before| before["time"].clone()),
            "provisional": provisional,
            "step": step.cells(),
        });
        records::revise_alert(db, &key, Some(&alert))?;
        lines.extend(lasting.is_none().then(|| Alert(format!("alert {KIND}: {message}"))));
    }
    for (key, alert) in old {
        records::revise_alert(db, &key, None)?;
        lines.push(Alert(format!(
            "alert {KIND} withdrawn: {}",
            alert["message"].as_str().unwrap_or_default()
        )));
    }
    Ok(lines)
}

/// Keeps the provisional alerts those of the open epochs. It reads a snapshot, and so holds up no writing.
pub(super) async fn watch_open_epochs(handle: Handle) {
    let mut seen = None;
    loop {
        let began = Instant::now();
        // A store that fails is reported by the writer, and looked at again after the rest.
        seen = look(&handle, seen).await.ok();
        tokio::time::sleep(POLL.max(REST * began.elapsed().min(Duration::from_secs(30)))).await;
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
        let (mut state, mut steps) = (State::load(db)?, Vec::new());
        if !state.registry.settings.no_steps {
            refresh::provisional(db, &mut state, |record| {
                steps.extend_from_slice(if let Record::Epoch(epoch) = record { &epoch.steps } else { &[] });
                Ok(())
            })?;
        }
        let is_quiet =
            steps.is_empty() && standing(db)?.iter().all(|(_, alert)| alert["provisional"] == false);
        Ok((!is_quiet).then_some(steps))
    };
    handle.settle().await?;
    let Some(mut steps) = handle.read(read).await? else { return Ok(current) };
    let store = move |engine: &mut super::engine::Engine| {
        engine.change(now(), |work| {
            // An epoch that has closed since has had its say.
            steps.retain(|step| Some(step.epoch) > work.state.last_closed());
            let mut old = standing(work.db)?;
            old.retain(|(_, alert)| alert["provisional"] == true);
            work.alerts.extend(revise(work.db, old, &steps, true, work.now)?);
            Ok(())
        })
    };
    handle.run(store).await.map(|()| current)
}
