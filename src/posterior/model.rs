//! The likelihood of red noise, a background and errors, with every coefficient integrated out.

use std::borrow::Cow;
use std::f64::consts::LN_10;
use std::sync::Arc;

use faer::{Mat, MatRef};

use super::batch::{Absorbed, packed};
use super::parameters::Parameters;
use super::planets::templates_s;
use super::pulsars::{Alternative, Pulsars};
use super::shared::Shared;
use super::system::Eliminated;
use super::{ArrayStatistics, Clock, Ephemeris, Options};
use crate::noise::PowerLaw;
use crate::sky::{Harmonic, angular_power, harmonics, hellings_downs};
use crate::spectral::{BINARY_GAMMA, Correlation, Degree, Spectrum};
use crate::time::YEAR_S;
use crate::{Error, Result, limits, linalg};

/// The variance of each coefficient of a `wide` error.
const WIDE_S2: f64 = 100e-6 * 100e-6;

/// The data in the forms that every model of them uses.
#[derive(Debug)]
pub(super) struct Data {
    pub(super) pulsars: Pulsars,
    /// Each one's draws of its noise, or none.
    pub(super) draws: Vec<Vec<Alternative>>,
    /// Their ecliptic unit vectors.
    pub(super) directions: Mat<f64>,
    pub(super) templates_s: [Mat<f64>; 3],
    /// ln(f × 1 year) of each pair.
    pub(super) log_frequencies: Vec<f64>,
    /// ln φ of a power law with A = 1, at one cycle a year.
    log_unit: f64,
}

#[derive(Clone, Debug)]
pub(crate) struct Model {
    pub(crate) statistics: Arc<ArrayStatistics>,
    pub(crate) options: Options,
    pub(crate) parameters: Parameters,
    /// How many pairs the background is on.
    pub(crate) frequencies: usize,
    pub(super) data: Arc<Data>,
    /// Γ = `own_share`·I + `patterns`·`patterns`ᵀ, with the strongest patterns first.
    pub(super) own_share: f64,
    pub(super) patterns: Mat<f64>,
    pub(super) shared: Shared,
}

impl Model {
    pub(crate) fn new(statistics: Arc<ArrayStatistics>, options: Options) -> Result<Self> {
        options.check()?;
        let (members, components) = (&statistics.members, statistics.components());
        let informative = members.iter().filter(|member| member.is_informative()).count();
        if informative < 2 {
            let message = format!("{informative} of the {} pulsars given holds information", members.len());
            return Err(Error::invalid(
                message,
                "give two or more: a background shows only in their correlation",
            ));
        }
        limits::check_sampled(members.len(), components)?;
        let frequencies = options.frequencies(components)?;
        let mut parameters = Parameters::new(&options, members, frequencies, components);
        parameters.choose(&options)?;
        let pulsars = Pulsars::new(members, 2 * frequencies);
        let data = Data {
            draws: members.iter().map(|member| pulsars.alternatives(member)).collect(),
            pulsars,
            directions: Mat::from_fn(members.len(), 3, |pulsar, axis| {
                members[pulsar].position.vector()[axis]
            }),
            templates_s: templates_s(statistics.start_mjd, statistics.span_s, components),
            log_frequencies: statistics.frequencies_hz().iter().map(|f| (f * YEAR_S).ln()).collect(),
            log_unit: PowerLaw::new(0.0, 0.0).phi_s2(YEAR_S.recip(), statistics.span_s).ln(),
        };
        let (own_share, patterns) = correlation(&statistics, &options)?;
        limits::check_shared_modes(patterns.ncols(), 2 * frequencies)?;
        let shared = data.shared(patterns.as_ref(), frequencies, options.clock, options.ephemeris);
        let data = Arc::new(data);
        Ok(Self { statistics, options, parameters, frequencies, data, own_share, patterns, shared })
    }

    /// The same with Γ = I.
    pub(crate) fn uncorrelated(&self) -> Self {
        let mut other = self.clone();
        other.options.correlation = Correlation::Uncorrelated;
        (other.own_share, other.patterns) = (1.0, Mat::zeros(self.pulsars(), 0));
        other.shared = other.with_patterns(0);
        other
    }

    /// The same with no errors: the field's standard model.
    pub(crate) fn undefended(&self) -> Self {
        let mut other = self.clone();
        (other.options.clock, other.options.ephemeris) = (Clock::None, Ephemeris::None);
        let Parameters { all, background, clock, ephemeris, red } = &mut other.parameters;
        all.drain(clock.start..ephemeris.end);
        let end = background.end;
        (*clock, *ephemeris, *red) = (end..end, end..end, end..all.len());
        other.shared = other.with_patterns(self.patterns.ncols());
        other
    }

    /// A point of this model as one of the [`undefended`](Self::undefended).
    pub(crate) fn without_errors(&self, point: &[f64]) -> Vec<f64> {
        [&point[self.parameters.background.clone()], &point[self.parameters.red.start..]].concat()
    }

    /// How many sweeps one ln L costs, roughly, where that is more than a few.
    pub(super) fn cost(&self) -> f64 {
        (self.shared.len() as f64).powi(3) / (2e6 * self.pulsars() as f64)
    }

    pub(crate) fn is_dear(&self) -> bool {
        self.cost() > 4.0
    }

    pub(crate) fn pulsars(&self) -> usize {
        self.statistics.members.len()
    }

    /// The shared modes, with only the first `count` patterns of the background.
    pub(super) fn with_patterns(&self, count: usize) -> Shared {
        self.data.shared(
            self.patterns.subcols(0, count),
            self.frequencies,
            self.options.clock,
            self.options.ephemeris,
        )
    }

    /// For each ecliptic axis, a column of coefficients for each of the planets' templates.
    #[cfg(feature = "python")]
    pub(crate) fn templates_s(&self) -> &[Mat<f64>; 3] {
        &self.data.templates_s
    }

    /// Which draw of its noise each pulsar has at `point`. Those follow the parameters, where a chain has set them.
    pub(crate) fn noise_draws<'a>(
        &self,
        point: &'a [f64],
    ) -> impl Iterator<Item = (usize, usize)> + use<'a, '_> {
        let each = point[self.parameters.all.len()..].iter().map(|draw| *draw as usize).enumerate();
        each.filter(|(pulsar, _)| !self.data.draws[*pulsar].is_empty())
    }

    pub(super) fn pulsars_at(&self, point: &[f64]) -> Cow<'_, Pulsars> {
        let mut pulsars = Cow::Borrowed(&self.data.pulsars);
        self.noise_draws(point)
            .for_each(|(pulsar, draw)| pulsars.to_mut().set(pulsar, &self.data.draws[pulsar][draw]));
        pulsars
    }

    pub(crate) fn log_likelihood(&self, point: &[f64]) -> Result<f64> {
        if self.shared.len() == 0 {
            let (pulsars, precision) = (self.pulsars_at(point), self.own_precision(point, self.own_share));
            let value = pulsars.batch.values(&precision, &pulsars.projection).iter().sum::<f64>()
                + pulsars.log_weight();
            return Some(value).filter(|value| value.is_finite()).ok_or_else(too_extreme);
        }
        let absorbed = self.absorb(point, self.own_share)?;
        Ok(absorbed.value + self.eliminate(&self.shared, &absorbed, point)?.value)
    }

    /// Integrates out each pulsar's red noise, and this `share` of the background.
    pub(super) fn absorb(&self, point: &[f64], share: f64) -> Result<Absorbed> {
        let pulsars = self.pulsars_at(point);
        let mut absorbed = pulsars.batch.absorbed_room();
        pulsars.batch.absorb(&self.own_precision(point, share), &pulsars.projection, &mut absorbed);
        absorbed.value += pulsars.log_weight();
        Some(absorbed).filter(|absorbed| absorbed.value.is_finite()).ok_or_else(too_extreme)
    }

    /// Integrates out all of `shared`.
    pub(super) fn eliminate(
        &self,
        shared: &Shared,
        absorbed: &Absorbed,
        point: &[f64],
    ) -> Result<Eliminated> {
        Ok(shared.system(absorbed).eliminate(&self.variances(shared, point)).ok_or_else(too_extreme)?.0)
    }

    /// The background's φ at each of its frequencies.
    pub(crate) fn background_s2(&self, point: &[f64]) -> Vec<f64> {
        let values = &point[self.parameters.background.clone()];
        match self.options.spectrum {
            Spectrum::PowerLaw => self.data.power_law_s2(values).take(self.frequencies).collect(),
            _ => values.iter().copied().map(squared).collect(),
        }
    }

    /// The S/N that the background's power would have on the pairs above its own, in the pulsars alone. A free
    /// spectrum goes on as a background of binaries does. Where there are no such pairs, the last stands for the next.
    pub(crate) fn snr_beyond(&self, point: &[f64]) -> Result<f64> {
        let (last, components) = (self.frequencies - 1, self.statistics.components());
        let gamma = if self.options.spectrum == Spectrum::PowerLaw { point[1] } else { BINARY_GAMMA };
        let (top_s2, logs) = (self.background_s2(point)[last], &self.data.log_frequencies);
        let phi_s2 = |pair: usize| top_s2 * (gamma * (logs[last] - logs[pair])).exp();
        let above = 2 * self.frequencies.min(components - 1)..2 * components;
        let absorbed = self.absorb(point, 1.0)?;
        let squares = above.clone().flat_map(|j| above.clone().map(move |k| (j, k))).map(|(j, k)| {
            absorbed.information.col(packed(j, k)).squared_norm_l2() * phi_s2(j / 2) * phi_s2(k / 2)
        });
        Ok((squares.sum::<f64>() / 2.0).sqrt())
    }

    /// The red noise's φ, in a row for each pulsar.
    pub(super) fn red_s2(&self, point: &[f64]) -> Mat<f64> {
        let mut out = Mat::zeros(self.pulsars(), self.data.log_frequencies.len());
        for (pulsar, law) in point[self.parameters.red.clone()].chunks_exact(2).enumerate() {
            out.row_mut(pulsar).iter_mut().zip(self.data.power_law_s2(law)).for_each(|(to, phi)| *to = phi);
        }
        out
    }

    /// D⁻¹, where D holds the red noise and this `share` of the background.
    fn own_precision(&self, point: &[f64], share: f64) -> Mat<f64> {
        precision(self.red_s2(point).as_ref(), &self.background_s2(point), share)
    }

    /// Ψ.
    pub(super) fn variances(&self, shared: &Shared, point: &[f64]) -> Vec<f64> {
        let background = self.background_s2(point);
        let sizes = |places: &std::ops::Range<usize>| -> Vec<_> {
            point[places.clone()].iter().copied().map(squared).collect()
        };
        let parts = [
            (&shared.background, background),
            (&shared.clock, sizes(&self.parameters.clock)),
            (&shared.ephemeris, sizes(&self.parameters.ephemeris)),
        ];
        let each = parts.iter().flat_map(|(modes, sizes)| {
            (0..modes.len())
                .map(|mode| if sizes.is_empty() { WIDE_S2 } else { sizes[size_of_mode(mode, sizes.len())] })
        });
        each.collect()
    }
}

/// Which of a part's `sizes` its `mode` has: sines and cosines share one, and they repeat for each view.
pub(super) fn size_of_mode(mode: usize, sizes: usize) -> usize {
    mode / 2 % sizes
}

/// The variance whose deviation has this logarithm.
pub(super) fn squared(log10_deviation: f64) -> f64 {
    (2.0 * LN_10 * log10_deviation).exp()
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

impl Data {
    fn power_law_s2(&self, law: &[f64]) -> impl Iterator<Item = f64> {
        let (level, gamma) = (self.log_unit + 2.0 * LN_10 * law[0], law[1]);
        self.log_frequencies.iter().map(move |log_frequency| (level - gamma * log_frequency).exp())
    }

    pub(super) fn shared(
        &self,
        patterns: MatRef<f64>,
        frequencies: usize,
        clock: Clock,
        ephemeris: Ephemeris,
    ) -> Shared {
        let templates = (ephemeris == Ephemeris::Planets).then_some(&self.templates_s);
        let dipole = (ephemeris != Ephemeris::None).then_some((&self.directions, templates));
        Shared::new(
            patterns,
            (2 * frequencies, self.pulsars.projection.ncols()),
            clock != Clock::None,
            dipole,
        )
    }
}

/// Γ as each pulsar's own share and some patterns, which are never more than the pulsars.
fn correlation(statistics: &ArrayStatistics, options: &Options) -> Result<(f64, Mat<f64>)> {
    let positions: Vec<_> = statistics.members.iter().map(|member| member.position).collect();
    let count = positions.len();
    let shared = match (options.correlation, options.lmax) {
        (Correlation::Uncorrelated, _) => return Ok((1.0, Mat::zeros(count, 0))),
        (_, Degree::All) => {
            limits::check_shared_modes(count, 2 * options.frequencies(statistics.components())?)?;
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
