//! The lines with which a replay closes.

mod changes;
mod watch;

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use serde_json::{Map, Value, json};

use self::changes::ChangeSummary;
use self::watch::WatchSummary;
use super::figures::shown;
use crate::Name;
use crate::pipeline::Run;
use crate::sky::Harmonic;
use crate::stream::{Counts, Record, Status, median};
use crate::time::Mjd;

#[derive(Default)]
pub(super) struct Summary {
    pulsars: BTreeSet<Name>,
    span: Option<(Mjd, Mjd)>,
    epochs: BTreeMap<Status, usize>,
    /// How many epochs saw each number of pulsars.
    observed: BTreeMap<usize, usize>,
    retained: Vec<f64>,
    worst: Option<(f64, (Harmonic, Harmonic), Mjd)>,
    members: usize,
    condition_number: Option<f64>,
    needed: usize,
    changes: ChangeSummary,
    watch: WatchSummary,
}

impl Summary {
    pub(super) fn note(&mut self, record: &Record) {
        let epoch = match record {
            Record::Epoch(epoch) => epoch,
            Record::Array(array) => {
                self.pulsars.insert(array.pulsar.clone());
                self.changes.note(array);
                return;
            }
        };
        self.span = Some((self.span.map_or(epoch.start_mjd, |(first, _)| first), epoch.end_mjd));
        *self.epochs.entry(epoch.status).or_default() += 1;
        *self.observed.entry(epoch.observations.len()).or_default() += 1;
        (self.members, self.condition_number) = (epoch.members.len(), epoch.array_metrics.condition_number);
        self.needed = epoch.harmonics.count();
        self.changes.note_epoch(epoch);
        self.watch.note(epoch);
        self.retained.extend(epoch.metrics.signal_retained.filter(|_| epoch.status == Status::Ok));
        if let Some((coupling, pair)) = epoch.metrics.max_coupling.zip(epoch.metrics.max_coupling_pair)
            && epoch.cleaned.is_some()
            && self.worst.is_none_or(|(worst, ..)| coupling > worst)
        {
            self.worst = Some((coupling, pair, epoch.start_mjd));
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.span.is_none()
    }

    /// What `text` says.
    pub(super) fn figures(&self, run: &Run, folder: Option<&Path>) -> Value {
        let by_status =
            Status::ALL.map(|status| (status.to_string(), json!(self.epochs.get(&status).unwrap_or(&0))));
        let mut figures = json!({
            "pulsars": self.pulsars.len(),
            "members": self.members,
            "condition_number": self.condition_number,
            "start_mjd": self.span.map(|(first, _)| first.days()),
            "end_mjd": self.span.map(|(_, last)| last.days()),
            "counts": run.counts,
            "epochs": self.epochs.values().sum::<usize>(),
            "epoch_days": run.registry.settings.epoch_days,
            "epochs_by_status": Map::from_iter(by_status),
            "worst_coupling": self.worst.map(|(value, (nuisance, quadrupole), mjd)| {
                json!({ "value": value, "pair": format!("{nuisance} {quadrupole}"), "start_mjd": mjd.days() })
            }),
            "median_signal_retained": median(self.retained.clone()),
            "largest_changes": self.changes.figures(),
            "warnings": run.messages(),
            "out": shown(folder),
        });
        self.watch.figures().for_each(|(key, value)| figures[key] = value);
        figures
    }

    pub(super) fn text(&self, run: &Run, folder: Option<&Path>) -> String {
        let mut lines = Vec::new();
        let mut line = |label: &str, text: String| lines.push(format!("{label:<16}{text}"));
        let condition = self
            .condition_number
            .map_or(String::new(), |number| format!(", with condition number {number:.1}"));
        line(
            "Pulsars",
            format!("{}; {} are members at the end{condition}", self.pulsars.len(), self.members),
        );
        if let Some((first, last)) = self.span {
            line("Span", format!("MJD {first} to {last} ({:.1} to {:.1})", first.year(), last.year()));
        }
        line("Events", counts_text(&run.counts));
        let count = |status| self.epochs.get(&status).copied().unwrap_or(0);
        let (total, days) = (self.epochs.values().sum::<usize>(), run.registry.settings.epoch_days);
        let by_status = Status::ALL.map(|status| format!("{} {status}", count(status)));
        line("Epochs", format!("{total} of {days} days: {}", by_status.join(", ")));
        if let Some((coupling, (nuisance, quadrupole), mjd)) = self.worst {
            let year = mjd.year();
            line(
                "Worst coupling",
                format!(
                    "{coupling:.3}, of {nuisance} with {quadrupole}, in the epoch from MJD {mjd} ({year:.1})"
                ),
            );
        }
        if let Some(retained) = median(self.retained.clone()) {
            line(
                "Signal retained",
                format!("{:.0} % of quadrupole power in the median epoch", 100.0 * retained),
            );
        }
        self.changes.lines().for_each(|(label, text)| line(label, text));
        if !run.registry.settings.no_steps {
            self.watch.lines().into_iter().for_each(|(label, text)| line(label, text));
        }
        if 2 * count(Status::Underdetermined) > total - count(Status::Empty) {
            line("Advice", format!("most epochs are underdetermined: {}", self.advice()));
        }
        if let Some(folder) = folder {
            line("Written to", folder.display().to_string());
        }
        lines.join("\n")
    }

    fn advice(&self) -> String {
        let needed = self.needed;
        let lower = if needed > 9 { ", or lower --lmax" } else { "" };
        let seen = |range: std::ops::Range<usize>| {
            self.observed.range(range).map(|(_, epochs)| epochs).sum::<usize>()
        };
        if self.pulsars.len() < needed {
            format!(
                "the harmonics need {needed} pulsars, and there are {}. Add pulsars{lower}",
                self.pulsars.len()
            )
        } else if seen(1..needed) < seen(needed..usize::MAX) {
            "the pulsars lie too nearly on one curve on the sky. Add some away from it".to_owned()
        } else {
            format!(
                "each needs {needed} pulsars observed in it. Raise --epoch-days{lower}; `ptamodes plan` compares lengths"
            )
        }
    }
}

pub(super) fn counts_text(counts: &Counts) -> String {
    let others = [
        (counts.repeated, "repeated"),
        (counts.excluded, "excluded"),
        (counts.withdrawn, "withdrawn"),
        (counts.refused, "refused"),
    ];
    let others =
        others.iter().filter(|(count, _)| *count > 0).map(|(count, fate)| format!(", {count} {fate}"));
    format!("{} used{}", counts.used, others.collect::<String>())
}
