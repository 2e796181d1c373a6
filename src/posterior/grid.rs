//! Each pulsar's red noise integrated on a grid, for many backgrounds.
//!
//! With no correlation the pulsars are independent given the background. That shows where its modes may be, and how
//! much each pulsar favours it. The grid is a Fibonacci lattice, whose nodes differ in both log₁₀A and γ.

use std::ops::Range;

use faer::Mat;
use rayon::prelude::*;

use super::model::precision;
use super::prior::scattered;
use super::warm_up::SCOUTS;
use super::{Model, Origin, Point, SpectralShape, log_sum};
use crate::Result;

/// The nodes of the search for modes, and its backgrounds for each scout but one.
const SEARCH: (usize, usize) = (89, 16);

/// The nodes of the dropout factors: for one S and z, and for each of many draws of the noise.
const DROPOUT: [usize; 2] = [1597, 233];

/// How many parts the work is split into, whatever the cores.
const PARTS: usize = 8;

/// One pulsar's integral so far, for one background: ln of its greatest term, its sum over that, and that term's node.
#[derive(Clone, Copy)]
struct Integral {
    top: f64,
    sum: f64,
    node: usize,
}

impl Integral {
    const NOTHING: Self = Self { top: f64::MIN, sum: 0.0, node: 0 };

    /// NaN adds nothing.
    fn add(&mut self, other: Self) {
        if other.top > self.top {
            *self = Self { sum: other.sum + self.sum * (self.top - other.top).exp(), ..other };
        } else if other.top > self.top - 30.0 {
            self.sum += other.sum * (other.top - self.top).exp();
        }
    }

    fn log(&self) -> f64 {
        self.top + self.sum.ln()
    }
}

struct Grid<'a> {
    model: &'a Model,
    nodes: usize,
    /// Any error that the pulsars have seen.
    seen: Option<&'a Mat<f64>>,
    /// φ of each background.
    spectra: Vec<&'a [f64]>,
}

impl Grid<'_> {
    /// The place of each red noise's parameter, with its value at `node`. Each draw of the noise has the lattice shifted.
    fn red_noise(&self, node: usize, draw: usize) -> impl Iterator<Item = (usize, f64)> {
        let shift = scattered(draw, 2);
        let shares =
            [(node as f64 + shift[0]) / self.nodes as f64, (scattered(node, 1)[0] + shift[1]).fract()];
        let places = self.model.red.iter().flat_map(move |places| places.iter().copied().zip(shares));
        places.map(|(place, share)| (place, self.model.parameters.all[place].prior.across(share)))
    }

    /// For each background and then each pulsar, over some of the `nodes` and under one `draw` of the noise.
    fn part(&self, nodes: Range<usize>, draw: Option<usize>) -> Vec<Integral> {
        let (model, count) = (self.model, self.model.pulsars());
        let which = |draw: usize| model.data.draws.iter().map(move |own| draw % own.len().max(1));
        let mut point = Point {
            values: vec![0.0; model.parameters.all.len()],
            noise_draws: draw.into_iter().flat_map(which).collect(),
            ..Point::default()
        };
        let pulsars = model.pulsars_at(&point);
        // A pulsar with fewer draws than another has some of them more often.
        let weights = (0..count).map(|pulsar| {
            let (own, all) = (model.data.draws[pulsar].len().max(1), model.statistics.noise_draws());
            let repeats = draw.map_or(1, |draw| (all - draw % own).div_ceil(own));
            pulsars.log_weights[pulsar] - (repeats as f64).ln()
        });
        let (weights, data): (Vec<_>, _) = (weights.collect(), pulsars.less(self.seen));
        let (mut integrals, mut rest) =
            (vec![Integral::NOTHING; self.spectra.len() * count], pulsars.batch.condensed_room());
        for node in nodes {
            self.red_noise(node, draw.unwrap_or(0)).for_each(|(place, value)| point.values[place] = value);
            let red_s2 = model.red_s2(&point.values);
            let mut above = pulsars.batch.condense(&precision(red_s2.as_ref(), &[], 0.0), &data, &mut rest);
            for ((above, weight), [place, _]) in above.iter_mut().zip(&weights).zip(&model.red) {
                *above += weight + model.parameters.all[*place].prior.slope() * point.values[*place];
            }
            for (integrals, phi_s2) in integrals.chunks_exact_mut(count).zip(&self.spectra) {
                let below =
                    rest.0.values(&precision(red_s2.subcols(0, model.frequencies()), phi_s2, 1.0), &rest.1);
                for ((integral, below), above) in integrals.iter_mut().zip(below).zip(&above) {
                    integral.add(Integral { top: below + above, sum: 1.0, node });
                }
            }
        }
        integrals
    }

    /// For each background, each pulsar's. They are summed over this many `draws` of the noise, or are at its medians.
    fn integrate(&self, draws: usize) -> Vec<Vec<Integral>> {
        let part = |part: usize| match draws {
            0 => self.part(part * self.nodes / PARTS..(part + 1) * self.nodes / PARTS, None),
            _ => self.part(0..self.nodes, Some(part)),
        };
        let mut whole = vec![Integral::NOTHING; self.spectra.len() * self.model.pulsars()];
        for parts in Vec::from_iter(0..if draws == 0 { PARTS } else { draws }).chunks(PARTS) {
            for part in parts.par_iter().with_max_len(1).map(|number| part(*number)).collect::<Vec<_>>() {
                whole.iter_mut().zip(part).for_each(|(whole, part)| whole.add(part));
            }
        }
        whole.chunks_exact(self.model.pulsars()).map(<[_]>::to_vec).collect()
    }
}

/// For each scout, the places of the background's and the red noise's parameters, with their values.
pub(super) type Starts = Vec<Vec<(usize, f64)>>;

/// Each `seed` tries other backgrounds.
///
/// A mode is a part of the spectrum that all pulsars have, taken as the background. So for each range of slopes a scout
/// starts at the loudest background that fits nearly as well as any, and one more starts with none. How the slopes
/// compare does not count, since correlations can favour by far a mode that the grid does not.
pub(super) fn starts(model: &Model, seen: Option<&Mat<f64>>, seed: u64) -> Result<Starts> {
    let first = (seed % 65_521) as usize * SCOUTS * SEARCH.1;
    let backgrounds = (0..(SCOUTS - 1) * SEARCH.1).map(|number| {
        let values = background(model, first + number);
        model.background_s2(&values).map(|phi_s2| (values, phi_s2))
    });
    let mut backgrounds = backgrounds.collect::<Result<Vec<_>>>()?;
    // Rounding keeps equal slopes in their scattered order.
    backgrounds.sort_by_key(|(_, phi_s2)| (1e3 * (phi_s2[0] / phi_s2[phi_s2.len() - 1]).ln()).round() as i64);
    let grid =
        Grid { model, nodes: SEARCH.0, seen, spectra: backgrounds.iter().map(|(_, phi)| &phi[..]).collect() };
    let integrals = grid.integrate(0);
    let fit = |which: &usize| integrals[*which].iter().map(Integral::log).sum::<f64>();
    let level = |which: &usize| backgrounds[*which].1.iter().map(|phi| phi.ln()).sum::<f64>();
    let louder = |a: &usize, b: &usize| level(a).total_cmp(&level(b));
    let of_slope = (0..SCOUTS - 1).filter_map(|range| {
        let alike = range * SEARCH.1..(range + 1) * SEARCH.1;
        let least = alike.clone().map(|which| fit(&which)).fold(f64::NEG_INFINITY, f64::max) - 12.0;
        alike.filter(|which| fit(which) >= least).max_by(louder)
    });
    let start = |which: usize| {
        let of_pulsar = |(pulsar, integral): (usize, &Integral)| {
            grid.red_noise(integral.node, 0).skip(2 * pulsar).take(2)
        };
        let red = integrals[which].iter().enumerate().flat_map(of_pulsar);
        model.places(Origin::Background).zip(backgrounds[which].0.iter().copied()).chain(red).collect()
    };
    Ok(of_slope.chain((0..backgrounds.len()).min_by(louder)).map(start).collect())
}

/// The values of one of a sequence of backgrounds that fills the priors. For a free spectrum they are power laws.
fn background(model: &Model, number: usize) -> Vec<f64> {
    let priors = model.parameters.all[model.places(Origin::Background)].iter().map(|one| one.prior);
    if model.options.spectrum != SpectralShape::Free {
        return model.parameters.scattered(model.places(Origin::Background), number);
    }
    let shares = scattered(number, 2);
    let law_s2 = model.data.frequencies.power_law_s2([-17.0 + 6.0 * shares[0], 7.0 * shares[1]]);
    priors.zip(law_s2).map(|(prior, phi)| (0.5 * phi.log10()).clamp(prior.low, prior.high)).collect()
}

/// How much each pulsar favours the background that the others show: 1/mean(Z₀/Z) over `points` of an uncorrelated
/// model with no errors. Z is its likelihood with its noise integrated out, and Z₀ has no background.
pub(crate) fn dropout_factors(model: &Model, points: &[&Point]) -> Vec<f64> {
    let draws = model.statistics.noise_draws();
    let spectra = [&[][..]].into_iter().chain(points.iter().map(|point| &point.background_s2[..])).collect();
    let nodes = DROPOUT[0].div_ceil(draws.max(1)).max(DROPOUT[1]);
    let integrals = Grid { model, nodes, seen: None, spectra }.integrate(draws);
    let factor = |pulsar: usize| {
        let ratios = integrals[1..].iter().map(|with| integrals[0][pulsar].log() - with[pulsar].log());
        points.len() as f64 * (-log_sum(ratios)).exp()
    };
    (0..model.pulsars()).map(factor).collect()
}
