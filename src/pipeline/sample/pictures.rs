//! The numbers behind the report's pictures, few enough for a page.

use serde_json::{Map, Value, json};

use super::analysis::{Analysis, Fit};
use crate::posterior::{Evidence, Pair};
use crate::sky::hellings_downs;

/// The most draws that a page holds of any parameter.
const DRAWS: usize = 2000;

/// The most bins of pairs.
const BINS: usize = 12;

/// Rounds to a step that no picture shows.
fn coarse(values: impl IntoIterator<Item = f64>) -> Value {
    values.into_iter().map(|value| (value * 1e3).round() / 1e3).collect()
}

impl Analysis {
    pub(super) fn pictures(&self) -> Value {
        let (ours, statistics) = (&self.fit, &self.fit.model.statistics);
        let bins = bins(&ours.evidence.pairs);
        // The draws are one fit's, and the statistic may be another's.
        let of = |fit: &Fit, evidence: Option<&Evidence>| {
            json!({
                "draws": fit.traces(),
                "spectrum": fit.spectrum(),
                "bins": evidence.map(|evidence| bins.iter().map(|bin| binned(&evidence.pairs, bin)).collect::<Vec<_>>()),
                "snrs": evidence.map(|evidence| coarse(evidence.snrs.iter().copied())),
                "null": evidence.and_then(null_density),
            })
        };
        let standard = self.undefended().filter(|fit| fit.is_finished());
        let is_defended = ours.model.options.is_defended();
        let leading = if is_defended { Some(ours).filter(|fit| fit.is_finished()) } else { standard };
        let series = self.errors.series.iter().map(|series| {
            series
                .as_ref()
                .map(|estimates| estimates.iter().map(|one| [one.value, one.error]).collect::<Vec<_>>())
        });
        json!({
            "frequencies_hz": statistics.frequencies_hz(),
            "main": of(ours, leading.map(|fit| &fit.evidence)),
            "standard": standard.filter(|_| is_defended).map(|fit| of(fit, Some(&fit.evidence))),
            "mjds": coarse(self.errors.times.iter().map(|mjd| mjd.days())),
            "errors": series.collect::<Vec<_>>(),
        })
    }
}

impl Fit {
    /// Chain after chain: ln L, every parameter but the red noise, and whichever of that mixed worst.
    fn traces(&self) -> Option<Map<String, Value>> {
        let (parameters, all) = (&self.model.parameters, self.draws()?);
        let first_red = self.model.red[0][0];
        let red = all.diagnoses.iter().filter(|(place, _)| *place >= first_red);
        let worst = red.max_by(|a, b| a.1.r_hat.total_cmp(&b.1.r_hat)).map(|(place, _)| *place);
        let draws = all.spread(DRAWS);
        let trace = |place: usize| {
            (parameters.all[place].name.clone(), coarse(draws.iter().map(|draw| draw.point.values[place])))
        };
        let likelihood = ("log_likelihood".to_owned(), coarse(draws.iter().map(|draw| draw.log_likelihood)));
        Some((0..first_red).chain(worst).map(trace).chain([likelihood]).collect())
    }

    /// Some draws of the background's log₁₀ρ at each frequency.
    fn spectrum(&self) -> Option<Vec<Value>> {
        let points = self.draws()?.points(DRAWS / 2);
        let at = |pair: usize| coarse(points.iter().map(|point| 0.5 * point.background_s2[pair].log10()));
        Some((0..self.model.frequencies()).map(at).collect())
    }
}

/// The places of the measured pairs, by angle, in bins of equal count.
fn bins(pairs: &[Pair]) -> Vec<Vec<usize>> {
    let mut places: Vec<_> = (0..pairs.len()).filter(|&place| pairs[place].is_measured()).collect();
    places.sort_by(|&a, &b| pairs[a].angle_deg.total_cmp(&pairs[b].angle_deg));
    let count = (places.len() / 5).clamp(4, BINS).min(places.len());
    (0..count)
        .map(|bin| places[bin * places.len() / count..(bin + 1) * places.len() / count].to_vec())
        .collect()
}

fn binned(pairs: &[Pair], bin: &[usize]) -> Value {
    let sum = |of: &dyn Fn(&Pair) -> f64| -> f64 {
        bin.iter()
            .map(|&place| &pairs[place])
            .filter(|pair| pair.is_measured())
            .map(|pair| of(pair) / pair.error.powi(2))
            .sum()
    };
    let weight = sum(&|_| 1.0);
    json!({
        "pairs": bin.len(),
        "angle_deg": sum(&|pair| pair.angle_deg) / weight,
        "correlation": sum(&|pair| pair.correlation) / weight,
        "error": weight.sqrt().recip(),
        "hellings_downs": sum(&|pair| hellings_downs(pair.angle_deg.to_radians().cos())) / weight,
    })
}

/// The density of the S/N with no correlation, at evenly spaced values.
fn null_density(evidence: &Evidence) -> Option<Value> {
    const STEPS: usize = 100;
    Some(evidence.snr).filter(|snr| snr.is_finite())?;
    let (low, step) = (-5.0, 0.2);
    let tails = evidence.tails(&(0..=STEPS).map(|place| low + step * place as f64).collect::<Vec<_>>());
    let density =
        |(place, ends): (usize, &[f64])| [low + step * (place as f64 + 0.5), (ends[0] - ends[1]) / step];
    Some(json!(tails.windows(2).enumerate().map(density).collect::<Vec<_>>()))
}
