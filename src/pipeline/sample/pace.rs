//! The clock, Ctrl-C and the progress bar of a long computation.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use indicatif::{HumanDuration, ProgressBar, ProgressFinish, ProgressStyle};
use serde::{Deserialize, Serialize};

use crate::Result;

/// About how long each piece of work lasts.
const PIECE: Duration = Duration::from_millis(200);

/// Why work ended early.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Stop {
    /// By Ctrl-C, or a scheduler's notice.
    Interrupted,
    /// By its time limit.
    TimeLimit,
}

impl Stop {
    pub(super) fn cause_and_remedy(self) -> (&'static str, &'static str) {
        match self {
            Self::Interrupted => ("it was interrupted", "run it again to its end"),
            Self::TimeLimit => ("it reached its time limit", "raise --time-limit"),
        }
    }
}

pub(crate) struct Pace {
    start: Instant,
    deadline: Duration,
    late: bool,
    interrupted: Arc<AtomicBool>,
    bar: ProgressBar,
    /// What the bar shows before each stage's name.
    part: String,
}

impl Pace {
    /// The bar is drawn only on a terminal, and only if it is `shown`.
    pub(crate) fn new(interrupted: Arc<AtomicBool>, shown: bool) -> Self {
        let style = ProgressStyle::with_template("{prefix} {wide_bar} {msg}")
            .unwrap_or_else(|_| ProgressStyle::default_bar());
        let bar = if shown { ProgressBar::new(1) } else { ProgressBar::hidden() };
        let bar = bar.with_style(style).with_finish(ProgressFinish::AndClear);
        Self {
            start: Instant::now(),
            deadline: Duration::MAX,
            late: false,
            interrupted,
            bar,
            part: String::new(),
        }
    }

    /// Sets how long after the start the next work must end.
    pub(super) fn until(&mut self, deadline: Duration) -> &mut Self {
        self.deadline = deadline;
        self
    }

    pub(super) fn deadline(&self) -> Duration {
        self.deadline
    }

    pub(super) fn name_part(&mut self, part: String) {
        self.part = part;
    }

    pub(super) fn interruption(&self) -> Arc<AtomicBool> {
        Arc::clone(&self.interrupted)
    }

    pub(super) fn is_interrupted(&self) -> bool {
        self.interrupted.load(Ordering::Relaxed)
    }

    pub(crate) fn stop(&self) -> Option<Stop> {
        if self.is_interrupted() { Some(Stop::Interrupted) } else { self.late.then_some(Stop::TimeLimit) }
    }

    /// The results of `work` on all of `items`, which it is given a few at a time; unless it must stop first.
    pub(super) fn each<I, T>(
        &mut self,
        stage: &str,
        items: &[I],
        work: impl Fn(&[I]) -> Result<Vec<T>>,
    ) -> Result<Option<Vec<T>>> {
        let mut results = Vec::new();
        self.run(stage, |count| {
            let next = results.len()..items.len().min(results.len() + count * rayon::current_num_threads());
            results.extend(work(&items[next])?);
            Ok((results.len(), items.len() - results.len(), String::new()))
        })?;
        Ok((results.len() == items.len()).then_some(results))
    }

    /// Calls `work` at least once, and then until it is done or must stop. It is told how many steps to take, and
    /// gives the work done, the work left and a few words on its state.
    pub(super) fn run(
        &mut self,
        stage: &str,
        mut work: impl FnMut(usize) -> Result<(usize, usize, String)>,
    ) -> Result<()> {
        let (begun, mut steps) = (Instant::now(), 1);
        self.bar.set_prefix(format!("{}{stage}", self.part));
        loop {
            let before = Instant::now();
            let (done, left, state) = work(steps)?;
            if left == 0 || self.is_interrupted() {
                return Ok(());
            }
            if self.start.elapsed() >= self.deadline {
                self.late = true;
                return Ok(());
            }
            steps =
                if before.elapsed() < PIECE { (steps + steps / 2 + 1).min(500) } else { steps.div_ceil(2) };
            let needed = begun.elapsed().mul_f64(left as f64 / done.max(1) as f64);
            let time_left = HumanDuration(needed.min(self.deadline.saturating_sub(self.start.elapsed())));
            self.bar.set_length((done + left) as u64);
            self.bar.set_position(done as u64);
            self.bar
                .set_message(format!("{state}{}{time_left} left", if state.is_empty() { "" } else { "; " }));
        }
    }
}
