//! One pulsar's TOAs under a list of terms: all that stays as it is while they are sampled.

use faer::Mat;

use super::columns::{Columns, GramBuffers};
use super::parameters::Parameters;
use super::system::{Factor, System, Variances};
use super::timing::Timing;
use super::vectors::dot;
use super::white::{Observations, White};
use crate::noise::{Delay, Effect, NoiseModel, PowerLaw};
use crate::posterior::PriorChoice;
use crate::timing::{Arrival, Series};
use crate::{Error, Result, limits, linalg};

/// A pair of columns is left out where its variance times its information is under this, since it moves ln L by less:
/// in the sampler, and where ln L itself is wanted.
pub(super) const NEGLIGIBLE: f64 = 1e-3;
pub(super) const IMPERCEPTIBLE: f64 = 1e-11;

pub(super) const TIMING_MODEL: Variances = Variances { first: 0, each_s2: None };

pub(super) struct Problem<'a> {
    pub(super) series: &'a Series,
    pub(super) toas: Vec<Arrival<'a>>,
    pub(super) model: NoiseModel,
    pub(super) parameters: Parameters,
    /// Where the model's own values are.
    pub(super) start: Vec<f64>,
    pub(super) observations: Observations,
    pub(super) columns: Columns,
    /// The terms that are processes, in the order of their columns; and those that are delays.
    pub(super) processes: Vec<usize>,
    pub(super) delays: Vec<usize>,
    /// Less what the timing model fits of them under the stated errors, which no result depends on.
    pub(super) residuals_s: Vec<f64>,
    /// Whether the timing model leaves nothing of each TOA.
    pub(super) absorbed: Vec<bool>,
    /// For each process: ln(f × 1 year) of each pair, with its ln φ at A = 1 and γ = 0.
    spectra: Vec<Vec<(f64, f64)>>,
    /// The delay of a solar wind of one electron a cm³, if that is a term.
    wind_s: Vec<f64>,
}

/// C⁻¹ at one point, where C holds all the noise, and the data under it.
pub(super) struct Solved<'a> {
    pub(super) white: White<'a>,
    pub(super) factor: Factor,
    /// Less the delays.
    pub(super) residuals_s: Vec<f64>,
    /// L⁻¹TᵀN⁻¹r.
    pub(super) whitened: Mat<f64>,
    pub(super) log_likelihood: f64,
}

impl<'a> Problem<'a> {
    pub(super) fn new(
        series: &'a Series,
        timing: &Timing,
        model: NoiseModel,
        span_s: f64,
        priors: &[PriorChoice],
    ) -> Result<Self> {
        let toas = series.arrivals();
        toas.iter().try_for_each(|toa| model.check_frequency(toa))?;
        let (parameters, start) = Parameters::new(&model, priors)?;
        let observations = Observations::new(&model, &toas);
        let bases: Vec<_> = model
            .processes()
            .map(|(term, process)| process.basis(&term.selection, &toas, series.position, span_s))
            .collect();
        let waves: usize = bases.iter().map(|basis| 2 * basis.grid.pairs.len()).sum();
        if waves > limits::NOISE_COLUMNS {
            let message = format!(
                "the noise of {} has {waves} sines and cosines, past the limit of {}",
                series.name,
                limits::NOISE_COLUMNS
            );
            return Err(Error::limit(message, "lower the `components` of its processes"));
        }
        let unit = |(frequency_hz, length_s): (f64, f64)| {
            (
                (frequency_hz * crate::time::YEAR_S).ln(),
                PowerLaw::new(0.0, 0.0).phi_s2(frequency_hz, length_s).ln(),
            )
        };
        let spectra = bases.iter().map(|basis| basis.grid.bins().map(unit).collect()).collect();
        let columns = Columns::new(series, timing, &observations, bases);
        let places = |test: fn(&Effect) -> bool| {
            (0..model.terms.len()).filter(|term| test(&model.terms[*term].effect)).collect::<Vec<_>>()
        };
        let (processes, delays) = (
            places(|effect| matches!(effect, Effect::Process(_))),
            places(|effect| matches!(effect, Effect::Delay(_))),
        );
        let has_wind = !places(|effect| matches!(effect, Effect::Delay(Delay::SolarWind { .. }))).is_empty();
        let wind = toas
            .iter()
            .take_while(|_| has_wind)
            .map(|toa| Delay::SolarWind { n_earth: 1.0 }.at_s(toa, series.position));
        let mut residuals_s: Vec<_> = series.toas.iter().map(|toa| toa.residual_s).collect();
        timing.remove(&mut residuals_s);
        let (wind_s, absorbed) = (wind.collect(), timing.absorbed());
        Ok(Self {
            series,
            toas,
            model,
            parameters,
            start,
            observations,
            columns,
            processes,
            delays,
            residuals_s,
            absorbed,
            spectra,
            wind_s,
        })
    }

    /// The model at `point`.
    pub(super) fn model_at(&self, point: &[f64]) -> NoiseModel {
        let mut model = self.model.clone();
        for (place, term) in model.terms.iter_mut().enumerate() {
            term.effect = self.parameters.effect(&self.model, place, point);
        }
        model
    }

    pub(super) fn white(&self, point: &[f64]) -> White<'_> {
        White::new(
            &self.observations,
            (0..self.model.terms.len()).map(|term| self.parameters.effect(&self.model, term, point)),
        )
    }

    /// φ of each pair of the `process` with these log₁₀A and γ.
    pub(super) fn spectrum_s2(&self, process: usize, law: &[f64]) -> impl Iterator<Item = f64> {
        let (level, gamma) = (2.0 * std::f64::consts::LN_10 * law[0], law[1]);
        self.spectra[process]
            .iter()
            .map(move |(log_frequency, log_unit)| (log_unit + level - gamma * log_frequency).exp())
    }

    /// The places of a `process`'s log₁₀A and γ.
    pub(super) fn law(&self, process: usize) -> std::ops::Range<usize> {
        self.parameters.of_term[self.processes[process]].clone()
    }

    pub(super) fn variances(&self, processes: &[usize], point: &[f64]) -> Vec<Variances> {
        let of = |&process: &usize| Variances {
            first: self.columns.processes[process].columns.start,
            each_s2: Some(
                self.spectrum_s2(process, &point[self.law(process)]).flat_map(|phi| [phi; 2]).collect(),
            ),
        };
        processes.iter().map(of).collect()
    }

    /// A delay at each TOA.
    pub(super) fn delay_s(&self, term: usize, point: &[f64]) -> Vec<f64> {
        let selection = &self.model.terms[term].selection;
        match self.parameters.effect(&self.model, term, point) {
            Effect::Delay(Delay::SolarWind { n_earth }) => {
                self.wind_s.iter().map(|delay_s| n_earth * delay_s).collect()
            }
            Effect::Delay(delay) => {
                let at = |toa| if selection.holds(toa) { delay.at_s(toa, self.series.position) } else { 0.0 };
                self.toas.iter().map(at).collect()
            }
            _ => vec![0.0; self.toas.len()],
        }
    }

    /// The residuals less the delays.
    pub(super) fn undelayed_s(&self, point: &[f64]) -> Vec<f64> {
        let mut residuals_s = self.residuals_s.clone();
        for term in &self.delays {
            residuals_s
                .iter_mut()
                .zip(self.delay_s(*term, point))
                .for_each(|(residual_s, delay_s)| *residual_s -= delay_s);
        }
        residuals_s
    }

    /// The Gram matrix of these residuals at `point`, with the white noise that it is under.
    pub(super) fn system(&self, point: &[f64], residuals_s: &[f64]) -> (System, White<'_>) {
        let (mut system, white) = (System::new(&self.columns), self.white(point));
        self.columns.gram(&white, residuals_s, &mut GramBuffers::default(), &mut system.gram);
        (system, white)
    }

    /// Integrates out the timing model and every process.
    pub(super) fn solve(&self, point: &[f64], negligible: f64) -> Result<Solved<'_>> {
        self.solve_for(point, self.undelayed_s(point), negligible)
    }

    /// The same, for other residuals than its own less the delays.
    pub(super) fn solve_for(
        &self,
        point: &[f64],
        residuals_s: Vec<f64>,
        negligible: f64,
    ) -> Result<Solved<'_>> {
        let (system, white) = self.system(point, &residuals_s);
        let processes = self.variances(&Vec::from_iter(0..self.processes.len()), point);
        let (timing, rest) =
            system.eliminate(&[TIMING_MODEL], negligible).ok_or_else(|| self.too_extreme())?;
        let (stage, rest) = rest.eliminate(&processes, negligible).ok_or_else(|| self.too_extreme())?;
        Ok(Solved::new(&system, white, Factor(vec![timing, stage]), residuals_s, rest.chi_squared()))
    }

    pub(super) fn too_extreme(&self) -> Error {
        let message =
            format!("the noise of {} is too far above its TOA errors for double precision", self.series.name);
        Error::invalid(
            message,
            "check the units of its residuals and errors, or lower the tops of the priors",
        )
    }
}

impl<'a> Solved<'a> {
    /// `factor` is of the whole of `system`, and leaves this χ².
    pub(super) fn new(
        system: &System,
        white: White<'a>,
        factor: Factor,
        residuals_s: Vec<f64>,
        chi_squared: f64,
    ) -> Self {
        let log_likelihood = -0.5 * (chi_squared + factor.log_determinant() + white.log_determinant());
        Self { whitened: factor.whiten(system.projection()), white, factor, residuals_s, log_likelihood }
    }

    /// For a series s at the TOAs: L⁻¹TᵀN⁻¹s, sᵀC⁻¹s and sᵀC⁻¹r.
    pub(super) fn project(&self, columns: &Columns, series: &[f64]) -> (Mat<f64>, f64, f64) {
        let (weighted, mut crossed) = (self.white.solve(series), Mat::zeros(columns.len(), 1));
        columns.add_crossed(0..self.white.observations.all.len(), &weighted, crossed.col_as_slice_mut(0));
        let whitened = self.factor.whiten(crossed);
        let with = |values: &[f64], theirs: &Mat<f64>| {
            dot(&weighted, values) - linalg::dot(whitened.col_as_slice(0), theirs.col_as_slice(0))
        };
        let (information, projection) =
            (with(series, &whitened).max(0.0), with(&self.residuals_s, &self.whitened));
        (whitened, information, projection)
    }

    /// The residuals less the timing model and the processes with these coefficients.
    pub(super) fn less(&self, columns: &Columns, coefficients: &Mat<f64>) -> Vec<f64> {
        self.residuals_s
            .iter()
            .zip(columns.apply(coefficients.as_ref()))
            .map(|(residual_s, fitted_s)| residual_s - fitted_s)
            .collect()
    }

    /// The residuals less the means of the timing model and of the processes.
    pub(super) fn unexplained_s(&self, columns: &Columns) -> Vec<f64> {
        self.less(columns, &self.factor.coefficients(self.whitened.as_ref()))
    }

    /// A draw of all the coefficients.
    pub(super) fn draw_coefficients(&self, mut deviate: impl FnMut() -> f64) -> Mat<f64> {
        let noisy = Mat::from_fn(self.whitened.nrows(), 1, |j, _| self.whitened[(j, 0)] + deviate());
        self.factor.coefficients(noisy.as_ref())
    }
}
