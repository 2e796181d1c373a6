//! `ptamodes simulate`.

use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use serde_json::json;

use super::figures::{Figures, shown};
use crate::formats::events::events_out;
use crate::formats::files::atomic::{Staging, folder_and_name, is_stream, write_file};
use crate::formats::files::input::with_file;
use crate::formats::read_pulsars;
use crate::formats::results::run_dir::write_json;
use crate::formats::tables::csv_out;
use crate::simulation::{Recipe, Simulation, Truth};
use crate::sky::{Direction, position_from_name};
use crate::stream::{Cells, Event, Toa};
use crate::{Error, Name, Result};

const COLUMNS: [&str; 7] = ["type", "pulsar", "mjd", "residual_s", "error_s", "ra_deg", "dec_deg"];

/// Write an array's events, with known signals in them
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  ptamodes simulate --out sim --gwb-log10-a -14.5 --clock-us 2 --ephemeris-m 300
  ptamodes simulate --out events.jsonl --pulsars psrs.csv --years 20 --seed 7
  ptamodes simulate --out sim --bands-mhz 800,1400,2500 --ecorr-us 0.3 --dm-log10-a -13.3 --dips 1
  ptamodes simulate --out sim --sky galaxy --count 50
  ptamodes simulate --out sim --sources 2 --backends 2 --step backend:site1.2@57000=1.5
  ptamodes simulate | ptamodes replay -")]
pub(super) struct Args {
    /// A folder, or a file ending in .csv or .jsonl; the truth goes beside the events [default: standard output]
    #[arg(short, long, value_name = "PATH")]
    out: Option<PathBuf>,
    /// The pulsars to use: a table of positions, a par file or psrcat.db
    #[arg(long, value_name = "FILE", conflicts_with_all = ["count", "sky"])]
    pulsars: Option<PathBuf>,
    /// Write only the TOAs' four columns, with no joins, leaves or truth for each TOA
    #[arg(long)]
    bare: bool,
    #[command(flatten)]
    recipe: Recipe,
    #[command(flatten)]
    figures: Figures,
}

pub(super) fn run(mut args: Args) -> Result<()> {
    if let Some(path) = &args.pulsars {
        args.recipe.given = with_file(path, |file| given(file, path))?;
    }
    if args.figures.json && args.out.as_deref().is_none_or(|out| out == Path::new("-") || is_stream(out)) {
        return Err(Error::invalid(
            "--json needs standard output to itself",
            "name a file or a folder with --out",
        ));
    }
    let simulation = Simulation::new(&args.recipe)?;
    let Some(out) = args.out.as_deref().filter(|out| *out != Path::new("-")) else {
        let mut out = BufWriter::new(io::stdout().lock());
        write_events(&mut out, &simulation, &args, false)?;
        return Ok(out.flush()?);
    };
    let is_json = out.extension().is_some_and(|ending| ending == "jsonl");
    if is_stream(out) {
        return write_file(out, |file| write_events(file, &simulation, &args, is_json));
    }
    let (folder, name, prefix) = if is_json || out.extension().is_some_and(|ending| ending == "csv") {
        let (folder, name) = folder_and_name(out)?;
        (folder, name, format!("{}.", out.file_stem().unwrap_or(name).display()))
    } else {
        (out, "events.csv".as_ref(), String::new())
    };
    let [truth, toa_truth, pulsars, noise] =
        ["truth.json", "truth.csv", "truth.pulsars.csv", "noise.json"].map(|name| format!("{prefix}{name}"));
    let staging = Staging::new(folder)?;
    staging.write(name, |file| write_events(file, &simulation, &args, is_json))?;
    staging.write(&truth, |file| {
        write_json(file, &json!({ "version": env!("CARGO_PKG_VERSION"), "recipe": args.recipe }))
    })?;
    staging.write(&pulsars, |file| csv_out::write_table(file, pulsar_rows(&simulation)))?;
    if !args.bare {
        let rows = simulation.events_with_truth().filter_map(|(event, truth)| match event {
            Event::Toa(toa) => Some(truth_row(&simulation, &toa, truth?)),
            _ => None,
        });
        staging.write(&toa_truth, |file| csv_out::write_table(file, rows))?;
    }
    let values: serde_json::Map<_, _> =
        simulation.noise().into_iter().map(|(key, value)| (key, value.into())).collect();
    if !values.is_empty() {
        staging.write(&noise, |file| write_json(file, &values))?;
    }
    let outdated = [&*toa_truth, &*noise];
    staging.commit(if folder.join(&truth).is_file() { &outdated } else { &[] })?;
    tracing::info!("{} pulsars written to {}", simulation.pulsars().len(), folder.join(name).display());
    args.figures
        .print(|| json!({ "pulsars": simulation.pulsars().len(), "out": shown(Some(folder.join(name))) }))
}

fn given(file: std::fs::File, path: &Path) -> Result<Vec<(Name, Direction)>> {
    let mut sky: Vec<(Name, Direction)> = Vec::new();
    for listed in read_pulsars(file, &path.display().to_string())? {
        let refuse = |fault, help| Error::value("pulsar", &listed.name, fault, help).at_line(listed.line);
        if sky.iter().any(|(name, _)| *name == listed.name) {
            return Err(refuse("which is listed twice", "keep one row"));
        }
        let position = listed.position.or_else(|| position_from_name(&listed.name));
        sky.push((
            listed.name.clone(),
            position.ok_or_else(|| refuse("which has no position", "give ra_deg and dec_deg"))?,
        ));
    }
    if sky.is_empty() { Err(Error::invalid("no pulsar is listed", "add a row for each")) } else { Ok(sky) }
}

fn write_events(out: &mut impl Write, simulation: &Simulation, args: &Args, is_json: bool) -> Result<()> {
    let Args { bare, recipe, .. } = args;
    let mut events = simulation.events().filter(|event| !bare || matches!(event, Event::Toa(_)));
    if is_json {
        return events.try_for_each(|event| events_out::write_json(out, &event));
    }
    let mut columns = if *bare { &COLUMNS[1..5] } else { &COLUMNS }.to_vec();
    columns.extend(recipe.sources.or(recipe.backends).map(|_| "source"));
    columns.extend(recipe.backends.map(|_| "backend"));
    columns.extend(recipe.bands_mhz.first().map(|_| "freq_mhz"));
    columns.sort_by_key(|column| events_out::ALL_COLUMNS.iter().position(|known| known == column));
    writeln!(out, "{}", columns.join(","))?;
    events.try_for_each(|event| events_out::write_csv(out, &event, &columns))
}

fn pulsar_rows(simulation: &Simulation) -> impl Iterator<Item = Cells> {
    simulation.pulsars().iter().map(|pulsar| {
        let (mut row, (ra_deg, dec_deg)) = (Cells::default(), pulsar.position.equatorial_deg());
        row.text("pulsar", Some(&pulsar.name));
        row.number("ra_deg", ra_deg);
        row.number("dec_deg", dec_deg);
        row.number("error_s", pulsar.error_s);
        row.number("joins_mjd", pulsar.joins.days());
        row.number("leaves_mjd", pulsar.leaves.map(|mjd| mjd.days()));
        row
    })
}

fn truth_row(simulation: &Simulation, toa: &Toa, truth: Truth) -> Cells {
    let (mut row, [x, y, z]) = (Cells::default(), simulation.ephemeris_m(toa.mjd));
    row.text("pulsar", Some(&toa.pulsar));
    row.text("mjd", Some(toa.mjd));
    let parts = [
        ("white_s", truth.white_s),
        ("red_s", truth.red_s),
        ("gwb_s", truth.gwb_s),
        ("clock_s", truth.clock_s),
        ("ephemeris_s", truth.ephemeris_s),
        ("ephemeris_x_m", x),
        ("ephemeris_y_m", y),
        ("ephemeris_z_m", z),
        ("step_s", truth.step_s),
        ("ecorr_s", truth.ecorr_s),
        ("dm_s", truth.dm_s),
        ("dip_s", truth.dip_s),
    ];
    parts.into_iter().for_each(|(name, value)| row.number(name, value));
    row
}
