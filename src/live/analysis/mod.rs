//! The batch commands' results, kept up to the log.
//!
//! One worker makes the refit and the modes from a snapshot. A second makes the statistics, which may need a fit of the
//! noise, and a third samples them. Each takes the newest work that there is, so that a slow one holds up none before it.

mod compute;
pub(super) mod evidence;
mod publish;
mod snapshot;
pub(super) mod status;
mod threads;
mod workers;

use std::collections::BTreeMap;
use std::time::Duration;

use rusqlite::Connection;
use serde::{Deserialize, Serialize};

pub(super) use self::compute::{REFIT_EPOCHS, RefitEpochs};
pub(super) use self::workers::Analyst;
use crate::Result;
use crate::formats::TimingOptions;
use crate::formats::files::cache::Key;
use crate::pipeline::Framing;
use crate::pipeline::sample::Sampling;
use crate::posterior::Options;
use crate::spectral::Reduction;
use crate::store::META;

/// What to compute, and when.
#[derive(Clone, Debug)]
pub(crate) struct Plan {
    /// How long the log must be quiet first.
    pub(crate) after: Duration,
    pub(crate) timing: TimingOptions,
    /// Those of `replay --refit`, and of `reduce`.
    pub(crate) refit: Reduction,
    pub(crate) modes: Reduction,
    pub(crate) framing: Framing,
    pub(crate) posterior: Option<(Options, Sampling)>,
}

/// The result of one batch command. Each is made, kept and served by itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Product {
    Refit,
    Modes,
    Statistics,
    Posterior,
}

impl Product {
    pub(super) fn name(self) -> &'static str {
        ["refit", "modes", "statistics", "posterior"][self as usize]
    }
}

impl Plan {
    pub(super) fn products(&self) -> impl Iterator<Item = Product> + Clone + use<> {
        [Product::Refit, Product::Modes, Product::Statistics]
            .into_iter()
            .chain(self.posterior.as_ref().map(|_| Product::Posterior))
    }

    /// A digest of all but the log that decides `product`.
    fn recipe(&self, product: Product) -> String {
        let Framing { components, span_s, fitting, .. } = &self.framing;
        let framing = (components, span_s, fitting);
        let own = match product {
            Product::Refit => format!("{:?}", self.refit),
            Product::Modes => format!("{:?}", self.modes),
            Product::Statistics => format!("{framing:?}"),
            Product::Posterior => format!("{:?}", (framing, &self.posterior)),
        };
        let timing = format!("{:?}", (self.timing.timing_model, self.timing.dmx_days));
        Key::default().add(env!("CARGO_PKG_VERSION")).add(timing).add(own).name()
    }
}

/// What is known of a stored product.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct ProductInfo {
    pub(super) position: u64,
    /// When it was finished, in seconds since 1970, and how long it took.
    computed: f64,
    seconds: f64,
    recipe: String,
    /// Of a posterior: the digest of the statistics that were sampled.
    sampled: String,
    warnings: Vec<String>,
}

/// What is known of every stored product.
pub(super) fn stored(db: &Connection) -> Result<BTreeMap<Product, ProductInfo>> {
    Ok(META.get(db, "analysis")?.unwrap_or_default())
}
