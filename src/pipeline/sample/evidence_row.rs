//! What one posterior found, in a few figures: a row of a server's evidence, or of `slices.csv`.

use serde::{Deserialize, Serialize};

use super::Summary;
use crate::stream::Cells;

/// A run that has not converged has no figures.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct EvidenceRow {
    pub(super) last_toa_mjd: Option<f64>,
    pulsars: usize,
    /// A free spectrum has none of these four.
    #[serde(rename = "log10_A")]
    log10_amplitude: Option<f64>,
    #[serde(rename = "log10_A_q05")]
    low: Option<f64>,
    #[serde(rename = "log10_A_q95")]
    high: Option<f64>,
    gamma: Option<f64>,
    snr: Option<f64>,
    undefended_snr: Option<f64>,
    /// Whether a common process is found. If not, the amplitude's 95 % point is a limit.
    common_process: Option<crate::posterior::Finding>,
    pub(super) trusted: bool,
}

impl EvidenceRow {
    pub(crate) fn new(summary: &Summary) -> Self {
        let row = Self { last_toa_mjd: summary.end_mjd, pulsars: summary.pulsars.len(), ..Self::default() };
        if summary.converged != Some(true) {
            return row;
        }
        let amplitude = summary.parameter("gw_log10_A");
        Self {
            log10_amplitude: amplitude.map(|one| one.q50),
            low: amplitude.map(|one| one.q05),
            high: amplitude.map(|one| one.q95),
            gamma: summary.parameter("gw_gamma").map(|one| one.q50).or(summary.settings.model.gamma),
            snr: Some(summary.optimal_statistic.snr),
            undefended_snr: summary.standard().map(|standard| standard.optimal_statistic.snr),
            common_process: summary.findings.as_ref().map(|findings| findings.common_process),
            trusted: summary.trusted,
            ..row
        }
    }

    /// Adds its cells to `row`.
    pub(crate) fn push(&self, mut row: Cells) -> Cells {
        row.number("last_toa_mjd", self.last_toa_mjd);
        row.integer("pulsars", self.pulsars);
        row.number("log10_A", self.log10_amplitude);
        row.number("log10_A_q05", self.low);
        row.number("log10_A_q95", self.high);
        row.number("gamma", self.gamma);
        row.number("snr", self.snr);
        row.number("undefended_snr", self.undefended_snr);
        row.text("common_process", self.common_process);
        row.text("trusted", Some(self.trusted));
        row
    }
}
