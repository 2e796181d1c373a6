//! The folders that the commands write, so that a later run does not take their files for its inputs.

use std::path::Path;

use super::run_dir;

pub(crate) const SUMMARY: &str = "summary.json";
pub(crate) const PLAN: &str = "plan.json";
/// The files of a posterior.
pub(crate) const OF_POSTERIOR: &[&str] =
    &[SUMMARY, "pairs.csv", "errors.csv", "report.html", "draws.csv", "chain_1.txt", "pars.txt"];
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
    kinds
        .filter(|names| names[..2].iter().all(|name| folder.join(name).is_file()))
        .flatten()
        .copied()
        .collect()
}
