//! The folders that the commands write, so that a later run does not take their files for its inputs.

use std::path::Path;

use serde_json::Value;

use super::run_dir;
use crate::formats::files::hash::sha256;

pub(crate) const SUMMARY: &str = "summary.json";
pub(crate) const PLAN: &str = "plan.json";
/// The files of any posterior, but for its statistics.
pub(crate) const OF_POSTERIOR: &[&str] =
    &[SUMMARY, "pairs.csv", "errors.csv", "report.html", "draws.csv", "chain_1.txt", "pars.txt", FIGURES];
pub(crate) const FIGURES: &str = "figures.json";
pub(crate) const STATISTICS: &str = "statistics.npz";
/// Those of a free spectrum.
pub(crate) const OF_CEFFYL: [&str; 6] = [
    "ceffyl/density.npy",
    "ceffyl/log10rhogrid.npy",
    "ceffyl/freqs.npy",
    "ceffyl/bandwidths.npy",
    "ceffyl/log10rholabels.txt",
    "ceffyl/pulsar_list.txt",
];
pub(crate) const OF_CHECKS: [&str; 6] =
    ["ladder.csv", "pulsars.csv", "nulls.csv", "multipoles.csv", "correlations.csv", "slices.csv"];
/// The files of a fit of the noise, but for its statistics, which are there to be read.
pub(crate) const OF_NOISE: &[&str] =
    &["parameters.csv", "terms.csv", NOISE, FIT, DRAWS, "outliers.csv", "report.html"];
pub(crate) const NOISE: &str = "noise.json";
pub(crate) const FIT: &str = "fit.json";
pub(crate) const DRAWS: &str = "draws";
const OF_PLAN: &[&str] =
    &[PLAN, "plan.html", "additions.csv", "drops.csv", "time_split.csv", "epoch_lengths.csv", "sky.csv"];

/// The names of the files in `folder` that an earlier command may have written. Each kind of folder is known by two
/// files that it always has.
pub(crate) fn outputs_in(folder: &Path) -> Vec<&'static str> {
    let kinds = [run_dir::FILES, OF_POSTERIOR, OF_PLAN, OF_NOISE].into_iter();
    let mut names: Vec<_> = kinds
        .filter(|names| names[..2].iter().all(|name| folder.join(name).is_file()))
        .flatten()
        .copied()
        .collect();
    if names.contains(&SUMMARY) {
        let done = summary_in(folder)["checks"]["done"].take();
        let is_done = |name: &&str| {
            done.as_array()
                .is_some_and(|all| all.iter().any(|check| check.as_str() == name.strip_suffix(".csv")))
        };
        names.extend(OF_CHECKS.into_iter().filter(is_done).chain(OF_CEFFYL));
    }
    names
}

/// Whether this is the copy that a posterior keeps of its statistics.
pub(crate) fn is_kept_statistics(path: &Path) -> bool {
    let kept = path.parent().map_or(Value::Null, |folder| summary_in(folder)["statistics"].take());
    path.file_name().is_some_and(|name| kept["file"].as_str() == name.to_str())
        && std::fs::read(path).is_ok_and(|bytes| kept["sha256"] == sha256(&bytes))
}

/// An empty object where there is none.
fn summary_in(folder: &Path) -> Value {
    let read = std::fs::read(folder.join(SUMMARY)).ok().and_then(|bytes| serde_json::from_slice(&bytes).ok());
    read.filter(|summary: &Value| summary["checks"].is_object())
        .unwrap_or_else(|| Value::Object(Default::default()))
}
