//! `ptamodes plan`.

mod text;

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::args::{ModelArgs, ReadArgs, SettingsArgs, TimingArgs, refuse_idle};
use super::figures::Figures;
use crate::Result;
use crate::formats::files::atomic::Staging;
use crate::formats::results::folders::PLAN;
use crate::formats::results::run_dir::write_json;
use crate::formats::tables::csv_out;
use crate::pipeline::plan::{Filters, Plan, Request, plan};
use crate::planning::{Objective, SKY_STEP_DEG};
use crate::stream::{Cells, Settings};

/// The version of the folder's layout, which `plan.json` states.
const FORMAT_VERSION: u32 = 1;

/// Say which pulsars to add, drop or observe more
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  ptamodes plan release/ --out plan
  ptamodes plan release/ --candidates psrcat.db --max-period-ms 30 --min-dec-deg -40 --add 10 --out plan
  ptamodes plan pulsars.csv --candidates new.csv --add 3 --objective condition")]
pub(super) struct Args {
    /// An archive, whose final members are planned for, or a list of pulsars: a table or par files
    #[arg(required_unless_present = "config", value_name = "INPUT")]
    inputs: Vec<PathBuf>,
    /// The folder for the tables and plan.html; without it, the plan is only printed
    #[arg(short, long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// What an added pulsar should improve, and a dropped one is judged by
    #[arg(long, value_enum, default_value_t)]
    objective: Objective,
    /// The share of its present time that every member keeps when time is split anew
    #[arg(long, default_value_t = 0.25, value_name = "SHARE")]
    min_time: f64,
    /// The epoch lengths to compare with --epoch-days
    #[arg(long, value_name = "DAYS", value_delimiter = ',', default_value = "7,14,21,30,45,60,90")]
    compare_days: Vec<f64>,
    /// The pulsars that might be added: psrcat.db, or a table of pulsar, ra_deg, dec_deg and, if known,
    /// weight or error_us, and period_ms
    #[arg(long, value_name = "FILE")]
    candidates: Option<PathBuf>,
    /// How many to pick
    #[arg(long, default_value_t = 5, value_name = "N", requires = "candidates")]
    add: usize,
    #[command(flatten)]
    filters: Filters,
    #[command(flatten)]
    models: ModelArgs,
    #[command(flatten)]
    settings: SettingsArgs,
    #[command(flatten)]
    reading: ReadArgs,
    #[command(flatten)]
    timing: TimingArgs,
    #[command(flatten)]
    figures: Figures,
}

pub(super) fn run(args: Args) -> Result<()> {
    refuse_idle(args.settings.of_steps(), "on a plan, which looks for no steps")?;
    let config = args.settings.config()?;
    let inputs = args.timing.over(args.models.inputs(&args.inputs, &args.reading, &config));
    let staging = args.out.as_deref().map(Staging::new).transpose()?;
    let Args { candidates, add, objective, filters, min_time, compare_days, .. } = args;
    let request = Request { candidates, add, objective, filters, min_time, compare_days };
    let plan = plan(&inputs, &config.settings, &request)?;
    plan.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
    let description = describe(&plan, &request, &config.settings, &args.inputs);
    if let Some(staging) = staging {
        write(staging, &plan, &description)?;
    }
    args.figures.print(|| with_tables(&description, &plan))?;
    if !args.figures.json {
        io::stdout().write_all(text::tables(&plan, objective).as_bytes())?;
    }
    if let Some(folder) = &args.out {
        tracing::info!("\nWritten to {}; open plan.html", folder.display());
    }
    Ok(())
}

fn tables(plan: &Plan) -> [(&'static str, &Vec<Cells>); 5] {
    [
        ("additions.csv", &plan.additions),
        ("drops.csv", &plan.drops),
        ("time_split.csv", &plan.time_split),
        ("epoch_lengths.csv", &plan.epoch_lengths),
        ("sky.csv", &plan.sky),
    ]
}

/// `description` with all the tables but the sky's.
fn with_tables(description: &Value, plan: &Plan) -> Value {
    let mut description = description.clone();
    for (name, rows) in &tables(plan)[..4] {
        description[name.trim_end_matches(".csv")] = rows.iter().map(object).collect();
    }
    description
}

fn write(staging: Staging, plan: &Plan, description: &Value) -> Result<()> {
    let tables = tables(plan);
    for (name, rows) in tables.into_iter().filter(|(_, rows)| !rows.is_empty()) {
        staging.write(name, |file| csv_out::write_table(file, rows.iter().cloned()))?;
    }
    staging.write(PLAN, |file| write_json(file, description))?;
    let mut description = with_tables(description, plan);
    let values: Vec<_> =
        plan.sky.iter().map(|row| row.0.last().and_then(|(_, cell)| cell.number())).collect();
    description["sky"] = json!({ "step_deg": SKY_STEP_DEG, "values": values });
    staging.write("plan.html", |file| crate::report::write_plan(&description, file))?;
    let (names, replaces) = (tables.map(|(name, _)| name), staging.target().join(PLAN).is_file());
    staging.commit(if replaces { &names } else { &[] })
}

/// The contents of `plan.json`.
fn describe(plan: &Plan, request: &Request, settings: &Settings, inputs: &[PathBuf]) -> Value {
    let shown = |path: &Path| path.display().to_string();
    json!({
        "format_version": FORMAT_VERSION,
        "version": env!("CARGO_PKG_VERSION"),
        "inputs": inputs.iter().map(|path| shown(path)).collect::<Vec<_>>(),
        "settings": settings,
        "objective": request.objective,
        "min_time": request.min_time,
        "candidates": request.candidates.as_deref().map(|path| {
            json!({ "path": shown(path), "filters": request.filters, "ranked": plan.candidates })
        }),
        "mjd": plan.mjd,
        "present": object(&plan.present),
        "after_split": plan.after_split.as_ref().map(object),
        "warnings": plan.warnings,
    })
}

fn object(row: &Cells) -> Value {
    Value::Object(row.0.iter().map(|(name, cell)| (name.to_string(), json!(cell))).collect())
}
