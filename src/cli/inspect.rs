//! `ptamodes inspect`.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Write};
use std::path::PathBuf;

use serde_json::{Value, json};

use super::args::{ModelArgs, ReadArgs, SettingsArgs};
use super::figures::Figures;
use crate::formats::{self, Receiver};
use crate::noise::NoiseBook;
use crate::pipeline::{Files, InputFile, Models, Stated, some_of};
use crate::sky::Direction;
use crate::stream::{Atlas, Event, Settings};
use crate::time::Mjd;
use crate::{Error, Name, Result, limits};

/// Show how each file is understood, before any work
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  ptamodes inspect release/ --noise noise.json
  ptamodes inspect night.txt --columns mjd,residual,error --unit us --pulsar J1909-3744")]
pub(super) struct Args {
    /// Files or folders of events, or - for standard input
    #[arg(required = true, value_name = "INPUT")]
    inputs: Vec<PathBuf>,
    #[command(flatten)]
    models: ModelArgs,
    #[command(flatten)]
    reading: ReadArgs,
    #[command(flatten)]
    settings: SettingsArgs,
    #[command(flatten)]
    figures: Figures,
}

#[derive(Default)]
struct Seen {
    toas: u64,
    on_toa: Option<(Mjd, Direction)>,
    on_join: Option<Direction>,
}

/// What one file says of each pulsar.
#[derive(Default)]
struct Survey {
    pulsars: BTreeMap<Name, Seen>,
    skipped: Vec<Error>,
    noise: NoiseBook,
}

impl Receiver for Survey {
    fn event(&mut self, event: Event, _line: u64) -> Result<()> {
        let Some(pulsar) = event.pulsar() else { return Ok(()) };
        let seen = self.pulsars.entry(pulsar.clone()).or_default();
        match &event {
            Event::Toa(toa) => {
                seen.toas += 1;
                seen.on_toa = seen.on_toa.or(toa.position.map(|position| (toa.mjd, position)));
            }
            Event::Join(join) => seen.on_join = seen.on_join.or(join.position),
            _ => {}
        }
        limits::check_pulsars(self.pulsars.len(), pulsar)
    }

    fn skipped(&mut self, error: Error) -> Result<()> {
        self.skipped.push(error);
        Ok(())
    }

    fn noise(&mut self, book: NoiseBook) -> Result<()> {
        self.noise.extend(book);
        Ok(())
    }
}

pub(super) fn run(args: Args) -> Result<()> {
    let config = args.settings.config()?;
    let inputs = args.models.inputs(&args.inputs, &args.reading, &config);
    let files = Files::find(&inputs)?;
    let mut models = Models::load(&inputs, &files)?;
    if files.events.len() > 1 && files.bytes().is_some() {
        Stated::read(&files, &inputs).settle(&mut models);
    }
    files.warning().iter().chain(&models.warnings).for_each(|warning| tracing::warn!("{warning}"));
    let (mut surveys, mut failures) = (Vec::new(), 0);
    let mut atlas = Atlas::new(models.catalogue.clone());
    for path in &files.events {
        let mut survey = Survey::default();
        let outcome = InputFile::read(path, "events", |bytes, name| {
            let understood = formats::read(bytes, name, &inputs.reading, &mut survey)?;
            for (pulsar, (mjd, position)) in
                survey.pulsars.iter().filter_map(|(name, seen)| Some((name, seen.on_toa?)))
            {
                atlas
                    .note_toa(&models.catalogue.key(pulsar), mjd, position)
                    .map_err(|error| error.in_file(name))?;
            }
            Ok(understood)
        });
        match outcome {
            Ok((understood, file)) => surveys.push((InputFile { understood, ..file }, survey)),
            Err(error) => {
                tracing::error!("{error}");
                failures += 1;
            }
        }
    }
    let (mut text, mut described) = (Vec::new(), Vec::new());
    for (file, survey) in &surveys {
        describe_file(&mut text, file, survey)?;
        let mut pulsars = Vec::new();
        for (pulsar, seen) in &survey.pulsars {
            let (position, noise) = (
                position_text(pulsar, seen, &atlas, &models),
                noise_text(pulsar, survey, &models, &config.settings)?,
            );
            writeln!(text, "  {pulsar:<12}{} TOAs; {position}; {noise}", seen.toas)?;
            pulsars
                .push(json!({ "pulsar": pulsar, "toas": seen.toas, "position": position, "noise": noise }));
        }
        described.push(figures(file, survey, pulsars));
    }
    for file in &models.files {
        writeln!(text, "{}\n  {:<12}{}", file.path, "gives", file.role)?;
    }
    args.figures.print(|| json!({ "files": described, "models": models.files, "unreadable": failures }))?;
    if !args.figures.json {
        io::stdout().write_all(&text)?;
    }
    match failures {
        0 => Ok(()),
        _ => Err(Error::invalid(
            format!("{failures} of {} files cannot be read", files.events.len()),
            "see the errors above",
        )),
    }
}

fn figures(file: &InputFile, survey: &Survey, pulsars: Vec<Value>) -> Value {
    let understood = &file.understood;
    let columns =
        understood.columns.iter().map(|(name, meaning)| json!({ "name": name, "meaning": meaning }));
    let left_out =
        survey.skipped.iter().map(|error| json!({ "line": error.line(), "reason": error.message() }));
    json!({
        "path": file.path,
        "format": understood.format,
        "columns": columns.collect::<Value>(),
        "design_columns": understood.design_columns,
        "events": understood.events,
        "start_mjd": understood.span.map(|(first, _)| first.days()),
        "end_mjd": understood.span.map(|(_, last)| last.days()),
        "pulsars": pulsars,
        "left_out": left_out.collect::<Value>(),
        "warnings": understood.warnings,
    })
}

fn describe_file(out: &mut impl Write, file: &InputFile, survey: &Survey) -> Result<()> {
    let understood = &file.understood;
    writeln!(out, "{}", file.path)?;
    let mut line = |label: &str, text: String| writeln!(out, "  {label:<12}{text}");
    line("format", understood.format.clone())?;
    for (name, meaning) in &understood.columns {
        line("column", format!("{name}: {meaning}"))?;
    }
    if understood.design_columns > 0 {
        line("design", format!("{} columns of timing model", understood.design_columns))?;
    }
    if let Some((pulsar, source)) = &understood.pulsar {
        line("pulsar", format!("{pulsar}, from {source}"))?;
    }
    line("events", understood.events.to_string())?;
    if let Some((first, last)) = understood.span {
        line(
            "span",
            format!(
                "MJD {:.4} to {:.4} ({:.2} to {:.2})",
                first.days(),
                last.days(),
                first.year(),
                last.year()
            ),
        )?;
    }
    for error in &survey.skipped {
        line("left out", format!("line {}: {}", error.line().unwrap_or(0), error.message()))?;
    }
    Ok(understood.warnings.iter().try_for_each(|warning| line("warning", warning.clone()))?)
}

fn position_text(pulsar: &Name, seen: &Seen, atlas: &Atlas, models: &Models) -> String {
    let key = models.catalogue.key(pulsar);
    match (seen.on_join, atlas.on_toa(&key), models.places.get(&key), atlas.find(&key)) {
        (Some(position), ..) => format!("{position} from its join"),
        (_, Some(position), ..) => format!("{position} from the file of its TOAs"),
        (.., Some((position, place)), _) => format!("{position} from {place}"),
        (.., Some(position)) if !atlas.is_rough(&key) => format!("{position} from another input"),
        (.., Some(position)) => format!("{position} from its name, to about 0.25°"),
        _ => "no position here or in --pulsars".to_owned(),
    }
}

fn noise_text(pulsar: &Name, survey: &Survey, models: &Models, settings: &Settings) -> Result<String> {
    let (names, mut book) = (models.catalogue.names(pulsar), models.noise.clone());
    book.underlay(survey.noise.clone());
    let model = book.model(&names, settings.conventions())?;
    let families: BTreeSet<_> = model.remarks.unused.iter().map(|(family, _)| family.as_str()).collect();
    let unused = if families.is_empty() {
        String::new()
    } else {
        format!("; not used: {}", Vec::from_iter(families).join(", "))
    };
    if model.is_empty() {
        return Ok(format!("no noise model{unused}"));
    }
    let processes =
        [("red", model.red), ("DM", model.dispersion), ("scattering", model.scattering.first().copied())];
    let white = (!model.white.is_empty()).then(|| format!("white ({} backends)", model.white.len()));
    let parts = white
        .into_iter()
        .chain(processes.iter().filter_map(|(name, process)| process.map(|_| (*name).to_owned())));
    let mut origins: Vec<_> = book.entries(&names).map(|entry| entry.origin).collect();
    origins.dedup();
    Ok(format!("{} noise from {}{unused}", some_of(parts), some_of(origins)))
}
