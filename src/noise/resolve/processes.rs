//! Gaussian processes, as terms.

use std::collections::BTreeMap;

use super::values::Values;
use crate::noise::keys::{Kind, Meaning, ProcessKey};
use crate::noise::process::{Count, Frequencies, Span};
use crate::noise::selection::{Backends, Selection};
use crate::noise::{
    Conventions, DmUnits, Effect, Interpretation, NoiseModel, PowerLaw, Process, Role, TEMPONEST_DM_OFFSET,
    Term, Weight,
};
use crate::time::DAY_S;
use crate::{Error, Name, Result};

/// The pairs of every process in MeerKAT's analyses.
const MPTA_PAIRS: usize = 120;

/// The frequencies that `conventions` give a process, and whether they give it a count.
fn frequencies(kind: &Kind, conventions: Conventions) -> (Frequencies, bool) {
    let per_days = |days, span| Frequencies::harmonics(span, Count::PerDays(days, Span::Pulsar));
    let pairs = |count, span| Frequencies::harmonics(span, Count::Pairs(count));
    let even = match (conventions, kind) {
        (Conventions::Ppta, Kind::Red | Kind::Scattering(_)) => per_days(240.0, Span::Pulsar),
        (Conventions::Ppta, Kind::Fast) => per_days(30.0, Span::Pulsar),
        (Conventions::Ppta, Kind::Dispersion | Kind::SolarWind) => per_days(60.0, Span::Pulsar),
        (Conventions::Ppta, Kind::Band(_)) => per_days(60.0, Span::Selected),
        (Conventions::Ppta, Kind::Group(_)) => Frequencies {
            top_hz: Some(1.0 / (30.0 * DAY_S)),
            ..Frequencies::harmonics(Span::Selected, Count::PerDays(30.0, Span::Selected))
        },
        (_, Kind::Band(_) | Kind::Group(_)) => pairs(NoiseModel::ASSUMED_PAIRS, Span::Selected),
        (Conventions::Mpta, _) => pairs(MPTA_PAIRS, Span::Pulsar),
        (Conventions::Enterprise, Kind::Red) => pairs(NoiseModel::ASSUMED_PAIRS, Span::Array),
        _ => pairs(NoiseModel::ASSUMED_PAIRS, Span::Pulsar),
    };
    // That spacing is the default of enterprise_extensions' basis for the solar wind.
    (
        Frequencies { logarithmic: *kind == Kind::SolarWind, ..even },
        even.count != Count::Pairs(NoiseModel::ASSUMED_PAIRS),
    )
}

impl Values<'_> {
    /// With a DM amplitude as its key has it.
    pub(super) fn process(&self, kind: &Kind, conventions: Conventions) -> Option<Process> {
        let value = |part| self.part(kind, part).map(|entry| entry.value);
        let (usual, _) = frequencies(kind, conventions);
        let count = |part| value(part).map(|count| count.min(1e6) as usize);
        let frequencies = Frequencies {
            span: value(ProcessKey::Span).map_or(usual.span, Span::Seconds),
            count: count(ProcessKey::Components).map_or(usual.count, Count::Pairs),
            kept: (count(ProcessKey::FirstComponent).map_or(0, |first| first.saturating_sub(1)), usize::MAX),
            top_hz: value(ProcessKey::Top).or(usual.top_hz.filter(|_| value(ProcessKey::Span).is_none())),
            logarithmic: value(ProcessKey::Logarithmic).map_or(usual.logarithmic, |value| value != 0.0),
        };
        let chromatic = |index| Weight::Chromatic(value(ProcessKey::Index).unwrap_or(index));
        let (weight, role) = match kind {
            Kind::Red => (Weight::ACHROMATIC, Role::Red),
            Kind::Dispersion => {
                (chromatic(2.0), Role::Dispersion { units: DmUnits::Enterprise, in_doubt: false })
            }
            Kind::Scattering(thousandths) => (chromatic(f64::from(*thousandths) / 1e3), Role::Scattering),
            Kind::SolarWind => (Weight::SolarWind, Role::Other),
            Kind::Fast | Kind::Band(_) | Kind::Group(_) => (Weight::ACHROMATIC, Role::Other),
        };
        // TEMPO writes a red spectrum's index with the other sign. The solar wind's may really rise.
        let gamma =
            value(ProcessKey::Gamma).map(|gamma| if role == Role::Other { gamma } else { gamma.abs() });
        Some(Process { law: PowerLaw::new(value(ProcessKey::Amplitude)?, gamma?), frequencies, weight, role })
    }

    /// `chosen` has the units of DM noise that the data have chosen, by file.
    pub(super) fn processes(
        &self,
        reading: Interpretation,
        chosen: &BTreeMap<Name, DmUnits>,
        model: &mut NoiseModel,
    ) -> Result<()> {
        let conventions = reading.conventions;
        for kind in &self.kinds() {
            let [amplitude, gamma] =
                [ProcessKey::Amplitude, ProcessKey::Gamma].map(|part| self.part(kind, part));
            let (Some(mut process), Some(amplitude), Some(gamma)) =
                (self.process(kind, conventions), amplitude, gamma)
            else {
                let is_usual = matches!(kind, Kind::Red | Kind::Dispersion | Kind::Scattering(_));
                if let Some(only) = amplitude.or(gamma).filter(|_| is_usual) {
                    let message = format!(
                        "the noise gives only one of a power law's `log10_A` and `gamma`: `{}`",
                        only.key
                    );
                    return Err(Error::invalid(message, "give both in a --noise file, or neither")
                        .in_file(only.origin));
                }
                // EPTA's files of counts also list processes that its final model left out.
                let is_idle = |meaning: &Meaning| match meaning {
                    Meaning::Process(of, part) => {
                        of == kind && (*part, conventions) != (ProcessKey::Components, Conventions::Epta)
                    }
                    _ => false,
                };
                let idle =
                    self.given.iter().filter(|(meaning, given)| is_idle(meaning) && given.entry.value != 0.0);
                idle.for_each(|(_, given)| model.remarks.leave_out(&given.entry));
                continue;
            };
            if gamma.value != process.law.gamma {
                model.remarks.negative_gammas.push(gamma.key.to_owned());
            }
            if let Some(quieter) = self.quieter.get(kind) {
                let [louder, quieter] = [&amplitude, quieter]
                    .map(|side| format!("`{}` {:.2} in {}", side.key, side.value, side.origin));
                model.remarks.rivals.push(format!("{louder}, not {quieter}"));
            }
            if self.part(kind, ProcessKey::Components).is_none() && !frequencies(kind, conventions).1 {
                model.remarks.uncounted.push(kind.name());
            }
            if *kind == Kind::Dispersion
                && self.part(kind, ProcessKey::EnterpriseUnits).is_none_or(|entry| entry.value == 0.0)
            {
                let settled = Some(reading.dm_units).filter(|units| *units != DmUnits::Auto);
                let settled = settled.or(chosen.get(amplitude.origin).copied());
                let units = settled.unwrap_or(if conventions == Conventions::Epta {
                    DmUnits::TempoNest
                } else {
                    DmUnits::Enterprise
                });
                process.role = Role::Dispersion { units, in_doubt: settled.is_none() };
                process.law.log10_amplitude +=
                    if units == DmUnits::TempoNest { TEMPONEST_DM_OFFSET } else { 0.0 };
            }
            let selection = match kind {
                Kind::Band(label) => Selection::of_band(label).unwrap_or_default(),
                Kind::Group(label) => {
                    let selection = Selection::from(Backends::of_group(label, conventions));
                    let keys = [amplitude, gamma]
                        .map(|entry| (selection.clone(), label.clone(), entry.key.to_owned()));
                    model.remarks.of_backends.extend(keys);
                    selection
                }
                _ => Selection::default(),
            };
            model.terms.push(Term {
                name: kind.name(),
                selection,
                effect: Effect::Process(process),
                origin: amplitude.origin.into(),
            });
        }
        Ok(())
    }
}
