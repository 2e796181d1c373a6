//! A bar for work that goes pulsar by pulsar.

use std::sync::atomic::{AtomicU64, Ordering};

use indicatif::{ProgressBar, ProgressFinish, ProgressState, ProgressStyle};

/// The steps in which one pulsar's work is counted.
const PARTS: u64 = 1000;

/// It is drawn only on a terminal, and not under `--quiet`.
pub(super) struct Progress(ProgressBar);

impl Progress {
    pub(super) fn new(stage: &'static str, pulsars: usize) -> Self {
        let count = move |state: &ProgressState, out: &mut dyn std::fmt::Write| {
            write!(out, "{} of {pulsars}", state.pos() / PARTS).unwrap_or_default()
        };
        let style = ProgressStyle::with_template("{prefix} {wide_bar} {count} pulsars, {eta} left");
        let bar = if tracing::enabled!(tracing::Level::INFO) {
            ProgressBar::new(PARTS * pulsars as u64)
        } else {
            ProgressBar::hidden()
        };
        let bar = bar
            .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()).with_key("count", count))
            .with_prefix(stage)
            .with_finish(ProgressFinish::AndClear);
        bar.tick();
        Self(bar)
    }

    /// Counts one pulsar as done.
    pub(super) fn advance(&self) {
        self.0.inc(PARTS);
    }

    /// A function that is told what share of one pulsar's work is done. The bar never goes back.
    pub(super) fn of_one(&self) -> impl Fn(f64) + Sync {
        let shown = AtomicU64::new(0);
        move |share| {
            let parts = (share.min(1.0) * PARTS as f64) as u64;
            self.0.inc(parts.saturating_sub(shown.fetch_max(parts, Ordering::Relaxed)));
        }
    }
}
