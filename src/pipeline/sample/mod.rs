//! A whole analysis: the draws, the evidence, the verdict, and the checks that a referee asks for.
//!
//! ```
//! use ptamodes::pipeline::Inputs;
//! use ptamodes::pipeline::sample::{Settings, sample};
//!
//! let mut inputs = Inputs::new(["fixtures/decade.csv"]);
//! inputs.noise.push("fixtures/decade.noise.json".into());
//! let mut settings = Settings::default();
//! (settings.components, settings.model.gamma, settings.sampling.ess) = (Some(4), Some(13.0 / 3.0), 100);
//!
//! let posterior = sample(&inputs, &Default::default(), &settings)?;
//! let amplitude = posterior.summary().parameter("gw_log10_A").unwrap();
//! let draws = posterior.table("draws.csv")?;
//! assert!(draws.numbers("gw_log10_A").unwrap().iter().any(|draw| *draw > amplitude.q95));
//! # Ok::<(), ptamodes::Error>(())
//! ```

mod analysis;
mod ceffyl;
mod check;
mod evidence_row;
mod files;
mod folder;
mod lines;
mod pace;
mod pictures;
mod settings;
mod summarise;
mod summary;
mod verdict;
mod warnings;

use std::sync::Arc;

pub(crate) use self::analysis::Analysis;
pub use self::check::{Check, Checking, Checks, Misfit, NullTest, Rung};
pub(crate) use self::evidence_row::EvidenceRow;
pub use self::folder::Posterior;
pub(crate) use self::pace::Pace;
pub use self::pace::Stop;
pub use self::settings::{Sampling, Settings};
pub use self::summary::{
    BayesFactor, ErrorSizes, Findings, OptimalStatistic, SamplerCounts, StandardAnalysis, Summary, Verdict,
};
use super::{Framing, Gathered, Inputs};
use crate::fitting::Fitting;
use crate::posterior::Model;
use crate::{Result, stream};

/// The posterior of `inputs`, as `ptamodes sample` gives it. Of `selection`, only the filters and the conventions of
/// noise count. Pulsars that were given no noise have it fitted, if χ² rejects any of them.
pub fn sample(inputs: &Inputs, selection: &stream::Settings, settings: &Settings) -> Result<Posterior> {
    let Settings { model, components, sampling } = settings.clone();
    sampling.check(&model)?;
    let fitting = Fitting { seed: sampling.seed, ..Fitting::default() };
    let framing = Framing { components, fitting, ..Framing::default() };
    let Gathered { statistics, origin, .. } = Gathered::new(inputs, Default::default(), selection, framing)?;
    let model = Model::new(Arc::new(statistics), model)?;
    Analysis::sample(model, origin, sampling, &mut Pace::new(Arc::default(), false))?.posterior()
}

/// The same posterior with checks added, as `ptamodes check` gives it.
pub fn check(posterior: &Posterior, checking: &Checking) -> Result<Posterior> {
    posterior.checked(checking, None, &mut Pace::new(Arc::default(), false)).map(|(checked, _)| checked)
}
