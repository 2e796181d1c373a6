//! An analysis in brief: `summary.json`, and the lines for the terminal.

use serde_json::{Map, Value, json};

use super::verdict::mixing;
use super::{Analysis, Fit, Found};
use crate::Name;
use crate::error::{gravest_last, some_of};
use crate::posterior::{Evidence, NoiseSource, Options};
use crate::spectral::Spectrum;
use crate::time::YEAR_S;

/// The version of the folder's layout.
const FORMAT_VERSION: u32 = 1;

impl Fit {
    /// The diagnoses by name: of every parameter, or only of the background's.
    fn parameters(&self, all: bool) -> Value {
        let parameters = &self.model.parameters;
        let diagnoses = self.draws().iter().flat_map(|draws| &draws.diagnoses).copied().collect::<Vec<_>>();
        let chosen = diagnoses.iter().filter(|(place, _)| all || parameters.background.contains(place));
        chosen
            .map(|(place, diagnosis)| (parameters.all[*place].name.clone(), json!(diagnosis)))
            .collect::<Map<_, _>>()
            .into()
    }

    fn optimal_statistic(&self) -> Value {
        let Evidence { snrs, snr, snr_sd, expected_snr, p_value, amplitude_squared, joint_snr, .. } =
            &self.evidence;
        json!({
            "snr": snr,
            "snr_sd": snr_sd,
            "expected_snr": expected_snr,
            "p_value": p_value,
            "amplitude_squared": amplitude_squared,
            "joint_snr": joint_snr,
            "snr_clock_only": self.evidence.snr_clock_only,
            "snr_ephemeris_only": self.evidence.snr_ephemeris_only,
            "draws": snrs.len(),
        })
    }

    fn as_undefended(&self) -> Value {
        let mut out = self.optimal_statistic();
        out["parameters"] = self.parameters(false);
        match &self.found {
            Found::Draws(draws) => out["converged"] = draws.converged.into(),
            Found::Point(_, log_likelihood) => out["log_likelihood"] = json!(log_likelihood),
        }
        out
    }

    fn evidence_in_words(&self) -> String {
        let Evidence { snr, snr_sd, expected_snr, p_value, .. } = self.evidence;
        if snr.is_nan() {
            return "none".to_owned();
        }
        let spread =
            if self.draws().is_some() { format!(" ± {snr_sd:.1} over the draws") } else { String::new() };
        let chance = if p_value < 1e-3 { format!("{p_value:.1e}") } else { format!("{p_value:.3}") };
        format!("S/N {snr:.2}{spread}, where a background would give {expected_snr:.1}; p = {chance}")
    }
}

impl Analysis {
    pub(crate) fn summary(&self) -> Value {
        let (model, statistics) = (&self.fit.model, &self.fit.model.statistics);
        let Options { spectrum, gamma, correlation, lmax, clock, ephemeris, priors, .. } = &model.options;
        let mut out = json!({
            "format_version": FORMAT_VERSION,
            "version": env!("CARGO_PKG_VERSION"),
            "warnings": gravest_last([&self.warnings[..], &statistics.warnings].concat()),
            "comparison": self.comparison(),
            "optimal_statistic": self.fit.optimal_statistic(),
            "undefended": self.undefended().map(Fit::as_undefended),
            "bayes_factor": self.bayes_factor.map(|(factor, _)| json!({
                "value": factor.log.exp(),
                "error": factor.log.exp() * factor.log_error,
                "log10_value": factor.log / std::f64::consts::LN_10,
                "overlap": factor.overlap,
                "collapsed": factor.has_collapsed(),
            })),
            "settings": {
                "spectrum": spectrum.to_string().replace('_', "-"),
                "frequencies": model.frequencies,
                "components": statistics.components(),
                "gamma": gamma,
                "correlation": correlation.to_string(),
                "lmax": lmax.to_string().parse::<u64>().map_or(json!(lmax.to_string()), Value::from),
                "clock": clock,
                "ephemeris": ephemeris,
                "prior": priors.iter().map(ToString::to_string).collect::<Vec<_>>(),
                "ess": self.sampling.map(|sampling| sampling.ess),
                "chains": self.sampling.map(|sampling| sampling.chains),
                "seed": self.sampling.map(|sampling| sampling.seed),
                "time_limit": self.sampling.map(|sampling| format!("{}s", sampling.time_limit.as_secs_f64())),
            },
            "pulsars": statistics.members.iter().map(|member| &member.name).collect::<Vec<_>>(),
            "noise": self.noise().into_iter().map(|(key, _, names)| (key.to_owned(), json!(names))).collect::<Map<_, _>>(),
            "noise_in_words": self.noise_in_words(),
            "start_mjd": statistics.start_mjd,
            "span_s": statistics.span_s,
        });
        let named = |value: &dyn Fn(usize) -> Value| -> Value {
            model
                .parameters
                .all
                .iter()
                .enumerate()
                .map(|(place, one)| (one.name.clone(), value(place)))
                .collect::<Map<_, _>>()
                .into()
        };
        match &self.fit.found {
            Found::Draws(draws) => {
                out["converged"] = draws.converged.into();
                out["stopped"] = json!(self.stop);
                out["sampler"] = json!({
                    "chains": draws.chains.len(),
                    "draws": draws.chains[0].len(),
                    "sweeps": draws.sweeps,
                    "thinning": draws.thinning,
                    "warmed_up": draws.warmed_up,
                });
                out["parameters"] = self.fit.parameters(true);
            }
            Found::Point(point, log_likelihood) => {
                out["log_likelihood"] = json!(log_likelihood);
                out["point"] = named(&|place| json!(point[place]));
            }
        }
        out["priors"] = named(&|place| json!(model.parameters.all[place].prior));
        for (key, value) in self.origin.as_object().into_iter().flatten() {
            out[key] = value.clone();
        }
        out
    }

    /// The pulsars by what was done about their noise, other than the red: a key, some words, and their names.
    fn noise(&self) -> [(&'static str, &'static str, Vec<&Name>); 5] {
        let named = |test: &dyn Fn(NoiseSource, bool) -> bool| {
            let members = self.fit.model.statistics.members.iter();
            members
                .filter(|one| test(one.noise, self.fit.draws().is_some() && one.draws.len() > 1))
                .map(|one| &one.name)
                .collect()
        };
        let held = |wanted| named(&move |source, is_drawn| source == wanted && !is_drawn);
        [
            ("marginalised", "fitted and marginalised", named(&|_, is_drawn| is_drawn)),
            ("fitted", "fitted and held fixed", held(NoiseSource::Fitted)),
            ("given", "given and held fixed", held(NoiseSource::Given)),
            ("errors", "taken to be the TOA errors alone", held(NoiseSource::Errors)),
            ("fixed", "held fixed as the statistics have it", held(NoiseSource::Fixed)),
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

    /// Labels, each with its text.
    pub(crate) fn lines(&self) -> Vec<(String, String)> {
        let (model, statistics) = (&self.fit.model, &self.fit.model.statistics);
        let mut lines = Vec::new();
        let mut line = |label: &str, text: String| lines.push((label.to_owned(), text));
        line("Pulsars", format!("{}, over {:.1} years", model.pulsars(), statistics.span_s / YEAR_S));
        line("Noise", self.noise_in_words());
        match &self.fit.found {
            Found::Point(_, log_likelihood) => line("ln L", format!("{log_likelihood:.4}")),
            Found::Draws(draws) => {
                let (chains, length) = (draws.chains.len(), draws.chains[0].len());
                let (ess, r_hat) = mixing(model, draws).unwrap_or((f64::NAN, 1.0));
                let size = if ess.is_nan() {
                    String::new()
                } else {
                    format!("{ess:.0} effective for the background; ")
                };
                line("Draws", format!("{length} in each of {chains} chains; {size}R̂ at most {r_hat:.3}"));
                let own =
                    draws.diagnoses.iter().filter(|(place, _)| model.parameters.background.contains(place));
                for (rank, (place, one)) in own.enumerate() {
                    let label = match model.options.spectrum {
                        Spectrum::PowerLaw => ["log10 A", "γ"][*place].to_owned(),
                        _ => format!("log10 ρ, {:.1} nHz", 1e9 * (place + 1) as f64 / statistics.span_s),
                    };
                    let key = if rank == 0 { " (5/50/95 %)" } else { "" };
                    line(&label, format!("{:.2} / {:.2} / {:.2}{key}", one.q05, one.q50, one.q95));
                }
            }
        }
        line("Optimal statistic", self.fit.evidence_in_words());
        if let Some(standard) = &self.standard {
            line("Standard analysis", standard.evidence_in_words());
        }
        let joint = self.fit.evidence.joint_snr;
        let [hd, monopole, dipole] = [joint.hd, joint.monopole, joint.dipole]
            .map(|snr| if snr.is_nan() { "unknown".to_owned() } else { format!("{snr:.1}") });
        line("Joint S/N", format!("Hellings-Downs {hd}, monopole {monopole}, dipole {dipole}"));
        if let Some((factor, _)) = self.bayes_factor {
            let (value, share) = (factor.log.exp(), 100.0 * factor.log_error);
            let value = if (0.01..1e5).contains(&value) {
                format!("{value:.0$}", if value < 100.0 { 2 } else { 0 })
            } else {
                format!("10^{:.1}", factor.log / std::f64::consts::LN_10)
            };
            let error = if factor.has_collapsed() {
                ", not to be trusted,".to_owned()
            } else {
                format!(" ± {share:.0} %")
            };
            line("Bayes factor", format!("{value}{error} over an uncorrelated process"));
        }
        line("The defence", self.comparison());
        lines
    }
}
