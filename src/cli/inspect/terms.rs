//! A pulsar's noise, in words.

use std::collections::BTreeSet;

use crate::Name;
use crate::error::some_of;
use crate::noise::{Conventions, DmUnits, Effect, NoiseModel, Role, Term};

/// What it has and from where, in one line.
pub(super) fn summary(model: &NoiseModel) -> String {
    let families: BTreeSet<_> = model.remarks.unused.iter().map(|(family, _)| family.as_str()).collect();
    let unused = if families.is_empty() {
        String::new()
    } else {
        format!("; not used: {}", Vec::from_iter(families).join(", "))
    };
    if model.is_empty() {
        return format!("no noise model{unused}");
    }
    let kind = |term: &Term| match term.effect {
        Effect::White(_) | Effect::Ecorr { .. } => {
            (0, format!("white ({} backends)", model.whites().count()))
        }
        Effect::Process(process) => match process.role {
            Role::Red => (1, "red".to_owned()),
            Role::Dispersion { .. } => (2, "DM".to_owned()),
            Role::Scattering => (3, "scattering".to_owned()),
            Role::Other => (4, "other".to_owned()),
        },
        Effect::Delay(_) => (4, "other".to_owned()),
    };
    let kinds: BTreeSet<_> = model.terms.iter().map(kind).collect();
    let origins: BTreeSet<_> = model.terms.iter().map(|term| &term.origin).collect();
    let taken = model.remarks.conventions.iter().filter(|taken| **taken != Conventions::Enterprise);
    let conventions: String = taken.map(|taken| format!(", with --conventions {taken}")).collect();
    format!(
        "{} noise from {}{conventions}{unused}",
        some_of(kinds.into_iter().map(|(_, kind)| kind)),
        some_of(origins)
    )
}

/// Each term's name, its values and its file.
pub(super) fn listed(model: &NoiseModel) -> Vec<(String, String, &Name)> {
    let describe = |term: &Term| {
        let mut effect = term.effect;
        let values = effect.parameters().into_iter().map(|(name, value)| format!("{name} {value:.3}"));
        let mut parts: Vec<_> = values.collect();
        if let Effect::Process(process) = term.effect {
            let assumed = if model.remarks.uncounted.contains(&term.name) { " (assumed)" } else { "" };
            parts.push(format!("{}{assumed}", process.frequencies));
            if let Role::Dispersion { units: DmUnits::TempoNest, .. } = process.role {
                parts.push("converted from TempoNest's units".to_owned());
            }
            parts.extend(
                process.in_other_units().map(|_| "unless the data prefer the other units".to_owned()),
            );
        }
        parts.join(", ")
    };
    model.terms.iter().map(|term| (term.label(), describe(term), &term.origin)).collect()
}
