//! Fits shared among the cores, under one clock, and kept once they are finished.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Instant;

use crate::fitting::{FittedNoise, Job};
use crate::formats::files::cache::{Cache, Key};
use crate::pipeline::progress::Progress;
use crate::{Error, ErrorKind, Result};

/// Changes whenever a fit's results or their layout do, between releases too.
const EDITION: &str = "1";
/// Under a time limit a pulsar may take this many times its even share of the time that is left.
const LEEWAY: f64 = 2.5;

fn key(Job { series, given, frame, settings }: &Job) -> Key {
    let mut key = Key::default();
    let terms: Vec<_> = given.terms.iter().map(|term| (&term.name, &term.selection, term.effect)).collect();
    let settings =
        crate::fitting::Fitting { fit_noise: Default::default(), time_limit: None, ..(*settings).clone() };
    key.add(env!("CARGO_PKG_VERSION"))
        .add(EDITION)
        .add(format!("{:?}", (&series.name, series.position, terms, frame, settings)));
    for (residual_s, toa) in series.toas.iter().map(|toa| (toa.residual_s, toa.arrival())) {
        let numbers =
            [toa.mjd.ns() as u64, residual_s.to_bits(), toa.error_s.to_bits(), toa.freq_mhz.to_bits()];
        key.add(numbers.map(u64::to_le_bytes).as_flattened()).add(toa.backend).add(toa.dataset);
    }
    for column in &series.design.columns {
        key.add(column.rows().start.to_le_bytes())
            .add(column.entries().flat_map(|(_, value)| value.to_le_bytes()).collect::<Vec<_>>());
    }
    key
}

/// The fit of each of `jobs`, which have one `settings`.
pub(super) fn fit_all(
    jobs: &[Job],
    cache: Option<&Cache>,
    interrupted: &AtomicBool,
) -> Result<Vec<FittedNoise>> {
    let (start, keys) = (Instant::now(), jobs.iter().map(key).collect::<Vec<_>>());
    let kept = |key| postcard::from_bytes(&cache?.get(key)?.1).ok().map(Ok);
    let fits: Vec<OnceLock<Result<FittedNoise>>> =
        keys.iter().map(|key| kept(key).map_or_else(OnceLock::new, OnceLock::from)).collect();
    let mut queue: Vec<_> = (0..jobs.len()).filter(|place| fits[*place].get().is_none()).collect();
    if queue.len() < jobs.len() {
        tracing::info!(
            "the noise of {} of {} pulsars comes from the cache",
            jobs.len() - queue.len(),
            jobs.len()
        );
    }
    // The longest go first, so that the cores end together; or last, to have the time that the others leave.
    queue.sort_by_key(|place| jobs[*place].series.toas.len());
    if jobs.iter().all(|job| job.settings.time_limit.is_none()) {
        queue.reverse();
    }
    let progress = (!queue.is_empty()).then(|| Progress::new("Fitting the noise", queue.len()));
    let (next, failed, workers) =
        (AtomicUsize::new(0), AtomicBool::new(false), rayon::current_num_threads().min(queue.len()));
    let must_end = || interrupted.load(Ordering::Relaxed) || failed.load(Ordering::Relaxed);
    let work = |progress: &Progress| {
        while let Some(turn) =
            Some(next.fetch_add(1, Ordering::Relaxed)).filter(|turn| *turn < queue.len() && !must_end())
        {
            let (place, begun, show) = (queue[turn], Instant::now(), progress.of_one());
            let share = (LEEWAY * workers as f64 / (queue.len() - turn) as f64).min(1.0);
            let allowed = jobs[place]
                .settings
                .time_limit
                .map(|limit| limit.saturating_sub(start.elapsed()).mul_f64(share));
            let watch = |done: f64| {
                show(done.min(0.95));
                must_end() || allowed.is_some_and(|allowed| begun.elapsed() >= allowed)
            };
            let fit = jobs[place].fit(&watch).and_then(|fit| {
                if let Some(cache) = cache.filter(|_| !fit.stopped) {
                    cache.put(&keys[place], &postcard::to_stdvec(&fit).map_err(std::io::Error::other)?)?;
                }
                Ok(fit)
            });
            failed.fetch_or(fit.is_err(), Ordering::Relaxed);
            fits[place].get_or_init(|| fit);
            show(1.0);
        }
    };
    rayon::scope(|scope| {
        progress.iter().for_each(|progress| (0..workers).for_each(|_| scope.spawn(|_| work(progress))))
    });
    let fits = fits.into_iter().filter_map(OnceLock::into_inner).collect::<Result<_>>()?;
    if interrupted.load(Ordering::Relaxed) {
        return Err(Error::new(ErrorKind::Closed, "the fit of the noise was interrupted")
            .with_help("run it again: finished pulsars are kept"));
    }
    Ok(fits)
}
