//! `ptamodes inspect`.

mod terms;

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::PathBuf;

use serde_json::{Value, json};

use super::args::{ModelArgs, ReadArgs, SettingsArgs, TimingArgs};
use super::figures::Figures;
use crate::formats::{self, Receiver};
use crate::noise::{DatasetNoise, NoiseBook, NoiseModel};
use crate::pipeline::{Files, FirstPositions, InputFile, Inputs, Models};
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
    #[arg(required_unless_present = "config", value_name = "INPUT")]
    inputs: Vec<PathBuf>,
    #[command(flatten)]
    models: ModelArgs,
    #[command(flatten)]
    reading: ReadArgs,
    #[command(flatten)]
    timing: TimingArgs,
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
    dataset: Option<Name>,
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
    let inputs = args.timing.over(args.models.inputs(&args.inputs, &args.reading, &config));
    let files = Files::open(&inputs, &config.settings)?;
    let mut models = Models::load(&inputs, &files)?;
    if files.events.len() > 1 && files.bytes().is_some() {
        FirstPositions::read(&files, &inputs).settle(&mut models);
    }
    files.warnings().iter().chain(&models.warnings).for_each(|warning| tracing::warn!("{warning}"));
    let (mut surveys, mut failures) = (Vec::new(), 0);
    let mut atlas = Atlas::new(models.catalogue.clone());
    for source in &files.events {
        let mut survey = Survey { dataset: source.dataset.clone(), ..Survey::default() };
        let outcome = source.read(|bytes, name| {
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
            let position = position_text(pulsar, seen, &atlas, &models);
            let model = survey.noise_of(pulsar, &models, &inputs, &config.settings)?;
            let (noise, terms) = (terms::summary(&model), terms::listed(&model));
            writeln!(text, "  {pulsar:<12}{} TOAs; {position}; {noise}", seen.toas)?;
            terms.iter().try_for_each(|(term, values, origin)| {
                writeln!(text, "    {term:<24} {values}; from {origin}")
            })?;
            let terms: Value = terms
                .iter()
                .map(|(term, values, origin)| json!({ "term": term, "values": values, "origin": origin }))
                .collect();
            let keys: serde_json::Map<_, _> =
                model.keys().into_iter().map(|(key, value)| (key, value.into())).collect();
            pulsars.push(json!({ "pulsar": pulsar, "toas": seen.toas, "position": position, "noise": noise, "terms": terms, "keys": keys }));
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
        "dataset": survey.dataset,
        "conversion": understood.conversion,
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
    survey.dataset.iter().try_for_each(|name| line("data set", name.to_string()))?;
    if let Some(made) = &understood.conversion {
        line("timed by", format!("{}, with {} and {}", made.engine, made.ephemeris, made.clock))?;
    }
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

impl Survey {
    /// The noise that the file's TOAs of `pulsar` get.
    fn noise_of(
        &self,
        pulsar: &Name,
        models: &Models,
        inputs: &Inputs,
        settings: &Settings,
    ) -> Result<NoiseModel> {
        let (names, mut book) = (models.catalogue.names(pulsar), models.noise.clone());
        book.underlay(self.noise.clone());
        book.datasets.extend(self.dataset.clone().map(|name| {
            let own = inputs.datasets.iter().find(|dataset| dataset.name == *name);
            let interpretation = own.map(|dataset| dataset.interpretation()).unwrap_or_default();
            DatasetNoise { name, interpretation, pulsars: names.iter().cloned().collect() }
        }));
        book.model(&names, settings.interpretation())
    }
}
