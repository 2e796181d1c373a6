//! Whole archives in the frequency domain: clean modes for samplers, their likelihoods, and the joint refit.
//!
//! ```
//! use ptamodes::pipeline::Inputs;
//! use ptamodes::spectral::{Correlation, Likelihood, Modes, Reduction, Spectrum};
//!
//! let mut inputs = Inputs::new(["fixtures/array.csv"]);
//! inputs.noise.push("fixtures/array.noise.json".into());
//! let modes = Modes::reduce(&inputs, &Default::default(), &Reduction::default())?;
//! let likelihood = Likelihood::new(&modes, Spectrum::PowerLaw, Correlation::HellingsDowns)?;
//! assert!(likelihood.value(&[-14.3, 13.0 / 3.0])? > likelihood.value(&[-12.0, 13.0 / 3.0])?);
//! # Ok::<(), ptamodes::Error>(())
//! ```

mod amplitude;
mod basis;
mod chi_squared;
mod covariance;
mod epochs;
mod goodness;
mod joint;
mod kernel;
mod likelihood;
mod modes;
mod optimal;
mod pulsar;
mod reduction;
mod refit;
mod spectrum;
mod statistics;

use crate::linalg;
pub use amplitude::AmplitudeLikelihood;
pub(crate) use basis::Frame;
pub(crate) use chi_squared::ChiSquared;
pub use epochs::{EpochSignal, EpochTerms};
pub(crate) use goodness::{Band, Misfit, fast_misfits, misfits};
pub use likelihood::Likelihood;
pub use modes::Modes;
pub use optimal::OptimalStatistic;
pub(crate) use pulsar::REPEAT_TOLERANCE;
pub use reduction::{Degree, Reduction};
pub(crate) use refit::{Nuisance, refit, visible_waves};
pub(crate) use spectrum::BINARY_GAMMA;
pub use spectrum::{Correlation, Spectrum};
pub(crate) use statistics::{Measured, Measuring, Statistics, check_span};
