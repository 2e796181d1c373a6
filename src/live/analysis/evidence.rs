//! What each posterior found, in a few figures.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::error::is_grave;
use crate::stream::Cells;

/// A posterior needs an error whose fitted series is somewhere this many deviations from zero.
const NEEDED_SIGMA: f64 = 5.0;

/// One row of `/v1/evidence`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Evidence {
    pub(super) position: u64,
    pub(super) computed: String,
    last_toa_mjd: Option<f64>,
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
    /// False if any warning says that the result must not be used.
    trusted: bool,
}

impl Evidence {
    pub(super) fn of(summary: &Value, last_toa_mjd: Option<f64>) -> Self {
        let (amplitude, gamma) = (&summary["parameters"]["gw_log10_A"], &summary["parameters"]["gw_gamma"]);
        let mut warnings = summary["warnings"].as_array().into_iter().flatten().filter_map(Value::as_str);
        Self {
            last_toa_mjd,
            pulsars: summary["pulsars"].as_array().map_or(0, Vec::len),
            log10_amplitude: amplitude["q50"].as_f64(),
            low: amplitude["q05"].as_f64(),
            high: amplitude["q95"].as_f64(),
            gamma: gamma["q50"].as_f64().or(summary["settings"]["gamma"].as_f64()),
            snr: summary["optimal_statistic"]["snr"].as_f64(),
            undefended_snr: summary["undefended"]["snr"].as_f64(),
            trusted: summary["converged"] == true && !warnings.any(is_grave),
            ..Self::default()
        }
    }

    pub(crate) fn cells(&self) -> Cells {
        let mut row = Cells::default();
        row.integer("position", self.position);
        row.text("computed", Some(&self.computed));
        row.number("last_toa_mjd", self.last_toa_mjd);
        row.integer("pulsars", self.pulsars);
        row.number("log10_A", self.log10_amplitude);
        row.number("log10_A_q05", self.low);
        row.number("log10_A_q95", self.high);
        row.number("gamma", self.gamma);
        row.number("snr", self.snr);
        row.number("undefended_snr", self.undefended_snr);
        row.text("trusted", Some(self.trusted));
        row
    }
}

/// In words, the errors that a posterior needs, from its `errors.csv`.
pub(super) fn error_found(table: &str) -> Option<String> {
    let mut lines = table.lines().map(|line| line.split(',').collect::<Vec<_>>());
    let (header, rows): (_, Vec<_>) = (lines.next()?, lines.collect());
    let cell = |row: &[&str], name: &str| {
        row.get(header.iter().position(|known| *known == name)?)?.parse::<f64>().ok()
    };
    let clearest = |stems: &[&str], unit: &str| {
        let each = rows.iter().flat_map(|row| stems.iter().map(move |stem| (row, stem))).filter_map(
            |(row, stem)| {
                let (value, error) =
                    (cell(row, &format!("{stem}_{unit}"))?, cell(row, &format!("{stem}_error_{unit}"))?);
                Some((value.abs() / error, value.abs(), cell(row, "mjd")?))
            },
        );
        each.filter(|(sigmas, ..)| *sigmas > NEEDED_SIGMA).max_by(|a, b| a.0.total_cmp(&b.0))
    };
    let clock = clearest(&["clock"], "s").map(|(sigmas, size, mjd)| {
        format!("a clock error, of {:.0} ns at MJD {mjd:.0} ({sigmas:.1}σ)", 1e9 * size)
    });
    let ephemeris =
        clearest(&["ephemeris_x", "ephemeris_y", "ephemeris_z"], "m").map(|(sigmas, size, mjd)| {
            format!("an ephemeris error, of {size:.0} m at MJD {mjd:.0} ({sigmas:.1}σ)")
        });
    let found: Vec<_> = clock.into_iter().chain(ephemeris).collect();
    (!found.is_empty()).then(|| format!("the posterior needs {}", found.join(", and ")))
}
