//! When each product is made.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use tokio::sync::Notify;

use super::compute::{self, Loaded, OfLog, Output, ToSample};
use super::threads::in_background;
use super::{Plan, Product, publish, snapshot, stored};
use crate::formats::results::folders::SUMMARY;
use crate::live::ingest::admission::Work;
use crate::live::ingest::writer::Handle;
use crate::live::now;
use crate::pipeline::Memo;
use crate::store::{self, META, results};
use crate::{Error, ErrorKind, Result};

/// A log that never rests is analysed after this many times the quiet that is waited for.
const PATIENCE: u32 = 30;
/// How long after a failure of the machine, such as a full disk, the same log is analysed again.
const RETRY_AFTER: Duration = Duration::from_secs(20);

/// What the workers are doing, and what went wrong since the server started.
#[derive(Clone, Default)]
pub(super) struct Activity {
    pub(super) running: BTreeSet<Product>,
    /// The position and the cause of each product's failure, until it next succeeds.
    pub(super) failed: BTreeMap<Product, (u64, Error)>,
    /// How often each has succeeded, and failed.
    pub(super) runs: BTreeMap<Product, [u64; 2]>,
}

/// The newest work for one worker, with its position. Newer work takes its place.
struct Inbox<T>(Mutex<Option<(u64, Result<T>)>>, Notify);

impl<T> Inbox<T> {
    fn new() -> Self {
        Self(Mutex::new(None), Notify::new())
    }

    fn put(&self, position: u64, work: Result<T>) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = Some((position, work));
        self.1.notify_one();
    }

    async fn take(&self) -> (u64, Result<T>) {
        loop {
            if let Some(work) = self.0.lock().unwrap_or_else(PoisonError::into_inner).take() {
                return work;
            }
            self.1.notified().await;
        }
    }
}

pub(crate) struct Analyst {
    pub(super) plan: Plan,
    handle: Handle,
    activity: Mutex<Activity>,
    to_gather: Inbox<Loaded>,
    to_sample: Inbox<ToSample>,
}

impl Analyst {
    pub(crate) fn new(plan: Plan, handle: Handle) -> Arc<Self> {
        Arc::new(Self {
            plan,
            handle,
            activity: Mutex::default(),
            to_gather: Inbox::new(),
            to_sample: Inbox::new(),
        })
    }

    pub(super) fn activity(&self) -> MutexGuard<'_, Activity> {
        self.activity.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Runs until the writer ends, or until dropped.
    pub(crate) async fn run(self: &Arc<Self>) {
        tokio::select! {
            () = self.follow_log() => {}
            () = self.keep_statistics() => {}
            () = self.keep_posterior() => {}
        }
    }

    /// Ends any fit or sampling that is under way.
    pub(crate) fn stop(&self) {
        self.plan.framing.interrupted.store(true, Relaxed);
    }

    async fn follow_log(self: &Arc<Self>) {
        let (mut position, memo) = (self.handle.position.clone(), Arc::default());
        let made = self.handle.read(stored).await.unwrap_or_default();
        let usable = |product| made.get(&product).filter(|made| made.recipe == self.plan.recipe(product));
        let mut done = self
            .plan
            .products()
            .map(|product| usable(product).map_or(0, |made| made.position))
            .min()
            .unwrap_or(0);
        loop {
            match tokio::time::timeout(RETRY_AFTER, async {
                position.wait_for(|now| *now > done).await.map(drop)
            })
            .await
            {
                Ok(Ok(())) => {}
                Ok(Err(_)) => return,
                Err(_) if self.activity().failed.values().any(|(_, error)| error.kind() == ErrorKind::Io) => {
                }
                Err(_) => continue,
            }
            let (began, after) = (Instant::now(), self.plan.after);
            while began.elapsed() < after.saturating_mul(PATIENCE)
                && matches!(tokio::time::timeout(after, position.changed()).await, Ok(Ok(())))
            {}
            let known = *position.borrow();
            done = self.analyse_log(known, Arc::clone(&memo)).await;
        }
    }

    /// Analyses the log, which has reached the position `known` at least, and gives the position that it had.
    async fn analyse_log(self: &Arc<Self>, known: u64, memo: Arc<Memo>) -> u64 {
        self.activity().running.extend(OfLog::PRODUCTS);
        let (analyst, began) = (Arc::clone(self), Instant::now());
        let computed = in_background(move || {
            analyst.handle.file.check()?;
            // The snapshot ends before the long work starts, since it keeps the WAL from being folded in.
            let (position, log) = snapshot::read(&store::snapshot(analyst.handle.file.path())?)?;
            let made = log.and_then(|(log, settings)| OfLog::new(log, settings, &analyst.plan, &memo));
            Ok((position, made.unwrap_or_else(OfLog::failed)))
        });
        let (position, OfLog { outputs, loaded, left_out }) =
            computed.await.unwrap_or_else(|error| (known, OfLog::failed(error)));
        let outcomes =
            self.store(position, outputs, move |work| META.put(work.db, "left_out", &left_out)).await;
        self.activity().running.insert(Product::Statistics);
        self.to_gather.put(position, loaded);
        self.conclude(position, outcomes, began);
        position
    }

    async fn keep_statistics(self: &Arc<Self>) {
        let memo = Arc::<Memo>::default();
        loop {
            let (position, loaded) = self.to_gather.take().await;
            self.activity().running.insert(Product::Statistics);
            let (analyst, memo, began) = (Arc::clone(self), Arc::clone(&memo), Instant::now());
            let (output, to_sample) =
                match in_background(move || compute::statistics(loaded?, &analyst.plan, &memo)).await {
                    Ok((output, to_sample)) => (Ok(output), Ok(to_sample)),
                    Err(error) => (Err(error.clone()), Err(error)),
                };
            let outcomes = self.store(position, vec![(Product::Statistics, output)], |_| Ok(())).await;
            if self.plan.posterior.is_some() {
                self.activity().running.insert(Product::Posterior);
                self.to_sample.put(position, to_sample);
            }
            self.conclude(position, outcomes, began);
        }
    }

    async fn keep_posterior(&self) {
        loop {
            let (position, to_sample) = self.to_sample.take().await;
            self.activity().running.insert(Product::Posterior);
            let began = Instant::now();
            let outcome = async { self.sample(position, to_sample?).await }.await;
            self.conclude(position, vec![(Product::Posterior, outcome)], began);
        }
    }

    async fn sample(&self, position: u64, to_sample: ToSample) -> Result<()> {
        let Some(settings) = self.plan.posterior.clone() else { return Ok(()) };
        let (recipe, (gathered, sampled)) = (self.plan.recipe(Product::Posterior), &to_sample);
        let (origin, sampled) = (gathered.origin.clone(), sampled.clone());
        let unchanged = self.handle.read(move |db| {
            let made = stored(db)?.remove(&Product::Posterior);
            let is_same = made.is_some_and(|made| made.recipe == recipe && made.sampled == sampled);
            let summary = results::get(db, Product::Posterior.name(), SUMMARY)?.filter(|_| is_same);
            summary.map(|summary| compute::restated_summary(&summary, &origin)).transpose()
        });
        if let Some(summary) = unchanged.await? {
            return self.change(move |work| publish::carry_forward(work, position, &summary)).await;
        }
        let (stopping, plan) = (Arc::clone(&self.plan.framing.interrupted), self.plan.clone());
        let output =
            in_background(move || compute::timed(|| compute::posterior(to_sample, settings, stopping)))
                .await?;
        self.change(move |work| publish::publish(work, &plan, position, vec![(Product::Posterior, output)]))
            .await
    }

    /// Stores the outputs that there are, and does `more` in the same transaction. Gives how each fared.
    async fn store(
        &self,
        position: u64,
        outputs: Vec<(Product, Result<Output>)>,
        more: impl FnOnce(&mut Work) -> Result<()> + Send + 'static,
    ) -> Vec<(Product, Result<()>)> {
        let fared = |(product, output): &(Product, Result<Output>)| {
            (*product, output.as_ref().map(drop).map_err(Error::clone))
        };
        let (outcomes, plan): (Vec<_>, _) = (outputs.iter().map(fared).collect(), self.plan.clone());
        let made: Vec<_> =
            outputs.into_iter().filter_map(|(product, output)| Some((product, output.ok()?))).collect();
        let stored = self.change(move |work| {
            more(work)?;
            if made.is_empty() { Ok(()) } else { publish::publish(work, &plan, position, made) }
        });
        let stored = stored.await;
        outcomes.into_iter().map(|(product, outcome)| (product, outcome.and(stored.clone()))).collect()
    }

    async fn change(&self, change: impl FnOnce(&mut Work) -> Result<()> + Send + 'static) -> Result<()> {
        self.handle.run(|engine| engine.change(now(), change)).await
    }

    /// Notes how a run ended. A failure is logged as it begins and as it changes.
    fn conclude(&self, position: u64, outcomes: Vec<(Product, Result<()>)>, began: Instant) {
        let (mut activity, mut made) = (self.activity(), Vec::new());
        for (product, outcome) in outcomes {
            activity.running.remove(&product);
            activity.runs.entry(product).or_default()[usize::from(outcome.is_err())] += 1;
            let before = activity.failed.remove(&product);
            let Err(error) = outcome else {
                made.push(product.name());
                continue;
            };
            if before.is_none_or(|(_, before)| before.message() != error.message()) {
                tracing::warn!("the analysis has no new {}: {error}", product.name());
            }
            activity.failed.insert(product, (position, error));
        }
        if !made.is_empty() {
            let seconds = began.elapsed().as_secs_f64();
            tracing::info!("analysed position {position} in {seconds:.1} s: {}", made.join(", "));
        }
    }
}
