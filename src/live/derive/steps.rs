//! Alerts of steps, which follow the records: provisional, then confirmed, revised or withdrawn.

use std::ops::RangeInclusive;

use rusqlite::Connection;
use serde_json::{Value, json};

use super::alerts::{Alert, STEP as KIND};
use crate::Result;
use crate::steps::{Cause, Step};
use crate::store::records;
use crate::time::rfc3339;

const PREFIX: &str = "alert:step:";

/// The alerts of steps that stand, by key.
pub(crate) fn standing(db: &Connection) -> Result<Vec<(String, Value)>> {
    records::alerts_under(db, PREFIX)
}

/// The key of a step's alert, which it keeps from the epoch in which it first shows.
fn key(step: &Step) -> String {
    let key = format!("{PREFIX}{}:{}", step.first_epoch, step.cause.token());
    if let Cause::Backend(_, Some(source)) = &step.cause { format!("{key}:{source}") } else { key }
}

/// Makes the confirmed alerts of one closed epoch those of its `steps`.
pub(crate) fn confirm(db: &Connection, epoch: i64, steps: &[Step], now: f64) -> Result<Vec<Alert>> {
    let mut old = standing(db)?;
    old.retain(|(known, alert)| {
        alert["epoch"] == epoch && alert["provisional"] == false
            || steps.iter().any(|step| key(step) == *known)
    });
    revise(db, old, steps, false, now)
}

/// Withdraws the confirmed alerts of the epochs that are not `kept`.
pub(crate) fn withdraw_outside(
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
pub(crate) fn revise(
    db: &Connection,
    mut old: Vec<(String, Value)>,
    steps: &[Step],
    provisional: bool,
    now: f64,
) -> Result<Vec<Alert>> {
    let mut lines = Vec::new();
    for step in steps {
        let key = key(step);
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

/// Whether the alert of `step` is among these, and no longer provisional.
pub(crate) fn is_confirmed(alerts: &[(String, Value)], step: &Step) -> bool {
    alerts.iter().any(|(known, alert)| *known == key(step) && alert["provisional"] == false)
}
