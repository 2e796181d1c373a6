//! What an operator should be told of.

use std::ops::RangeInclusive;

use rusqlite::Connection;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::coupling::Estimate;
use crate::steps::Cause;
use crate::store::{VITALS, records};
use crate::stream::{EpochRecord, Grid, Settings, median};
use crate::time::rfc3339;
use crate::{Name, Result};

pub(crate) const STEP: &str = "step";
pub(crate) const KINDS: [&str; 15] = [
    "condition",
    "too_few_pulsars",
    "drift",
    "clock_jump",
    "ephemeris_jump",
    "blind",
    "wander",
    "silent_source",
    "set_aside",
    "messages_lost",
    "stream_replaced",
    "change_withdrawn",
    "noise_model",
    "error_found",
    STEP,
];
/// How many of those, from the first, are about one epoch.
const OF_EPOCHS: usize = 7;

/// A jump is judged against the estimates in this many epochs before it, of which five must exist.
pub(super) const RECENT_EPOCHS: i64 = 12;
const FEWEST_RECENT: usize = 5;
/// A Gaussian's standard deviation over its median absolute deviation.
const SIGMA_PER_MAD: f64 = 1.4826;

/// When to raise alerts.
#[derive(Clone, Debug, clap::Args)]
#[command(next_help_heading = "Alerts")]
pub(crate) struct Thresholds {
    /// Alert when an epoch's condition number passes this [default: --max-condition]
    #[arg(long, value_name = "RATIO", value_parser = positive)]
    alert_condition: Option<f64>,
    /// Alert when the array's K changes by more than this in one epoch
    #[arg(long, default_value_t = 1.0, value_name = "NORM", value_parser = positive)]
    alert_drift: f64,
    /// Alert when fewer pulsars than this are observed in an epoch [default: the number of harmonics]
    #[arg(long, value_name = "N")]
    alert_min_pulsars: Option<usize>,
    /// Alert when the clock or ephemeris estimate jumps by this many times its recent scatter
    #[arg(long, default_value_t = 5.0, value_name = "SIGMA", value_parser = positive)]
    alert_jump_sigma: f64,
}

pub(crate) fn positive(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|value| *value > 0.0).ok_or("give a positive number")
}

/// An alert that has been stored, and is to be logged once that is committed.
pub(crate) struct Alert(pub(crate) String);

impl Alert {
    fn of(alert: &Value, change: &str) -> Self {
        let [kind, message] = ["kind", "message"].map(|key| alert[key].as_str().unwrap_or_default());
        Self(format!("alert {kind}{change}: {message}"))
    }
}

/// What later epochs' alerts need of one epoch.
#[derive(Default, Serialize, Deserialize)]
struct Vitals {
    ill_conditioned: bool,
    too_few: bool,
    blind: bool,
    /// The causes that wander.
    wander: Vec<Cause>,
    /// The clock error, and the ephemeris error's x, y and z.
    estimates: Option<[f64; 4]>,
    /// Whether each of those stood out from the epochs before.
    jumped: [bool; 4],
}

impl Thresholds {
    /// Raises or withdraws one epoch's alerts, and says whether later ones may have changed. A state that lasts is
    /// told of once, when it begins.
    pub(crate) fn judge(
        &self,
        db: &Connection,
        record: &EpochRecord,
        settings: &Settings,
        now: f64,
    ) -> Result<(Vec<Alert>, bool)> {
        let (limit, fewest) = (
            self.alert_condition.unwrap_or(settings.max_condition),
            self.alert_min_pulsars.unwrap_or(record.harmonics.count()),
        );
        let (seen, condition) = (record.observations.len(), record.metrics.condition_number);
        let estimates = record.cleaned.as_ref().map(|cleaned| {
            [cleaned.clock_s, cleaned.ephemeris_m[0], cleaned.ephemeris_m[1], cleaned.ephemeris_m[2]]
        });
        let recent = (1..=RECENT_EPOCHS)
            .map(|back| Ok(VITALS.get(db, record.epoch - back)?.unwrap_or_default()))
            .collect::<Result<Vec<Vitals>>>()?;
        let jumps = [0, 1, 2, 3].map(|part| {
            self.jump(
                estimates?[part],
                recent.iter().filter_map(|vitals| Some(vitals.estimates?[part])).collect(),
            )
        });
        let vitals = Vitals {
            jumped: jumps.map(|jump| jump.is_some()),
            ill_conditioned: condition
                .map_or(seen >= record.harmonics.count(), |condition| condition > limit),
            too_few: seen < fewest,
            blind: record.is_blind(),
            wander: record.wander.clone(),
            estimates: estimates.map(|estimates| estimates.map(|estimate| estimate.value)),
        };
        let differs = VITALS.put(db, record.epoch, &vitals)?;
        // The median lags a step by half of its epochs, each of which stands out from it.
        let jump = |part: usize| {
            let (step, sigmas) = jumps[part]?;
            let here = estimates?[part].value;
            let earlier =
                recent.iter().filter_map(|vitals| Some((vitals.estimates?[part], vitals.jumped[part])));
            let mut alike = earlier.take_while(|(value, _)| (here - value) / step < 0.5);
            (!alike.any(|(_, jumped)| jumped)).then_some((step, sigmas))
        };
        // Wander near its threshold comes and goes, and is no news each time.
        let is_new = |cause: &&Cause| recent.iter().all(|vitals| !vitals.wander.contains(cause));
        let wander = record.wander.iter().filter(is_new);
        let wander: Vec<_> =
            wander.map(|cause| format!("{cause} wanders from what the pulsars' pasts predict")).collect();
        let findings: [_; OF_EPOCHS] = [
            (vitals.ill_conditioned && !recent[0].ill_conditioned)
                .then(|| format!("the condition number is {:.3e}, past {limit:e}", condition.unwrap_or(f64::INFINITY))),
            (vitals.too_few && !recent[0].too_few).then(|| format!("{seen} pulsars were observed, fewer than {fewest}")),
            record.drift.filter(|drift| *drift > self.alert_drift).map(|drift| format!("the array's K drifted by {drift:.3}, past {}", self.alert_drift)),
            jump(0).map(|(step, sigmas)| format!("the clock estimate jumped by {:.3} µs, {sigmas:.1} times its scatter", step * 1e6)),
            (1..4).zip(['x', 'y', 'z']).find_map(|(part, axis)| {
                jump(part).map(|(step, sigmas)| format!("the ephemeris estimate jumped by {step:.0} m in {axis}, {sigmas:.1} times its scatter"))
            }),
            (vitals.blind && recent.iter().all(|vitals| !vitals.blind))
                .then(|| "a gap has left the step watch blind, until most pulsars have six epochs again".to_owned()),
            (!wander.is_empty()).then(|| wander.join("; ")),
        ];
        let mut alerts = Vec::new();
        for (kind, finding) in KINDS.into_iter().zip(findings) {
            let alert = finding.map(|finding| {
                let message = format!("epoch {} (MJD {}): {finding}", record.epoch, record.start_mjd);
                describe(kind, message, (Some(record), None), now)
            });
            alerts.extend(revise(db, &format!("alert:{kind}:{}", record.start_mjd), alert)?);
        }
        Ok((alerts, differs))
    }

    /// The step from the recent median, and its size against their scatter and its own error.
    fn jump(&self, estimate: Estimate, recent: Vec<f64>) -> Option<(f64, f64)> {
        let centre = median(recent.clone()).filter(|_| recent.len() >= FEWEST_RECENT)?;
        let scatter = SIGMA_PER_MAD * median(recent.iter().map(|value| (value - centre).abs()).collect())?;
        let step = estimate.value - centre;
        Some((step, step.abs() / scatter.hypot(estimate.error)))
            .filter(|(_, sigmas)| *sigmas > self.alert_jump_sigma)
    }
}

pub(crate) fn silent_source(
    db: &Connection,
    source: &Name,
    last_seen: f64,
    now: f64,
) -> Result<Option<Alert>> {
    let since = rfc3339(last_seen);
    let message = format!("source {source:?} has been silent since {since}, and no longer holds epochs open");
    raise(db, "silent_source", &format!("{source}:{since}"), message, Some(source), now)
}

/// An alert about the server's own running, raised once for each `occasion`.
pub(crate) fn notice(
    db: &Connection,
    kind: &str,
    occasion: &str,
    message: String,
    now: f64,
) -> Result<Option<Alert>> {
    raise(db, kind, occasion, message, None, now)
}

fn raise(
    db: &Connection,
    kind: &str,
    occasion: &str,
    message: String,
    source: Option<&Name>,
    now: f64,
) -> Result<Option<Alert>> {
    let alert = describe(kind, message, (None, source), now);
    Ok(records::add_alert(db, &format!("alert:{kind}:{occasion}"), &alert)?.then(|| Alert::of(&alert, "")))
}

/// Keeps an alert of `kind` standing for as long as there is a `finding`. Each new one is for its own `occasion`.
pub(crate) fn while_found(
    db: &Connection,
    kind: &str,
    occasion: &str,
    finding: Option<String>,
    now: f64,
) -> Result<Option<Alert>> {
    let prefix = format!("alert:{kind}:");
    let key = records::alerts_under(db, &prefix)?.pop().map_or_else(|| prefix + occasion, |(key, _)| key);
    revise(db, &key, finding.map(|message| describe(kind, message, (None, None), now)))
}

/// Withdraws the alerts of epochs that are not `kept`, or that were of another grid.
pub(super) fn withdraw_outside(
    db: &Connection,
    kept: Option<RangeInclusive<i64>>,
    grid: &Grid,
) -> Result<Vec<Alert>> {
    let mut withdrawn = Vec::new();
    for kind in &KINDS[..OF_EPOCHS] {
        for (key, alert) in records::alerts_under(db, &format!("alert:{kind}:"))? {
            let epoch = alert["epoch"]
                .as_i64()
                .filter(|epoch| kept.as_ref().is_some_and(|kept| kept.contains(epoch)));
            if epoch.is_none_or(|epoch| key != format!("alert:{kind}:{}", grid.start(epoch))) {
                withdrawn.extend(revise(db, &key, None)?);
            }
        }
    }
    Ok(withdrawn)
}

/// Makes `alert` the one under `key`. Only its start and its end are logged.
fn revise(db: &Connection, key: &str, alert: Option<Value>) -> Result<Option<Alert>> {
    match (records::alert(db, key)?, alert) {
        (None, None) => Ok(None),
        (None, Some(new)) => records::revise_alert(db, key, Some(&new)).map(|()| Some(Alert::of(&new, ""))),
        (Some(old), None) => {
            records::revise_alert(db, key, None).map(|()| Some(Alert::of(&old, " withdrawn")))
        }
        (Some(old), Some(mut new)) => {
            new["time"] = old["time"].clone();
            records::revise_alert(db, key, Some(&new)).map(|()| None)
        }
    }
}

fn describe(
    kind: &str,
    message: String,
    (epoch, source): (Option<&EpochRecord>, Option<&Name>),
    now: f64,
) -> Value {
    json!({
        "type": "alert",
        "kind": kind,
        "message": message,
        "epoch": epoch.map(|record| record.epoch),
        "mjd": epoch.map(|record| record.start_mjd.days()),
        "source": source,
        "time": rfc3339(now),
    })
}
