//! `ptamodes convert`.

use std::collections::BTreeSet;
use std::io::Write;
use std::path::PathBuf;

use rayon::prelude::*;
use serde_json::{Value, json};

use super::args::TimingArgs;
use super::figures::{Figures, shown};
use crate::formats::files::atomic::Staging;
use crate::pipeline::{Archive, EventFile, Files, Inputs, own_warnings};
use crate::stream::{Settings, Weights};
use crate::timing::TimingModel;
use crate::{Error, Result};

/// Turn par and tim files into Feather files of residuals, which enterprise and discovery also read
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  ptamodes convert DR2new/ --clock-files clockfiles --out feather
  ptamodes convert J1909-3744.par J1909-3744.tim --ephem DE440 --out feather")]
pub(super) struct Args {
    /// Par and tim files, or folders of them
    #[arg(required = true, value_name = "INPUT")]
    inputs: Vec<PathBuf>,
    /// The folder to write, with a file for each pulsar
    #[arg(short, long, value_name = "DIR")]
    out: PathBuf,
    /// Convert only these pulsars, split by commas
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    only: Vec<String>,
    /// Leave out these pulsars, split by commas
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    exclude: Vec<String>,
    #[command(flatten)]
    timing: TimingArgs,
    #[command(flatten)]
    figures: Figures,
}

pub(super) fn run(args: Args) -> Result<()> {
    drop(Staging::new(&args.out)?);
    let mut inputs = args.timing.over(Inputs::new(&args.inputs));
    (inputs.toas_only, inputs.timing.timing_model) = (true, TimingModel::Given);
    let selection =
        Settings { only: args.only, exclude: args.exclude, weights: Weights::Toa, ..Settings::default() };
    let files = Files::open(&inputs, &selection)?;
    files.require_events()?;
    if let Some(file) = files.events.iter().find(|file| file.tim.is_none()) {
        return Err(Error::invalid(
            "this is no par file or tim file",
            "give residuals straight to the other commands",
        )
        .in_file(&file.name));
    }
    let (staging, mut warnings) = (Staging::new(&args.out)?, files.warnings());
    let (mut names, mut read, mut figures, mut lines) = (BTreeSet::new(), Vec::new(), Vec::new(), Vec::new());
    let whole = Settings { weights: Weights::Toa, ..Settings::default() };
    let load =
        |file: &EventFile| Archive::of_files(&inputs, Files::of(file.clone()), Default::default(), &whole);
    for (file, archive) in files.events.iter().zip(files.events.par_iter().map(load).collect::<Vec<_>>()) {
        let archive = archive?;
        for series in &archive.series {
            let stem: String = series
                .name
                .chars()
                .map(|letter| if letter.is_alphanumeric() || "+-_".contains(letter) { letter } else { '_' })
                .collect();
            let numbered = (1..).map(|number| {
                if number == 1 { format!("{stem}.feather") } else { format!("{stem}_{number}.feather") }
            });
            let name = numbered.into_iter().find(|name| names.insert(name.clone())).unwrap_or_default();
            let bytes = std::fs::read(&file.path).map_err(|error| Error::io(&file.path, error))?;
            staging.write(&name, |out| Ok(out.write_all(&bytes)?))?;
            let mut own = series.figures();
            let (toas, columns, rms_us) =
                (series.toas.len(), series.design.columns.len(), 1e6 * series.weighted_rms_s());
            lines.push((
                series.name.to_string(),
                format!("{toas} TOAs, {columns} timing parameters, weighted rms {rms_us:.3} µs"),
            ));
            own["file"] = json!(name);
            figures.push(own);
        }
        read.push(archive.run.inputs[0].clone());
    }
    let catalogue = crate::sky::Catalogue::default();
    let met: Vec<_> = read
        .iter()
        .filter_map(|input| Some(&input.understood.pulsar.as_ref()?.0))
        .chain(&files.unselected)
        .map(|name| catalogue.key(name))
        .collect();
    let filters = crate::stream::Selection::new(&selection, &catalogue);
    let strays = crate::error::some_of(filters.strays(|key| met.contains(key)));
    warnings.extend(
        (!strays.is_empty())
            .then(|| format!("--only or --exclude names a pulsar that no par file has: {strays}")),
    );
    warnings.extend(own_warnings(&read));
    staging.commit(&[])?;
    warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
    lines.push(("Written to".to_owned(), args.out.display().to_string()));
    tracing::info!("{}", super::log::labelled(lines));
    args.figures.print(
        || json!({ "pulsars": Value::from(figures), "warnings": warnings, "out": shown(Some(&args.out)) }),
    )
}
