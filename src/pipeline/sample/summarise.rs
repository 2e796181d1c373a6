//! From an analysis to its summary.

use std::f64::consts::LN_10;

use super::analysis::{Analysis, Fit, Found};
use super::summary::FORMAT_VERSION;
use super::{
    BayesFactor, ErrorSizes, Findings, OptimalStatistic, SamplerCounts, Settings, StandardAnalysis, Summary,
};
use crate::error::{gravest_last, some_of};
use crate::pipeline::request::{Request, flags_of};
use crate::posterior::{
    self, DISPLACEMENT_KM, Diagnosis, Ephemeris, NoiseSource, Origin, SpectralShape, quantile, sorted,
};

/// A posterior needs an error whose fitted series is somewhere this many deviations from zero.
const NEEDED_SIGMA: f64 = 5.0;

impl BayesFactor {
    pub(super) fn new((factor, converged): (posterior::BayesFactor, bool)) -> Self {
        Self {
            value: factor.log.exp(),
            error: factor.log.exp() * factor.log_error,
            log10_value: factor.log / LN_10,
            log10_at_least: factor.log_bound / LN_10,
            overlap: factor.overlap,
            collapsed: factor.has_collapsed(),
            converged,
        }
    }
}

impl Fit {
    /// The diagnoses by name: of every parameter, or only of the background's.
    fn parameters(&self, all: bool) -> Vec<(String, Diagnosis)> {
        let (names, background) = (&self.model.parameters.all, self.model.places(Origin::Background));
        let chosen = self
            .draws()
            .into_iter()
            .flat_map(|draws| &draws.diagnoses)
            .filter(|(place, _)| all || background.contains(place));
        chosen.map(|(place, diagnosis)| (names[*place].name.clone(), *diagnosis)).collect()
    }

    fn optimal_statistic(&self) -> OptimalStatistic {
        let evidence = &self.evidence;
        OptimalStatistic {
            snr: evidence.snr,
            snr_sd: evidence.snr_sd,
            expected_snr: evidence.expected_snr,
            p_value: evidence.p_value,
            p_value_of_mean_snr: evidence.p_value_of_mean,
            amplitude_squared: evidence.amplitude_squared,
            joint_snr: evidence.joint_snr,
            snr_clock_only: evidence.snr_clock_only,
            snr_ephemeris_only: evidence.snr_ephemeris_only,
            draws: evidence.snrs.len(),
            snr_parts: evidence.parts.iter().map(|part| part.is_finite().then_some(*part)).collect(),
        }
    }

    fn log_likelihood(&self) -> Option<f64> {
        if let Found::Point(_, value) = self.found { Some(value) } else { None }
    }

    fn as_standard(&self) -> StandardAnalysis {
        StandardAnalysis {
            optimal_statistic: self.optimal_statistic(),
            parameters: self.parameters(false),
            converged: self.draws().map(|draws| draws.converged),
            log_likelihood: self.log_likelihood(),
            common_process: self.visibility.as_ref().map(|visibility| visibility.background),
            bayes_factor: self.bayes_factor.map(BayesFactor::new),
        }
    }

    /// The 5, 50 and 95 % points of the largest of one error's sizes, times `unit`.
    fn size(&self, origin: Origin, unit: f64) -> Option<[f64; 3]> {
        let places = Some(self.model.places(origin)).filter(|places| !places.is_empty())?;
        let each = self.draws()?.chains.iter().flatten().map(|draw| &draw.point.values[places.clone()]);
        let rising = sorted(each.map(|logs| logs.iter().copied().fold(f64::MIN, f64::max)));
        Some([0.05, 0.5, 0.95].map(|share| unit * 10f64.powf(quantile(&rising, share))))
    }
}

impl Analysis {
    /// It does not yet say where the statistics are kept.
    pub(super) fn summary(&self) -> Summary {
        let (fit, model, statistics) = (&self.fit, &self.fit.model, &self.fit.model.statistics);
        let names = || model.parameters.all.iter().map(|one| one.name.clone());
        let (components, sampling) = (Some(statistics.components()), self.sampling.unwrap_or_default());
        let settings = Settings { model: model.options.clone(), components, sampling };
        let mut summary = Summary {
            format_version: FORMAT_VERSION,
            version: env!("CARGO_PKG_VERSION").to_owned(),
            trusted: false,
            verdict: Default::default(),
            warnings: gravest_last([&statistics.warnings[..], &self.warnings].concat()),
            comparison: String::new(),
            optimal_statistic: fit.optimal_statistic(),
            undefended: self.undefended().map(Fit::as_standard),
            bayes_factor: fit.bayes_factor.map(BayesFactor::new),
            findings: fit.visibility.clone().map(|seen| Findings {
                common_process: seen.background,
                frequencies: seen.frequencies,
                red_noise: seen.red_noise,
            }),
            error_sizes: self.error_sizes(),
            checks: Default::default(),
            command: None,
            settings,
            pulsars: statistics.pulsars.iter().map(|pulsar| pulsar.name.to_string()).collect(),
            noise: self.noise().map(|(key, _, names)| (key.to_owned(), names)).into(),
            noise_in_words: self.noise_in_words(),
            start_mjd: statistics.start_mjd,
            end_mjd: statistics.end_mjd,
            span_s: statistics.span_s,
            converged: fit.draws().map(|draws| draws.converged),
            stopped: self.stop,
            sampler: fit.draws().map(|draws| SamplerCounts {
                chains: draws.chains.len(),
                draws: draws.chains[0].len(),
                sweeps: draws.sweeps,
                thinning: draws.thinning,
                warmed_up: draws.warmed_up,
                jumps: draws.jumped,
            }),
            parameters: fit.parameters(true),
            log_likelihood: fit.log_likelihood(),
            point: match &fit.found {
                Found::Point(point, _) => names().zip(point.values.iter().copied()).collect(),
                Found::Draws(_) => Vec::new(),
            },
            priors: names().zip(model.parameters.all.iter().map(|one| one.prior)).collect(),
            statistics: None,
            origin: self.origin.as_object().cloned().unwrap_or_default(),
        };
        summary.conclude();
        summary
    }

    fn error_sizes(&self) -> ErrorSizes {
        let has_planets = self.fit.model.options.ephemeris == Ephemeris::Planets;
        let planets_km = self.fit.size(Origin::Ephemeris, DISPLACEMENT_KM).filter(|_| has_planets);
        let clearest = |axes: std::ops::Range<usize>| {
            let each = self.errors.series[axes]
                .iter()
                .flatten()
                .flat_map(|series| series.iter().zip(&self.errors.times));
            let each = each.map(|(one, mjd)| (one.value.abs() / one.error, one.value.abs(), mjd.days()));
            each.filter(|(sigmas, ..)| *sigmas > NEEDED_SIGMA).max_by(|a, b| a.0.total_cmp(&b.0))
        };
        let clock = clearest(0..1).map(|(sigmas, size, mjd)| {
            format!("a clock error, of {:.0} ns at MJD {mjd:.0} ({sigmas:.1}σ)", 1e9 * size)
        });
        let ephemeris = clearest(1..4).map(|(sigmas, size, mjd)| {
            let planets =
                planets_km.map_or(String::new(), |[_, km, _]| format!(", as from planets {km:.0} km out"));
            format!("an ephemeris error, of {size:.0} m at MJD {mjd:.0} ({sigmas:.1}σ){planets}")
        });
        let found: Vec<_> = clock.into_iter().chain(ephemeris).collect();
        ErrorSizes {
            planets_km,
            clock_ns: self.fit.size(Origin::Clock, 1e9),
            ephemeris_ns: self.fit.size(Origin::Ephemeris, 1e9).filter(|_| !has_planets),
            found: (!found.is_empty() && self.fit.is_finished()).then(|| found.join(", and ")),
        }
    }

    /// The pulsars by what was done about their noise, other than the red: a key, some words, and their names.
    fn noise(&self) -> [(&'static str, &'static str, Vec<String>); 5] {
        let named = |test: &dyn Fn(NoiseSource, bool) -> bool| {
            let pulsars = self.fit.model.statistics.pulsars.iter();
            pulsars
                .filter(|one| test(one.noise, self.fit.draws().is_some() && one.draws.len() > 1))
                .map(|one| one.name.to_string())
                .collect()
        };
        let held = |wanted| named(&move |source, is_drawn| source == wanted && !is_drawn);
        [
            ("marginalised", "fitted and marginalised", named(&|_, is_drawn| is_drawn)),
            ("fitted", "fitted and held fixed", held(NoiseSource::Fitted)),
            ("given", "given and held fixed", held(NoiseSource::Given)),
            ("errors", "taken to be the TOA errors alone", held(NoiseSource::Errors)),
            ("fixed", "built into the statistics, and so fixed,", held(NoiseSource::Fixed)),
        ]
    }

    fn noise_in_words(&self) -> String {
        let kinds: Vec<_> = self.noise().into_iter().filter(|(.., names)| !names.is_empty()).collect();
        let each = kinds.iter().map(|(_, words, names)| match names.len() {
            _ if kinds.len() == 1 => format!("{words} in every pulsar"),
            1..=3 => format!("{words} in {}", some_of(names)),
            count => format!("{words} in {count} pulsars"),
        });
        format!("All but red noise is {}.", each.collect::<Vec<_>>().join("; "))
    }
}

impl Summary {
    /// What the statistics were made from, if that was files.
    pub(super) fn request(&self) -> Option<Request> {
        serde_json::from_value(self.origin.get("request")?.clone()).ok()
    }

    /// Data that were in no file are stood for by the folder's own statistics.
    pub(super) fn repeating_command(&self) -> Option<String> {
        let mut flags = flags_of(&Settings { components: None, ..self.settings.clone() });
        if matches!(self.settings.model.spectrum, SpectralShape::Custom(_)) {
            return None;
        } else if self.sampler.is_none() {
            let point = self.origin.get("inputs")?.as_array()?.iter().find(|file| file["role"] == "point")?;
            flags.insert("at".to_owned(), point["path"].clone());
        }
        let request = self.request().or_else(|| Some(Request::of_file(&self.statistics.as_ref()?.file)))?;
        Some(request.command("sample", flags))
    }
}
