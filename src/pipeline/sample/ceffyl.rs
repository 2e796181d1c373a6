//! A free spectrum as ceffyl reads it: the logarithm of each frequency's posterior density of log₁₀ρ, on one grid.

use ndarray::{Array1, Array3};
use ndarray_npy::WriteNpyExt;

use crate::Result;
use crate::formats::files::atomic::in_memory;
use crate::formats::results::folders::OF_CEFFYL;
use crate::posterior::{Draws, Model, Origin, Prior, quantile, sorted};

const NODES: usize = 2000;

/// ln of the density where there are no draws, as in ceffyl's own files.
const NOTHING: f64 = -36.0;

/// None where a frequency is held fixed, and so has no density.
pub(super) fn files(model: &Model, draws: &Draws) -> Result<Vec<(String, Vec<u8>)>> {
    let free: Vec<_> = model.parameters.free_among(model.places(Origin::Background)).collect();
    if free.len() < model.frequencies() {
        return Ok(Vec::new());
    }
    let widest =
        |all: Prior, (_, one): &(usize, Prior)| Prior::between(all.low.min(one.low), all.high.max(one.high));
    let range = free.iter().fold(free[0].1, widest);
    let grid = Array1::from_shape_fn(NODES, |node| range.across((node as f64 + 0.5) / NODES as f64));
    let (mut densities, mut bandwidths) = (Vec::new(), Vec::new());
    for (place, prior) in &free {
        let values = sorted(draws.of(*place));
        let bandwidth = bandwidth(&values).max(range.width() / NODES as f64);
        // ceffyl takes the density for a likelihood, so a prior that is flat in ρ is divided out.
        let logs: Vec<_> = grid
            .iter()
            .map(|at| density(&values, bandwidth, *prior, *at).ln() - prior.slope() * at)
            .collect();
        let total = crate::posterior::log_sum(logs.iter().copied()) + (range.width() / NODES as f64).ln();
        densities.extend(logs.iter().map(|log| (log - total).max(NOTHING)));
        bandwidths.push(bandwidth);
    }
    let array = |name: &str, array: ndarray::ArrayD<f64>| {
        in_memory(name, |out| Ok(array.write_npy(out).map_err(std::io::Error::other)?))
    };
    let labels: String =
        free.iter().map(|(place, _)| model.parameters.all[*place].name.clone() + "\n").collect();
    let densities =
        Array3::from_shape_fn((1, free.len(), NODES), |(_, pair, node)| densities[pair * NODES + node]);
    let [of_density, of_grid, of_frequencies, of_bandwidths, of_labels, of_pulsars] = OF_CEFFYL;
    Ok(vec![
        array(of_density, densities.into_dyn())?,
        array(of_grid, grid.into_dyn())?,
        array(
            of_frequencies,
            Array1::from_iter(model.statistics.frequencies_hz().into_iter().take(free.len())).into_dyn(),
        )?,
        array(of_bandwidths, Array1::from(bandwidths).insert_axis(ndarray::Axis(0)).into_dyn())?,
        (of_labels.to_owned(), labels.into_bytes()),
        (of_pulsars.to_owned(), b"freespec\n".to_vec()),
    ])
}

/// Silverman's rule, on the width of the densest part: a peak on a plateau, or an upper limit's edge, must stay sharp.
fn bandwidth(rising: &[f64]) -> f64 {
    let quarters = (0..=15)
        .map(|start| f64::from(start) / 20.0)
        .map(|start| quantile(rising, start + 0.25) - quantile(rising, start));
    // The densest quarter of a Gaussian is 0.64σ wide.
    (0.9 * quarters.fold(f64::INFINITY, f64::min) / 0.64 * (rising.len() as f64).powf(-0.2)).min(0.1)
}

/// But for a constant. The prior's ends are mirrors.
fn density(rising: &[f64], bandwidth: f64, prior: Prior, at: f64) -> f64 {
    let near = |centre: f64| {
        let [first, last] =
            [-9.0, 9.0].map(|reach| rising.partition_point(|value| *value < centre + reach * bandwidth));
        rising[first..last]
            .iter()
            .map(|value| (-0.5 * ((value - centre) / bandwidth).powi(2)).exp())
            .sum::<f64>()
    };
    f64::from(prior.holds(at)) * (near(at) + near(2.0 * prior.low - at) + near(2.0 * prior.high - at))
}
