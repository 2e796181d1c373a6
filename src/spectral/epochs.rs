//! The paper's own likelihood, C = LᵀC_ℓL + C_N, over a series of epochs (Roebber 2019).

use std::f64::consts::PI;
use std::str::FromStr;

use faer::Mat;

use super::{AmplitudeLikelihood, linalg};
use crate::coupling::CleanBasis;
use crate::sky::{angular_power, hellings_downs};
use crate::stream::{EpochRecord, Status};
use crate::{Error, ErrorKind, Result};

/// The rms at which signals are diagonalised: 1 µs.
const PIVOT_LOG10_S: f64 = -6.0;

/// What an epoch's signal covariance holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum EpochSignal {
    /// LᵀC_ℓL, as in the paper: the Earth term up to `lmax`.
    #[default]
    Paper,
    /// The whole Hellings-Downs matrix, with the pulsar term and every degree.
    HellingsDowns,
}

impl FromStr for EpochSignal {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text {
            "paper" => Ok(Self::Paper),
            "hd" => Ok(Self::HellingsDowns),
            _ => Err(Error::value("signal", text, "which is unknown", "choose paper or hd")),
        }
    }
}

/// Gathers epochs into a likelihood for log₁₀ of the rms, in seconds, that a background gives each pulsar.
///
/// Epochs count as independent, which a red signal's are not.
#[derive(Clone, Debug)]
pub struct EpochTerms {
    signal: EpochSignal,
    likelihood: AmplitudeLikelihood,
}

impl EpochTerms {
    /// No epochs yet.
    pub fn new(signal: EpochSignal) -> Self {
        Self { signal, likelihood: AmplitudeLikelihood::pivoted_at(PIVOT_LOG10_S) }
    }

    /// Adds an epoch, if its status is `ok`.
    pub fn push(&mut self, epoch: &EpochRecord) -> Result<()> {
        let (Status::Ok, Some(cleaned), Some(coupling)) = (epoch.status, &epoch.cleaned, &epoch.coupling)
        else {
            return Ok(());
        };
        let count = cleaned.modes.len();
        let signal = match self.signal {
            EpochSignal::Paper => paper_signal(epoch, coupling.basis()?),
            EpochSignal::HellingsDowns => full_signal(epoch, coupling.basis()?),
        };
        self.likelihood.add(
            cleaned.modes.iter().map(|mode| mode.value).collect(),
            Mat::from_fn(count, count, |i, j| cleaned.covariance_s2[i][j]),
            linalg::scaled(signal.as_ref(), &vec![100f64.powf(PIVOT_LOG10_S); count]),
        )
    }

    /// The likelihood of the epochs so far.
    pub fn likelihood(&self) -> Result<AmplitudeLikelihood> {
        if self.likelihood.modes() > 0 {
            return Ok(self.likelihood.clone());
        }
        let error = Error::new(ErrorKind::Underdetermined, "no epoch has the status `ok`");
        Err(error.with_help("raise --epoch-days, or add pulsars"))
    }
}

fn paper_signal(epoch: &EpochRecord, basis: &CleanBasis) -> Mat<f64> {
    let (harmonics, l, labels) = (epoch.harmonics, basis.cholesky(), epoch.harmonics.labels());
    let root = Mat::from_fn(harmonics.clean(), harmonics.count(), |mode, k| {
        l[k][harmonics.nuisance() + mode] * angular_power(labels[k].l).sqrt()
    });
    linalg::gram(root.as_ref())
}

/// The covariance of a′ = (4π/Σw) Σ w y′ r.
fn full_signal(epoch: &EpochRecord, basis: &CleanBasis) -> Mat<f64> {
    let members: Vec<_> = epoch.observations.iter().map(|seen| &seen.member).collect();
    let total: f64 = members.iter().map(|member| member.weight).sum();
    let primed: Vec<_> = members.iter().map(|member| basis.at(member.position)).collect();
    let map = Mat::from_fn(members.len(), epoch.harmonics.clean(), |pulsar, mode| {
        4.0 * PI * members[pulsar].weight / total * primed[pulsar][epoch.harmonics.nuisance() + mode]
    });
    let sky = Mat::from_fn(members.len(), members.len(), |a, b| {
        if a == b { 1.0 } else { hellings_downs(members[a].position.dot(members[b].position)) }
    });
    linalg::product(map.transpose(), linalg::product(sky.as_ref(), map.as_ref()).as_ref())
}
