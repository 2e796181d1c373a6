//! What an operator should be told of.

use rusqlite::Connection;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::rfc3339;
use super::store::{VITALS, records};
use crate::coupling::Estimate;
use crate::stream::{EpochRecord, Settings, median};
use crate::{Name, Result};

pub(super) const STEP: &str = "step";
pub(super) const KINDS: [&str; 11] = [
    "condition",
    "too_few_pulsars",
    "drift",
    "clock_jump",
    "ephemeris_jump",
    "silent_source",
    "set_aside",
    "messages_lost",
    "stream_replaced",
    "change_withdrawn",
    STEP,
];

/// A jump is judged against the estimates in this many epochs before it, of which five must exist.
const RECENT_EPOCHS: i64 = 12;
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
pub(super) struct Alert(pub(super) String);

/// What later epochs' alerts need of one epoch.
#[derive(Default, Serialize, Deserialize)]
struct Vitals {
    ill_conditioned: bool,
    too_few: bool,
    /// The clock error, and the ephemeris error's x, y and z.
    estimates: Option<[f64; 4]>,
}

impl Thresholds {
    /// Raises one epoch's alerts. A state that lasts is told of once, when it begins.
    pub(super) fn judge(
        &self,
        db: &Connection,
        record: &EpochRecord,
        settings: &Settings,
        now: f64,
    ) -> Result<Vec<Alert>> {
        let (limit, fewest) = (
            self.alert_condition.unwrap_or(settings.max_condition),
            self.alert_min_pulsars.unwrap_or(record.harmonics.count()),
        );
        let (seen, condition) = (record.observations.len(), record.metrics.condition_number);
        let estimates = record.cleaned.as_ref().map(|cleaned| {
            [cleaned.clock_s, cleaned.ephemeris_m[0], cleaned.ephemeris_m[1], cleaned.ephemeris_m[2]]
        });
        let vitals = Vitals {
            ill_conditioned: condition
                .map_or(seen >= record.harmonics.count(), |condition| condition > limit),
            too_few: seen < fewest,
            estimates: estimates.map(|estimates| estimates.map(|estimate| estimate.value)),
        };
        VITALS.put(db, record.epoch, &vitals)?;
        let recent = (1..=RECENT_EPOCHS)
            .map(|back| Ok(VITALS.get(db, record.epoch - back)?.unwrap_or_default()))
            .collect::<Result<Vec<Vitals>>>()?;
        let jump = |part: usize| {
            self.jump(
                estimates?[part],
                recent.iter().filter_map(|vitals| Some(vitals.estimates?[part])).collect(),
            )
        };
        let findings = [
            (vitals.ill_conditioned && !recent[0].ill_conditioned)
                .then(|| format!("the condition number is {:.3e}, past {limit:e}", condition.unwrap_or(f64::INFINITY))),
            (vitals.too_few && !recent[0].too_few).then(|| format!("{seen} pulsars were observed, fewer than {fewest}")),
            record.drift.filter(|drift| *drift > self.alert_drift).map(|drift| format!("the array's K drifted by {drift:.3}, past {}", self.alert_drift)),
            jump(0).map(|(step, sigmas)| format!("the clock estimate jumped by {:.3} µs, {sigmas:.1} times its scatter", step * 1e6)),
            (1..4).zip(['x', 'y', 'z']).find_map(|(part, axis)| {
                jump(part).map(|(step, sigmas)| format!("the ephemeris estimate jumped by {step:.0} m in {axis}, {sigmas:.1} times its scatter"))
            }),
        ];
        let mut alerts = Vec::new();
        for (kind, finding) in KINDS.into_iter().zip(findings) {
            let Some(finding) = finding else { continue };
            let message = format!("epoch {} (MJD {}): {finding}", record.epoch, record.start_mjd);
            alerts.extend(raise(
                db,
                kind,
                &record.start_mjd.to_string(),
                message,
                (Some(record), None),
                now,
            )?);
        }
        Ok(alerts)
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

pub(super) fn silent_source(
    db: &Connection,
    source: &Name,
    last_seen: f64,
    now: f64,
) -> Result<Option<Alert>> {
    let since = rfc3339(last_seen);
    let message = format!("source {source:?} has been silent since {since}, and no longer holds epochs open");
    raise(db, "silent_source", &format!("{source}:{since}"), message, (None, Some(source)), now)
}

/// An alert about the server's own running, raised once for each `occasion`.
pub(super) fn notice(
    db: &Connection,
    kind: &str,
    occasion: &str,
    message: String,
    now: f64,
) -> Result<Option<Alert>> {
    raise(db, kind, occasion, message, (None, None), now)
}

fn raise(
    db: &Connection,
    kind: &str,
    occasion: &str,
    message: String,
    (epoch, source): (Option<&EpochRecord>, Option<&Name>),
    now: f64,
) -> Result<Option<Alert>> {
    let alert = json!({
        "type": "alert",
        "kind": kind,
        "message": message,
        "epoch": epoch.map(|record| record.epoch),
        "mjd": epoch.map(|record| record.start_mjd.days()),
        "source": source,
        "time": rfc3339(now),
    });
    Ok(records::add_alert(db, &format!("alert:{kind}:{occasion}"), &alert)?
        .then(|| Alert(format!("alert {kind}: {message}"))))
}
