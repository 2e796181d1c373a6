//! What the step watch found in a whole replay.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

use crate::Name;
use crate::error::some_of;
use crate::steps::{Cause, Step};
use crate::stream::EpochRecord;

const STEPS_TOLD: usize = 5;

/// Runs of epochs, each as its first and last MJD.
#[derive(Default)]
struct Spells(Vec<[f64; 2]>);

impl Spells {
    fn add(&mut self, epoch: &EpochRecord) {
        match self.0.last_mut() {
            Some([_, end]) if *end == epoch.start_mjd.days() => *end = epoch.end_mjd.days(),
            _ => self.0.push([epoch.start_mjd.days(), epoch.end_mjd.days()]),
        }
    }

    fn text(&self) -> String {
        format!("MJD {}", some_of(self.0.iter().map(|[first, last]| format!("{first} to {last}"))))
    }
}

#[derive(Default)]
pub(super) struct WatchSummary {
    /// The epochs that could be looked at.
    epochs: usize,
    /// Without their surprises.
    steps: Vec<Step>,
    /// Those of the last epoch.
    provisional: Vec<Step>,
    outliers: usize,
    /// When each cause was seen to wander.
    wander: BTreeMap<Cause, Spells>,
    blind: Spells,
    /// The pulsars that went unwatched while others were watched.
    unwatched: BTreeSet<Name>,
}

impl WatchSummary {
    pub(super) fn note(&mut self, epoch: &EpochRecord) {
        let bare = |step: &Step| Step { surprises: Vec::new(), ..step.clone() };
        self.epochs += usize::from(epoch.clock_step_s.is_some());
        self.steps.extend(epoch.steps.iter().map(bare));
        self.provisional = epoch.provisional_steps.iter().map(bare).collect();
        self.outliers += epoch.outliers.len();
        epoch.wander.iter().for_each(|cause| self.wander.entry(cause.clone()).or_default().add(epoch));
        if epoch.is_blind() {
            self.blind.add(epoch);
        } else {
            self.unwatched.extend(epoch.unwatched.iter().cloned());
        }
    }

    /// Each is null where no epoch could be looked at.
    pub(super) fn figures(&self) -> impl Iterator<Item = (&'static str, Value)> {
        let rows = |steps: &[Step]| json!(steps.iter().map(Step::cells).collect::<Vec<_>>());
        let wander =
            self.wander.iter().map(|(cause, spells)| json!({ "kind": cause.kind(), "mjd": spells.0 }));
        let figures = [
            ("steps", rows(&self.steps)),
            ("provisional_steps", rows(&self.provisional)),
            ("outliers", json!(self.outliers)),
            ("wander", wander.collect()),
            ("blind_mjd", json!(self.blind.0)),
            ("unwatched", json!(self.unwatched)),
        ];
        figures.into_iter().map(|(key, value)| (key, if self.epochs > 0 { value } else { Value::Null }))
    }

    /// Labels, each with its text.
    pub(super) fn lines(&self) -> Vec<(&'static str, String)> {
        if self.epochs == 0 {
            let text = "not looked for: no pulsar has six earlier epochs within --step-window-days";
            return vec![("Steps", text.to_owned())];
        }
        let mut lines = Vec::new();
        let mut list = |label: &'static str, texts: Vec<String>| {
            let more = (texts.len() > STEPS_TOLD).then(|| format!("and {} more", texts.len() - STEPS_TOLD));
            let labels = std::iter::once(label).chain(std::iter::repeat(""));
            lines.extend(labels.zip(texts.into_iter().take(STEPS_TOLD).chain(more)));
        };
        list("Steps", self.steps.iter().map(Step::to_string).collect());
        let unconfirmed = |step: &Step| format!("if later observations agree, {step}");
        list("Provisional", self.provisional.iter().map(unconfirmed).collect());
        let outliers = format!("{}, which the watch leaves out and the modes do not", self.outliers);
        list("Outliers", (self.outliers > 0).then_some(outliers).into_iter().collect());
        let wander = self
            .wander
            .iter()
            .map(|(cause, spells)| format!("{cause} wanders, as seen in {}", spells.text()));
        list("Wander", wander.collect());
        let whole = format!(
            "the watch was blind in {}, after a gap: a step there or in the gap is missed",
            self.blind.text()
        );
        let some = format!(
            "after gaps of their own, the watch was blind for a while to {}",
            some_of(&self.unwatched)
        );
        let blind =
            [(!self.blind.0.is_empty()).then_some(whole), (!self.unwatched.is_empty()).then_some(some)];
        list("Blind", blind.into_iter().flatten().collect());
        lines
    }
}
