//! One pulsar's noise, sampled from its TOAs by collapsed Gibbs. `docs/noise.md` has the model and the sampler.

mod carry;
mod chain;
mod columns;
mod dips;
mod fitted;
mod moments;
mod outliers;
mod parameters;
mod pictures;
mod presence;
mod problem;
mod run;
mod settings;
mod system;
mod terms;
mod timing;
mod vectors;
mod verdict;
mod white;

pub(crate) use fitted::{FittedNoise, Job};
pub(crate) use parameters::is_named;
pub(crate) use settings::{FitNoise, Fitting};
