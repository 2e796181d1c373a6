//! What stands for the timing model of residuals that come with no design matrix.

use std::collections::{BTreeMap, BTreeSet};
use std::f64::consts::TAU;

use super::{Column, Design, Toa};
use crate::time::YEAR_DAYS;

/// A DMX window is in the observatory's time, and a residual's may be the barycentre's: up to nine minutes off.
const WINDOW_MARGIN_DAYS: f64 = 0.01;
/// Radio frequencies further apart than this ratio are in several bands.
const ONE_BAND: f64 = 1.5;

crate::word_enum! {
    /// Where a pulsar's timing model comes from.
    pub enum TimingModel as "timing_model" {
        /// Its design matrix, with the quadratic if that lacks it; else inferred, if its par file is among the inputs;
        /// else the quadratic.
        #[default]
        Auto = "auto",
        /// Its design matrix as it stands. A pulsar without one is refused.
        Given = "given",
        /// Spin, position, proper motion, parallax, jumps, dispersion and the orbit, as functions of time and frequency.
        Inferred = "inferred",
        /// 1, t and t².
        Quadratic = "quadratic",
    }
}

/// What a par file tells of the parameters that were fitted.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Hints {
    /// The first and last MJD of each DMX window.
    pub(crate) windows: Vec<(f64, f64)>,
    pub(crate) orbit_days: Option<f64>,
}

impl Hints {
    /// With windows of this length in place of its own, each from the first of `rows` that is past the last.
    pub(crate) fn with_windows(mut self, days: f64, toas: &[Toa], rows: &[usize]) -> Self {
        self.windows.clear();
        for mjd in rows.iter().map(|&row| toas[row].mjd.days()) {
            match self.windows.last_mut() {
                Some((first, last)) if mjd - *first < days => *last = mjd,
                _ => self.windows.push((mjd, mjd)),
            }
        }
        self
    }

    /// The window that is nearest to `mjd`, if it is within the margin.
    fn window(&self, mjd: f64) -> Option<usize> {
        let distances = self.windows.iter().map(|(first, last)| (first - mjd).max(mjd - last).max(0.0));
        let nearest = distances.enumerate().min_by(|a, b| a.1.total_cmp(&b.1));
        nearest.filter(|(_, days)| *days <= WINDOW_MARGIN_DAYS).map(|(place, _)| place)
    }
}

impl Design {
    /// The quadratic on these `rows` of `toas`; and with `hints`, the rest of an inferred model.
    pub(crate) fn standing_in(toas: &[Toa], rows: &[usize], hints: Option<&Hints>) -> Self {
        let mut design = Self::quadratic(toas, rows);
        let Some(hints) = hints else { return design };
        let middle = toas[rows[rows.len() / 2]].mjd;
        let days = |toa: &Toa| toa.mjd.days_since(middle);
        let mut add = |name: String, rows: &[usize], value: &dyn Fn(&Toa) -> f64| {
            let entries = rows.iter().map(|&row| (row, value(&toas[row])));
            design.columns.push(Column::sparse(name.into(), entries));
        };

        // Position and proper motion, and parallax; the orbit's size and phase, their drifts, and its eccentricity.
        for (cycle, period_days) in [("year", Some(YEAR_DAYS)), ("orbit", hints.orbit_days)] {
            let Some(period_days) = period_days else { continue };
            for (harmonic, power) in [(1.0, 0), (1.0, 1), (2.0, 0)] {
                for (name, wave) in [("sin", f64::sin as fn(f64) -> f64), ("cos", f64::cos)] {
                    let value =
                        |toa: &Toa| days(toa).powi(power) * wave(TAU * harmonic * days(toa) / period_days);
                    add(format!("{cycle}_{name}{harmonic}_t{power}"), rows, &value);
                }
            }
        }
        let backends: BTreeSet<_> = rows.iter().map(|&row| toas[row].arrival().backend).collect();
        for backend in backends.into_iter().skip(1) {
            add(format!("JUMP_{backend}"), rows, &|toa| f64::from(toa.arrival().backend == backend));
        }

        let gigahertz = |toa: &Toa| toa.arrival().freq_mhz / 1e3;
        let tuned: Vec<_> = rows.iter().copied().filter(|&row| gigahertz(&toas[row]).is_finite()).collect();
        if tuned.iter().all(|&row| gigahertz(&toas[row]) == gigahertz(&toas[tuned[0]])) {
            return design;
        }
        for power in 0..3 {
            add(format!("DM{power}"), &tuned, &|toa| days(toa).powi(power) / gigahertz(toa).powi(2));
            add(format!("FD{}", power + 1), &tuned, &|toa| gigahertz(toa).ln().powi(power + 1));
        }
        let mut windows: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
        for &row in &tuned {
            hints
                .window(toas[row].mjd.days())
                .into_iter()
                .for_each(|place| windows.entry(place).or_default().push(row));
        }
        for (place, rows) in windows {
            add(format!("DMX_{:04}", place + 1), &rows, &|toa| gigahertz(toa).powi(-2));
        }
        design
    }
}

impl Toa {
    /// Whether the radio frequencies of `toas` are in more than one band.
    pub(crate) fn in_several_bands<'a>(toas: impl Iterator<Item = &'a Self>) -> bool {
        let finite = toas.map(|toa| toa.arrival().freq_mhz).filter(|freq_mhz| freq_mhz.is_finite());
        let (low, high) = finite.fold((f64::MAX, 0.0), |(low, high), next| (next.min(low), next.max(high)));
        high / low > ONE_BAND
    }
}
