//! How badly clock and ephemeris errors mix with the quadrupole.

use super::{Coupling, Harmonics, singular_range};
use crate::sky::Harmonic;

/// The contamination metrics of one K. A metric that does not exist is `None`.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Metrics {
    /// (Σw)² / Σw².
    pub effective_pulsars: Option<f64>,
    /// K's largest eigenvalue over its smallest.
    pub condition_number: Option<f64>,
    /// K's smallest eigenvalue: 0 where K is singular.
    pub min_eigenvalue: Option<f64>,
    /// The largest entry of K, in size, between a nuisance harmonic and a quadrupole one.
    pub max_coupling: Option<f64>,
    /// Those two harmonics, the nuisance one first.
    pub max_coupling_pair: Option<(Harmonic, Harmonic)>,
    /// The share of quadrupole power that survives cleaning.
    pub signal_retained: Option<f64>,
    /// The top canonical correlation of nuisance and quadrupole: 0 is separate, 1 inseparable.
    pub worst_overlap: Option<f64>,
    /// False quadrupole for each unit of monopole, uncleaned.
    pub clock_leak: Option<f64>,
    /// False quadrupole for each unit of the worst dipole, uncleaned.
    pub ephemeris_leak: Option<f64>,
}

impl Coupling {
    /// The contamination metrics.
    pub fn metrics(&self) -> Metrics {
        Metrics::of(self)
    }
}

impl Metrics {
    fn of(coupling: &Coupling) -> Self {
        let (k, nuisance) = (&coupling.k, coupling.harmonics.nuisance());
        let (first, five) = (Harmonics::QUADRUPOLE.start, Harmonics::QUADRUPOLE.len());
        let labels = coupling.harmonics.labels();
        let worst = (0..nuisance)
            .flat_map(|n| Harmonics::QUADRUPOLE.map(move |q| (n, q)))
            .max_by(|&a, &b| k[a].abs().total_cmp(&k[b].abs()));
        let weights = coupling.scale.map(|s| s * s);
        let mut metrics = Self {
            effective_pulsars: Some(weights.sum().powi(2) / weights.norm_squared()),
            min_eigenvalue: Some(0.0),
            max_coupling: worst.map(|entry| k[entry].abs()),
            max_coupling_pair: worst.map(|(n, q)| (labels[n], labels[q])),
            clock_leak: Some(k.view((first, 0), (five, 1)).norm()),
            ephemeris_leak: Some(singular_range(k.view((first, 1), (five, 3)).into_owned()).0),
            ..Self::default()
        };
        if let Some(basis) = &coupling.basis {
            let (largest, smallest) = basis.singular;
            let quadrupole = basis.r.view((0, first), (first + five, five)).into_owned();
            let kept = quadrupole.rows_range(nuisance..).norm_squared();
            metrics.condition_number = Some((largest / smallest).powi(2));
            metrics.min_eigenvalue = Some(smallest * smallest);
            metrics.signal_retained = Some(kept / quadrupole.norm_squared());
            metrics.worst_overlap = (nuisance > 0)
                .then(|| singular_range(quadrupole.qr().q().rows(0, nuisance).into_owned()).0.min(1.0));
        }
        metrics
    }
}
