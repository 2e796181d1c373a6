//! Each product, by the code of its batch command.

use std::io::Cursor;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Instant;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::evidence::Evidence;
use super::{Plan, Product};
use crate::formats::files::cache::Key;
use crate::formats::results::folders::SUMMARY;
use crate::formats::results::npz;
use crate::formats::results::run_dir::write_json;
use crate::formats::tables::csv_out;
use crate::pipeline::sample::{Analysis, EvidenceRow, Pace, Sampling, Stop};
use crate::pipeline::{ASSUMED, Archive, Gathered, InMemory, Inputs, Log, Memo, Sink};
use crate::posterior::{Model, Options};
use crate::spectral::Modes;
use crate::store::records::Rendered;
use crate::store::results::Packed;
use crate::stream::{Record, Settings};
use crate::{Error, Name, Result};

/// The name under which [`RefitEpochs`] are stored.
pub(crate) const REFIT_EPOCHS: &str = "epochs";

/// The refitted epochs: each one's start, its row of CSV and its JSON.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct RefitEpochs(pub(crate) Vec<(f64, String, String)>);

impl Sink for RefitEpochs {
    fn record(&mut self, record: Record) -> Result<()> {
        if matches!(record, Record::Epoch(_)) {
            let Rendered { mjd, csv, json, .. } = Rendered::new(&record)?;
            self.0.push((mjd, csv, json));
        }
        Ok(())
    }

    fn restart(&mut self) -> Result<()> {
        self.0.clear();
        Ok(())
    }
}

/// One product, ready to be stored.
#[derive(Default)]
pub(super) struct Output {
    pub(super) files: Vec<Packed>,
    pub(super) warnings: Vec<String>,
    pub(super) seconds: f64,
    /// Of a posterior: the digest of its statistics.
    pub(super) sampled: String,
    /// Of a posterior that is new: its figures, and any error that it needs.
    pub(super) findings: Option<(Evidence, Option<String>)>,
}

impl Output {
    fn of(files: &[(&str, &[u8])], warnings: Vec<String>) -> Result<Self> {
        let files = files.iter().map(|(name, bytes)| Packed::new(name, bytes)).collect::<Result<_>>()?;
        Ok(Self { files, warnings, ..Self::default() })
    }
}

/// Statistics to be sampled, with their digest.
pub(super) type ToSample = (Gathered, String);

/// The log, as the batch commands load it.
pub(super) type Loaded = (Archive, Settings);

/// What the first worker makes.
pub(super) struct OfLog {
    pub(super) outputs: Vec<(Product, Result<Output>)>,
    pub(super) loaded: Result<Loaded>,
    /// How many TOAs of each pulsar lack a design row.
    pub(super) left_out: Vec<(Name, usize)>,
}

impl OfLog {
    pub(super) const PRODUCTS: [Product; 2] = [Product::Refit, Product::Modes];

    pub(super) fn failed(error: Error) -> Self {
        let outputs = Self::PRODUCTS.map(|product| (product, Err(error.clone()))).into();
        Self { outputs, loaded: Err(error), left_out: Vec::new() }
    }

    pub(super) fn new(log: Log, settings: Settings, plan: &Plan, memo: &Arc<Memo>) -> Result<Self> {
        let (mut archive, left_out) = Archive::of_log_with_noise(&inputs(plan), log, &settings)?;
        archive.memo = Some(Arc::clone(memo));
        let made =
            [timed(|| refit(archive.clone(), &settings, plan)), timed(|| modes(archive.clone(), plan))];
        memo.forget_unused();
        Ok(Self {
            outputs: Self::PRODUCTS.into_iter().zip(made).collect(),
            loaded: Ok((archive, settings)),
            left_out,
        })
    }
}

fn inputs(plan: &Plan) -> Inputs {
    Inputs { timing: plan.timing.clone(), ..Inputs::default() }
}

pub(super) fn timed(make: impl FnOnce() -> Result<Output>) -> Result<Output> {
    let began = Instant::now();
    make().map(|output| Output { seconds: began.elapsed().as_secs_f64(), ..output })
}

fn refit(mut archive: Archive, settings: &Settings, plan: &Plan) -> Result<Output> {
    let (mut table, mut epochs) = (Vec::new(), RefitEpochs::default());
    csv_out::write_table(&mut table, archive.refit(settings, &plan.refit)?)?;
    archive.replay(settings, &mut epochs)?;
    let epochs = postcard::to_stdvec(&epochs).map_err(std::io::Error::other)?;
    Output::of(&[("refit.csv", &table), (REFIT_EPOCHS, &epochs)], archive.run.messages())
}

fn modes(mut archive: Archive, plan: &Plan) -> Result<Output> {
    let modes = Modes::combine(&mut archive.tested_statistics(None, &plan.modes, ASSUMED)?, &plan.modes)?;
    let mut bytes = Cursor::new(Vec::new());
    modes.write(&mut bytes)?;
    Output::of(&[("modes.npz", bytes.get_ref())], archive.run.messages())
}

/// A fit of the noise that is cut short is a failure.
pub(super) fn statistics(
    (mut archive, settings): Loaded,
    plan: &Plan,
    memo: &Arc<Memo>,
) -> Result<(Output, ToSample)> {
    archive.memo = Some(Arc::clone(memo));
    let (began, in_memory) =
        (Instant::now(), InMemory { archive: Some(Box::new(archive)), ..InMemory::default() });
    let gathered = Gathered::new(&inputs(plan), in_memory, &settings, plan.framing.clone());
    memo.forget_unused();
    let mut gathered = gathered?;
    if std::mem::take(&mut gathered.fits).iter().any(|fit| fit.stopped) {
        return Err(Error::limit(
            "the fit of the noise ran out of time",
            "raise --noise-time-limit, or lower --noise-ess",
        ));
    }
    let mut bytes = Cursor::new(Vec::new());
    npz::statistics::write(&mut bytes, &gathered.statistics)?;
    let output = Output::of(&[("statistics.npz", bytes.get_ref())], gathered.statistics.warnings.clone())?;
    let digest = Key::default().add(bytes.get_ref()).name();
    Ok((Output { seconds: began.elapsed().as_secs_f64(), ..output }, (gathered, digest)))
}

/// One that is cut short is a failure, and so does not take the place of one that was whole.
pub(super) fn posterior(
    (Gathered { statistics, origin, .. }, sampled): ToSample,
    (options, sampling): (Options, Sampling),
    stopping: Arc<AtomicBool>,
) -> Result<Output> {
    let model = Model::new(Arc::new(statistics), options)?;
    let analysis = Analysis::sample(model, origin, sampling, &mut Pace::new(stopping, false))?;
    if let Some(stop) = analysis.stop {
        let message = match stop {
            Stop::TimeLimit => format!("it ran out of time, at its limit of {:?}", sampling.time_limit),
            Stop::Interrupted => "the server is stopping".to_owned(),
        };
        return Err(Error::limit(message, "raise --time-limit, or lower --ess"));
    }
    let posterior = analysis.posterior()?;
    let (summary, evidence) = (posterior.summary(), Evidence::default());
    let needed = summary.error_sizes.found.as_ref().map(|found| format!("the posterior needs {found}"));
    let findings = Some((Evidence { figures: EvidenceRow::new(summary), ..evidence }, needed));
    let files: Vec<_> = posterior.files().iter().map(|(name, bytes)| (&**name, &bytes[..])).collect();
    Ok(Output { sampled, findings, ..Output::of(&files, summary.warnings.clone())? })
}

/// The stored `summary` of these very statistics, with what is now known of where they came from.
pub(super) fn restated_summary(summary: &[u8], origin: &Value) -> Result<Packed> {
    let (mut summary, mut bytes): (Value, _) =
        (serde_json::from_slice(summary).map_err(std::io::Error::from)?, Vec::new());
    origin.as_object().into_iter().flatten().for_each(|(key, value)| summary[key] = value.clone());
    write_json(&mut bytes, &summary)?;
    Packed::new(SUMMARY, &bytes)
}
