//! The joins and leaves that moved the signal retained most.

use serde_json::{Value, json};

use crate::Name;
use crate::stream::{ArrayRecord, Change, EpochRecord};
use crate::time::Mjd;

const LISTED: usize = 3;

struct Ranked {
    pulsar: Name,
    change: Change,
    /// Whether a join found the pulsar a member already.
    is_revision: bool,
    mjd: Mjd,
    before: f64,
    effect: f64,
}

/// The report ranks by the same rule: see `rankedChanges` in `report/page/drift.js`.
#[derive(Default)]
pub(super) struct ChangeSummary {
    /// Whether an epoch has ended with K regular. The joins until then would dwarf all later ones.
    is_founded: bool,
    members: usize,
    largest: Vec<Ranked>,
}

impl ChangeSummary {
    pub(super) fn note_epoch(&mut self, epoch: &EpochRecord) {
        self.is_founded |= epoch.array_metrics.condition_number.is_some();
    }

    pub(super) fn note(&mut self, record: &ArrayRecord) {
        let is_revision = std::mem::replace(&mut self.members, record.members.len()) == record.members.len();
        let known = record.metrics_before.signal_retained.zip(record.signal_retained_effect());
        if let Some((before, effect)) = known.filter(|_| self.is_founded) {
            let (pulsar, change, mjd) = (record.pulsar.clone(), record.change, record.mjd);
            let place = self.largest.partition_point(|other| other.effect.abs() >= effect.abs());
            self.largest.insert(place, Ranked { pulsar, change, is_revision, mjd, before, effect });
            self.largest.truncate(LISTED);
        }
    }

    pub(super) fn figures(&self) -> Value {
        let figures = |one: &Ranked| {
            json!({
                "pulsar": one.pulsar,
                "change": one.change.to_string(),
                "mjd": one.mjd.days(),
                "signal_retained_before": one.before,
                "signal_retained_effect": one.effect,
            })
        };
        self.largest.iter().map(figures).collect()
    }

    pub(super) fn lines(&self) -> impl Iterator<Item = (&'static str, String)> {
        self.largest.iter().enumerate().map(|(place, one)| {
            let verb = match one.change {
                Change::Leave => "left",
                Change::Join if one.is_revision => "took a new weight or position",
                Change::Join => "joined",
            };
            let text = format!(
                "{} {verb} at MJD {:.1}: {:+.1} points of signal retained, from {:.1} %",
                one.pulsar,
                one.mjd.days(),
                // Adding zero drops the sign of an effect that rounds to nothing.
                (1000.0 * one.effect).round() / 10.0 + 0.0,
                100.0 * one.before
            );
            (if place == 0 { "Largest changes" } else { "" }, text)
        })
    }
}
