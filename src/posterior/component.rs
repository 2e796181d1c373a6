//! The parts of a model that pulsars share. Each has how pulsars see it, a law of variance, and its parameters.

use std::ops::Range;
use std::sync::Arc;

use faer::Mat;

use super::model::{Data, Point};
use super::parameters::{Parameter, Parameters, Scope};
use super::planets::{DISPLACEMENT_KM, TEMPLATES};
use super::shape::squared;
use super::{Clock, Ephemeris, Options, Prior, SpectralShape};
use crate::Result;

/// The variance of each coefficient of a `wide` error.
const WIDE_S2: f64 = 100e-6 * 100e-6;

const RHO: Scope = Scope::new([-10.0, -4.0], [-16.0, -3.0]);
const ERROR_RHO: Scope = Scope::new([-10.0, -5.0], [-16.0, -3.0]);
const SCALE: Scope = Scope::new([-2.0, 1.5], [-6.0, 3.0]);

/// What a component stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Origin {
    Background,
    Clock,
    Ephemeris,
}

/// The time series behind the patterns on the sky.
#[derive(Clone, Debug)]
pub(super) enum Basis {
    /// Each pattern has modes of its own: this many sines and cosines.
    Fourier(usize),
    /// The patterns share their modes. Each has a column of coefficients for each mode.
    Templates(Arc<[Mat<f64>]>),
}

/// What gives the modes their variances.
#[derive(Clone, Copy, Debug)]
enum Law {
    /// The background's spectrum.
    Spectrum,
    /// Each parameter is log₁₀ of a deviation.
    Sizes,
    Fixed(f64),
}

#[derive(Clone, Debug)]
pub(super) struct Component {
    pub(super) origin: Origin,
    /// How much each pulsar sees of each pattern.
    pub(super) sky: Mat<f64>,
    pub(super) basis: Basis,
    law: Law,
    /// Where its parameters are in a point.
    pub(super) places: Range<usize>,
}

impl Component {
    /// The background, with these `patterns`; and then each error. Their parameters are added to `parameters`.
    pub(super) fn list(
        options: &Options,
        data: &Data,
        patterns: Mat<f64>,
        parameters: &mut Parameters,
    ) -> Result<Vec<Self>> {
        let (mut list, pairs) = (Vec::new(), data.frequencies.hz.len());
        let mut add = |origin, sky, basis, law, own| {
            list.push(Self { origin, sky, basis, law, places: parameters.add(own) });
        };
        let of_background = options.spectrum.parameters(data.background_pairs)?.into_iter();
        let own = of_background.map(|name| background_parameter(&options.spectrum, &name)).collect();
        add(Origin::Background, patterns, Basis::Fourier(2 * data.background_pairs), Law::Spectrum, own);

        let series = |family: &str, scope| -> Vec<_> {
            (0..pairs).map(|k| Parameter::new(format!("{family}_{k}"), family, scope)).collect()
        };
        let (alike, along, waves) =
            (Mat::ones(data.directions.nrows(), 1), data.directions.clone(), Basis::Fourier(2 * pairs));
        match options.clock {
            Clock::Free => {
                let scope = below(ERROR_RHO, options.clock_within_ns.map(|ns| 1e-9 * ns));
                add(Origin::Clock, alike, waves.clone(), Law::Sizes, series("clock_log10_rho", scope));
            }
            Clock::Wide => add(Origin::Clock, alike, waves.clone(), Law::Fixed(WIDE_S2), Vec::new()),
            Clock::None => {}
        }
        match options.ephemeris {
            Ephemeris::Planets => {
                let scope = below(SCALE, options.planets_within_km.map(|km| km / DISPLACEMENT_KM));
                let (name, basis) =
                    ("ephemeris_log10_scale", Basis::Templates(Arc::clone(&data.templates_s)));
                add(
                    Origin::Ephemeris,
                    along,
                    basis,
                    Law::Sizes,
                    vec![Parameter::new(name.into(), name, scope)],
                );
            }
            Ephemeris::Free => {
                add(Origin::Ephemeris, along, waves, Law::Sizes, series("ephemeris_log10_rho", ERROR_RHO));
            }
            Ephemeris::Wide => add(Origin::Ephemeris, along, waves, Law::Fixed(WIDE_S2), Vec::new()),
            Ephemeris::None => {}
        }
        Ok(list)
    }

    /// The same with only its first `count` patterns.
    pub(super) fn narrowed(&self, count: usize) -> Self {
        Self { sky: self.sky.subcols(0, count).to_owned(), ..self.clone() }
    }

    pub(super) fn modes(&self) -> usize {
        match self.basis {
            Basis::Fourier(width) => self.sky.ncols() * width,
            Basis::Templates(_) => TEMPLATES,
        }
    }

    /// The values of its law: a variance for each frequency, or one for all its modes.
    fn law_s2(&self, point: &Point) -> Vec<f64> {
        match self.law {
            Law::Spectrum => point.background_s2.clone(),
            Law::Sizes => point.values[self.places.clone()].iter().copied().map(squared).collect(),
            Law::Fixed(variance_s2) => vec![variance_s2],
        }
    }

    /// Of each mode.
    pub(super) fn variances(&self, point: &Point) -> impl Iterator<Item = f64> {
        let law_s2 = self.law_s2(point);
        (0..self.modes()).map(move |mode| law_s2[value_of_mode(mode, law_s2.len())])
    }

    /// Each parameter that is the size of some modes: its place, and those modes, counted from `first`.
    pub(super) fn sizes(&self, first: usize) -> impl Iterator<Item = (usize, Vec<usize>)> {
        let places = self.places.clone().filter(|_| matches!(self.law, Law::Sizes));
        places.enumerate().map(move |(which, place)| {
            let is_own = |mode: &usize| value_of_mode(*mode, self.places.len()) == which;
            (place, (0..self.modes()).filter(is_own).map(|mode| first + mode).collect())
        })
    }
}

/// Which of a law's `count` values a `mode` has: sines and cosines share one, and they repeat for each pattern.
pub(super) fn value_of_mode(mode: usize, count: usize) -> usize {
    mode / 2 % count
}

/// `scope`, with any bound on the size as its prior's top. That prior keeps half a decade.
fn below(scope: Scope, bound: Option<f64>) -> Scope {
    let lower = |usual: Prior, top: f64| Prior::between(usual.low.min(top - 0.5), top);
    Scope { usual: scope.usual.map(|usual| bound.map_or(usual, |size| lower(usual, size.log10()))), ..scope }
}

/// The priors are those of enterprise_extensions.
fn background_parameter(shape: &SpectralShape, name: &str) -> Parameter {
    let family = if *shape == SpectralShape::Free { "log10_rho" } else { name };
    let scope = match (shape, family) {
        (_, "log10_A") => Scope::new([-18.0, -11.0], Scope::AMPLITUDE.bounds),
        (_, "gamma") | (SpectralShape::BrokenPowerLaw, "delta") => Scope::GAMMA,
        (SpectralShape::Custom(_), _) => Scope::UNKNOWN,
        (SpectralShape::BrokenPowerLaw, "kappa") => Scope::new([0.01, 0.5], [1e-3, 10.0]),
        (_, "kappa") => Scope::new([0.0, 7.0], [0.0, 20.0]),
        (_, "log10_fb") => Scope::new([-10.0, -7.0], [-12.0, -5.0]),
        (_, "log10_fbend") => Scope::new([-9.0, -7.0], [-12.0, -5.0]),
        _ => RHO,
    };
    let bounds = if matches!(shape, SpectralShape::Custom(_)) { Scope::UNKNOWN.bounds } else { scope.bounds };
    Parameter::new(format!("gw_{name}"), &format!("gw_{family}"), Scope { bounds, ..scope })
}
