//! TOAs that all the others do not predict.

use faer::Mat;
use serde::{Deserialize, Serialize};

use super::problem::{Problem, Solved};
use crate::Name;
use crate::timing::{Column, Design, Series};

/// How far out a TOA must be to be listed.
pub(super) const LISTED_SIGMA: f64 = 5.0;
/// A TOA is looked at closely if it is this far out under the white noise alone, up to this many of them.
const SUSPECTS: (f64, usize) = (2.0, 2000);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Outlier {
    pub(crate) mjd: f64,
    pub(crate) freq_mhz: Option<f64>,
    pub(crate) backend: Option<Name>,
    /// How far it is from what the others predict: in seconds, and over the error of that.
    pub(crate) offset_s: f64,
    pub(crate) sigma: f64,
    /// Whether it was left out of the fit.
    pub(crate) clipped: bool,
}

/// The rows that are more than `sigma` out. The offset of TOA i is (C⁻¹r)ᵢ / (C⁻¹)ᵢᵢ.
pub(super) fn find(problem: &Problem, solved: &Solved, sigma: f64) -> Vec<(usize, Outlier)> {
    let (white, columns) = (&solved.white, &problem.columns);
    let projections = white.solve(&solved.unexplained_s(columns));
    let mut suspects = Vec::new();
    for (place, observation) in problem.observations.all.iter().enumerate() {
        for (own, row) in observation.rows.clone().enumerate().filter(|(_, row)| !problem.absorbed[*row]) {
            let groups = problem.observations.groups[observation.groups.clone()].iter();
            let plain = white.weights[row]
                - groups.map(|group| white.patterns[group.places.start + own].powi(2)).sum::<f64>();
            suspects.push((projections[row].abs() / plain.sqrt(), place, row, plain));
        }
    }
    suspects.retain(|suspect| suspect.0 > SUSPECTS.0);
    suspects.sort_by(|a, b| b.0.total_cmp(&a.0));
    suspects.truncate(SUSPECTS.1);
    suspects.sort_by_key(|suspect| suspect.2);
    let mut crossed = Mat::zeros(columns.len(), suspects.len());
    for (column, &(_, place, row, _)) in suspects.iter().enumerate() {
        let observation = &problem.observations.all[place];
        let mut unit: Vec<_> = observation.rows.clone().map(|other| f64::from(other == row)).collect();
        white.solve_within(observation, &mut unit, &mut Vec::new());
        columns.add_crossed(place..place + 1, &unit, crossed.col_as_slice_mut(column));
    }
    let whitened = solved.factor.whiten(crossed);
    let each = suspects.into_iter().zip(whitened.col_iter()).map(|((_, _, row, plain), whitened)| {
        let (information, toa) =
            ((plain - whitened.squared_norm_l2()).max(1e-9 * plain), &problem.series.toas[row]);
        let (offset_s, sigma) = (projections[row] / information, projections[row] / information.sqrt());
        (
            row,
            Outlier {
                mjd: toa.mjd.days(),
                freq_mhz: toa.freq_mhz,
                backend: toa.backend.clone(),
                offset_s,
                sigma,
                clipped: false,
            },
        )
    });
    each.filter(|(_, outlier)| outlier.sigma.abs() > sigma).collect()
}

/// Of `found`, those that are the worst of their days: a wild TOA drags its neighbours' predictions with it.
pub(super) fn worst_of_each_day(found: Vec<(usize, Outlier)>) -> Vec<(usize, Outlier)> {
    let days = found.chunk_by(|a, b| b.1.mjd - a.1.mjd < 0.5);
    days.filter_map(|day| day.iter().max_by(|a, b| a.1.sigma.abs().total_cmp(&b.1.sigma.abs())).cloned())
        .collect()
}

/// `series` without these `rows`, which are in order.
pub(super) fn without(series: &Series, rows: &[usize]) -> Series {
    let kept = |row: usize| rows.binary_search(&row).err().map(|before| row - before);
    let column = |column: &Column| {
        Column::sparse(
            column.name.clone(),
            column.entries().filter_map(|(row, value)| Some((kept(row)?, value))),
        )
    };
    Series {
        name: series.name.clone(),
        position: series.position,
        toas: series
            .toas
            .iter()
            .enumerate()
            .filter(|(row, _)| kept(*row).is_some())
            .map(|(_, toa)| toa.clone())
            .collect(),
        design: Design { columns: series.design.columns.iter().map(column).collect() },
    }
}
