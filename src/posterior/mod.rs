//! The posterior of the background, with pulsars' red noise and the sizes of clock and ephemeris errors.
//!
//! Pulsars meet only through a few shared modes, so each is factorised alone and the cost is linear in their
//! number. `docs/posterior.md` has the model and the sampler. These are its settings;
//! [`pipeline::sample`](crate::pipeline::sample) runs it.

mod batch;
mod chain;
mod component;
mod density;
mod diagnostics;
mod evidence;
mod fitted;
#[cfg(feature = "python")]
mod gradient;
mod grid;
mod lanes;
mod model;
mod options;
mod parameters;
mod planets;
mod prior;
mod pulsars;
mod sampler;
mod shape;
mod shared;
mod statistics;
mod steps;
mod system;
mod visibility;
mod warm_up;

pub(crate) use component::Origin;
pub(crate) use density::KernelDensity;
pub use diagnostics::Diagnosis;
pub(crate) use diagnostics::{Judge, effective_size, nullable, quantile, sorted};
pub use evidence::JointSnr;
pub(crate) use evidence::{
    BayesFactor, Comparison, CrossPower, Evidence, NullKind, Pair, Survey, snr_changes,
};
pub(crate) use fitted::FittedErrors;
pub(crate) use grid::dropout_factors;
pub(crate) use model::{Model, Point};
pub use options::{Clock, Ephemeris, Options};
pub(crate) use parameters::Parameter;
pub(crate) use planets::{DISPLACEMENT_KM, TEMPLATES, displacements_m};
pub use prior::{Prior, PriorChoice};
pub(crate) use sampler::{BACKGROUND_R_HAT_LIMIT, Draws, Goal, Purpose, R_HAT_LIMIT, Sampler};
pub use shape::{CustomShape, SpectralShape};
pub(crate) use statistics::{ArrayStatistics, NoiseSource, SampledPulsar};
pub(crate) use steps::{accepts, log_sum, slice};
pub use visibility::Finding;
pub(crate) use visibility::Visibility;

/// Runs `work` in the widest vector registers that the processor has.
fn dispatch<W: pulp::WithSimd>(work: W) -> W::Output {
    pulp::Arch::new().dispatch(work)
}
