//! The likelihood of red noise, a background and errors, with every coefficient integrated out.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use faer::{Mat, MatRef};

use super::batch::Absorbed;
use super::component::{Component, Origin};
use super::grid::Starts;
use super::parameters::Parameters;
use super::planets::templates_s;
use super::pulsars::{Alternative, Pulsars};
use super::shape::Frequencies;
use super::shared::Shared;
use super::system::Eliminated;
use super::{ArrayStatistics, Options};
use crate::sky::{Harmonic, angular_power, harmonics, hellings_downs};
use crate::spectral::{Correlation, Degree};
use crate::{Error, Result, limits, linalg};

/// The data in the forms that every model of them uses.
#[derive(Debug)]
pub(super) struct Data {
    pub(super) pulsars: Pulsars,
    /// Each one's draws of its noise, or none.
    pub(super) draws: Vec<Vec<Alternative>>,
    /// Their ecliptic unit vectors.
    pub(super) directions: Mat<f64>,
    /// For each ecliptic axis, a column of coefficients for each of the planets' templates.
    pub(super) templates_s: Arc<[Mat<f64>]>,
    pub(super) frequencies: Frequencies,
    /// How many of those the background is on.
    pub(super) background_pairs: usize,
    /// Where scouts start in a model with no errors, under the first seed that asked.
    pub(super) starts: OnceLock<(u64, Starts)>,
}

/// A place in a model's space.
#[derive(Clone, Debug, Default)]
pub(crate) struct Point {
    /// Of every parameter.
    pub(crate) values: Vec<f64>,
    /// The background's φ at each of its frequencies, which those give.
    pub(crate) background_s2: Vec<f64>,
    /// Which draw of its noise each pulsar has. With none, all have their medians.
    pub(crate) noise_draws: Vec<usize>,
}

#[derive(Clone, Debug)]
pub(crate) struct Model {
    pub(crate) statistics: Arc<ArrayStatistics>,
    pub(crate) options: Options,
    pub(crate) parameters: Parameters,
    /// The places of each pulsar's log₁₀A and γ.
    pub(crate) red: Vec<[usize; 2]>,
    pub(super) data: Arc<Data>,
    /// Γ = `own_share`·I + the products of the background's patterns, of which the strongest are first.
    pub(super) own_share: f64,
    pub(super) shared: Shared,
}

impl Model {
    pub(crate) fn new(statistics: Arc<ArrayStatistics>, options: Options) -> Result<Self> {
        options.check()?;
        let (sampled, components) = (&statistics.pulsars, statistics.components());
        if statistics.informative() < 2 {
            let message = format!(
                "{} of the {} pulsars given holds information",
                statistics.informative(),
                sampled.len()
            );
            return Err(Error::invalid(
                message,
                "give two or more: a background shows only in their correlation",
            ));
        }
        limits::check_sampled(sampled.len(), components)?;
        let options = options.settled(components)?;
        let background_pairs = options.frequencies.unwrap_or(components);
        let pulsars = Pulsars::new(sampled, 2 * background_pairs);
        let data = Data {
            draws: sampled.iter().map(|pulsar| pulsars.alternatives(pulsar)).collect(),
            pulsars,
            directions: Mat::from_fn(sampled.len(), 3, |pulsar, axis| {
                sampled[pulsar].position.vector()[axis]
            }),
            templates_s: templates_s(statistics.start_mjd, statistics.span_s, components).into(),
            frequencies: Frequencies::new(statistics.frequencies_hz(), statistics.span_s),
            background_pairs,
            starts: OnceLock::new(),
        };
        Self::of(statistics, Arc::new(data), options)
    }

    fn of(statistics: Arc<ArrayStatistics>, data: Arc<Data>, options: Options) -> Result<Self> {
        let (options, low) = (options.settled(statistics.components())?, 2 * data.background_pairs);
        let (own_share, patterns) = correlation(&statistics, &options, low)?;
        limits::check_shared_modes(patterns.ncols(), low)?;
        let mut parameters = Parameters::default();
        let mut errors = Component::list(&options, &data, patterns, &mut parameters)?;
        let shared = Shared::new(errors.remove(0), errors);
        let red = statistics.pulsars.iter().map(|pulsar| parameters.add_red_noise(&pulsar.name)).collect();
        parameters.choose(&options)?;
        Ok(Self { statistics, options, parameters, red, data, own_share, shared })
    }

    fn under(&self, options: Options) -> Result<Self> {
        Self::of(Arc::clone(&self.statistics), Arc::clone(&self.data), options)
    }

    /// The same with another correlation.
    pub(crate) fn correlated(&self, correlation: Correlation) -> Result<Self> {
        self.under(Options { correlation, ..self.options.clone() })
    }

    /// The same with the usual errors, within these bounds or the usual ones.
    pub(crate) fn within(&self, planets_km: Option<f64>, clock_ns: Option<f64>) -> Result<Self> {
        self.under(self.options.within(planets_km, clock_ns))
    }

    /// The same with no errors: the field's standard model.
    pub(crate) fn undefended(&self) -> Result<Self> {
        self.within(Some(0.0), Some(0.0))
    }

    pub(crate) fn point(&self, values: Vec<f64>) -> Result<Point> {
        Ok(Point { background_s2: self.background_s2(&values)?, values, noise_draws: Vec::new() })
    }

    /// The point of this model that has the values of one of `other`, which has all its parameters.
    pub(crate) fn point_from(&self, other: &Self, point: &Point) -> Point {
        let places = self.parameters.all.iter().filter_map(|one| other.parameters.place(&one.name));
        Point { values: places.map(|place| point.values[place]).collect(), ..point.clone() }
    }

    /// φ at each of the background's frequencies, from the values of every parameter.
    pub(super) fn background_s2(&self, values: &[f64]) -> Result<Vec<f64>> {
        let own = &values[self.places(Origin::Background)];
        self.options.spectrum.phi_s2(own, &self.data.frequencies, self.frequencies())
    }

    /// Where one component's parameters are. One that the model lacks has none.
    pub(crate) fn places(&self, origin: Origin) -> Range<usize> {
        let found = self.shared.components.iter().find(|(component, _)| component.origin == origin);
        found.map_or(0..0, |(component, _)| component.places.clone())
    }

    /// How many pairs the background is on.
    pub(crate) fn frequencies(&self) -> usize {
        self.data.background_pairs
    }

    pub(crate) fn pulsars(&self) -> usize {
        self.red.len()
    }

    /// How much each pulsar sees of each of the background's patterns.
    pub(super) fn patterns(&self) -> MatRef<'_, f64> {
        self.shared.components[0].0.sky.as_ref()
    }

    /// The modes of the background's first `patterns`, and of the errors that are `kept`.
    pub(super) fn shared_with(&self, patterns: usize, kept: impl Fn(Origin) -> bool) -> Shared {
        let errors = self.shared.components[1..].iter().map(|(error, _)| error);
        Shared::new(
            self.shared.components[0].0.narrowed(patterns),
            errors.filter(|one| kept(one.origin)).cloned(),
        )
    }

    /// How many sweeps one ln L costs, roughly, where that is more than a few.
    pub(super) fn cost(&self) -> f64 {
        (self.shared.len() as f64).powi(3) / (2e6 * self.pulsars() as f64)
    }

    pub(crate) fn has_costly_likelihood(&self) -> bool {
        self.cost() > 4.0
    }

    /// For each ecliptic axis, a column of coefficients for each of the planets' templates.
    #[cfg(feature = "python")]
    pub(crate) fn templates_s(&self) -> &[Mat<f64>] {
        &self.data.templates_s
    }

    /// The pulsars that have draws of their noise, each with the one that it has at `point`.
    pub(crate) fn noise_draws(&self, point: &Point) -> impl Iterator<Item = (usize, usize)> {
        point
            .noise_draws
            .iter()
            .copied()
            .enumerate()
            .filter(|(pulsar, _)| !self.data.draws[*pulsar].is_empty())
    }

    pub(super) fn pulsars_at(&self, point: &Point) -> Cow<'_, Pulsars> {
        let mut pulsars = Cow::Borrowed(&self.data.pulsars);
        self.noise_draws(point)
            .for_each(|(pulsar, draw)| pulsars.to_mut().set(pulsar, &self.data.draws[pulsar][draw]));
        pulsars
    }

    pub(crate) fn log_likelihood(&self, point: &Point) -> Result<f64> {
        if self.shared.len() == 0 {
            let (pulsars, precision) = (self.pulsars_at(point), self.own_precision(point, self.own_share));
            let value = pulsars.batch.values(&precision, &pulsars.projection).iter().sum::<f64>()
                + pulsars.log_weight();
            return Some(value).filter(|value| value.is_finite()).ok_or_else(too_extreme);
        }
        let absorbed = self.absorb(point, self.own_share)?;
        Ok(absorbed.value + self.shared.eliminate(&absorbed, point)?.value)
    }

    /// Integrates out each pulsar's red noise, and this `share` of the background.
    pub(super) fn absorb(&self, point: &Point, share: f64) -> Result<Absorbed> {
        self.pulsars_at(point).absorb(&self.own_precision(point, share)).ok_or_else(too_extreme)
    }

    /// The red noise's φ, in a row for each pulsar, from the values of every parameter.
    pub(super) fn red_s2(&self, values: &[f64]) -> Mat<f64> {
        let mut out = Mat::zeros(self.pulsars(), self.data.frequencies.hz.len());
        for (row, places) in out.row_iter_mut().zip(&self.red) {
            let law_s2 = self.data.frequencies.power_law_s2(places.map(|place| values[place]));
            row.iter_mut().zip(law_s2).for_each(|(to, phi)| *to = phi);
        }
        out
    }

    /// D⁻¹, where D holds the red noise and this `share` of the background.
    pub(super) fn own_precision(&self, point: &Point, share: f64) -> Mat<f64> {
        precision(self.red_s2(&point.values).as_ref(), &point.background_s2, share)
    }
}

impl Shared {
    /// Integrates out all its modes.
    pub(super) fn eliminate(&self, absorbed: &Absorbed, point: &Point) -> Result<Eliminated> {
        Ok(self.system(absorbed).eliminate(&self.variances(point)).ok_or_else(too_extreme)?.0)
    }
}

/// D⁻¹ on as many pairs as `red_s2` has.
pub(super) fn precision(red_s2: MatRef<f64>, background_s2: &[f64], share: f64) -> Mat<f64> {
    let mut out = Mat::zeros(red_s2.nrows(), 2 * red_s2.ncols());
    for (pair, red) in red_s2.col_iter().enumerate() {
        let common = share * background_s2.get(pair).unwrap_or(&0.0);
        let (sine, cosine) = out.two_cols_mut(2 * pair, 2 * pair + 1);
        faer::zip!(sine, cosine, red).for_each(|faer::unzip!(sine, cosine, red)| {
            *sine = (red + common).recip();
            *cosine = *sine;
        });
    }
    out
}

pub(super) fn too_extreme() -> Error {
    Error::invalid(
        "the likelihood cannot be computed: an amplitude is too far above the TOA errors for double precision",
        "lower the amplitudes, or the tops of their priors",
    )
}

/// Γ as each pulsar's own share and some patterns, which are never more than the pulsars.
fn correlation(statistics: &ArrayStatistics, options: &Options, low: usize) -> Result<(f64, Mat<f64>)> {
    let positions: Vec<_> = statistics.pulsars.iter().map(|pulsar| pulsar.position).collect();
    let count = positions.len();
    let shared = match (options.correlation, options.lmax) {
        (Correlation::Uncorrelated, _) => return Ok((1.0, Mat::zeros(count, 0))),
        (_, Degree::All) => {
            limits::check_shared_modes(count, low)?;
            Mat::from_fn(count, count, |a, b| {
                if a == b { 0.5 } else { hellings_downs(positions[a].dot(positions[b])) }
            })
        }
        (_, Degree::Up(lmax)) => {
            let values: Vec<_> = positions.iter().map(|position| harmonics(*position, lmax)).collect();
            let patterns = Mat::from_fn(count, values[0].len() - 4, |pulsar, place| {
                values[pulsar][place + 4] * angular_power(Harmonic::at(place + 4).l).sqrt()
            });
            if patterns.ncols() <= count {
                return Ok((1.0 - patterns.row(0).squared_norm_l2(), patterns));
            }
            linalg::gram(patterns.as_ref())
        }
    };
    let (values, vectors) = linalg::eigen(shared.as_ref()).ok_or_else(too_extreme)?;
    let entry = |pulsar: usize, place: usize| vectors[(pulsar, place)] * values[place].max(0.0).sqrt();
    Ok((1.0 - shared[(0, 0)], Mat::from_fn(count, count, |pulsar, rank| entry(pulsar, count - 1 - rank))))
}
