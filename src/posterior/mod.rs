//! The posterior of the background, with pulsars' red noise and the sizes of clock and ephemeris errors.
//!
//! Pulsars meet only through a few shared modes, so each is factorised alone and the cost is linear in their
//! number. `docs/posterior.md` has the model and the sampler.

mod batch;
mod chain;
mod diagnostics;
mod evidence;
mod fitted;
#[cfg(feature = "python")]
mod gradient;
mod lanes;
mod model;
mod options;
mod parameters;
mod planets;
mod prior;
mod pulsars;
mod sampler;
mod shared;
mod slice;
mod statistics;
mod system;

pub(crate) use diagnostics::{Diagnosis, Judge, effective_size, quantile, sorted};
pub(crate) use evidence::{BayesFactor, Evidence, Pair, Survey};
pub(crate) use fitted::FittedErrors;
pub(crate) use model::Model;
pub(crate) use options::{Clock, Ephemeris, Options};
pub(crate) use parameters::Parameter;
pub(crate) use planets::{TEMPLATES, displacements_m};
pub(crate) use prior::{Prior, PriorChoice};
pub(crate) use sampler::{Draws, Goal, R_HAT_LIMIT, Sampler};
pub(crate) use slice::slice;
pub(crate) use statistics::{ArrayStatistics, Member, NoiseSource};

/// Runs `work` in the widest vector registers that the processor has.
fn dispatch<W: pulp::WithSimd>(work: W) -> W::Output {
    pulp::Arch::new().dispatch(work)
}
