//! The report, the dashboard and the plan: each one HTML file that asks for nothing from outside.
//!
//! The scripts in `page/` share one scope, in the order listed here. `vendor/uplot` holds three files
//! of the npm package uplot 1.6.32, unchanged.

mod pack;

use std::io::Write;
use std::path::Path;

use serde_json::Value;

use self::pack::Packed;
use crate::formats::files::input::with_file;
use crate::formats::files::lines::text;
use crate::formats::results::run_dir::{FORMAT_VERSION, RECORDS, RUN};
use crate::{Error, Result};

const COMMON: [&str; 7] = [
    include_str!("page/text.js"),
    include_str!("page/look.js"),
    include_str!("page/svg.js"),
    include_str!("page/figure.js"),
    include_str!("page/chart.js"),
    include_str!("page/sky.js"),
    include_str!("page/table.js"),
];

/// The views of a run, which the report and the dashboard share.
const VIEWS: [&str; 10] = [
    include_str!("page/run.js"),
    include_str!("page/timeline.js"),
    include_str!("page/summary.js"),
    include_str!("page/membership.js"),
    include_str!("page/drift.js"),
    include_str!("page/weights.js"),
    include_str!("page/steps.js"),
    include_str!("page/epoch.js"),
    include_str!("page/series.js"),
    include_str!("page/views.js"),
];

/// Writes the page of the run in `folder`, which holds `records.jsonl` and `run.json`.
pub(crate) fn write_report(folder: &Path, out: &mut dyn Write) -> Result<()> {
    let run = check_run(folder)?;
    let packed = with_file(&folder.join(RECORDS), Packed::read)?;
    let fitted = Some(folder.join("refit.csv")).filter(|path| run["refit"] == true && path.is_file());
    let fitted = fitted.map(|path| with_file(&path, |file| numbers(&text(file)?))).transpose()?;
    let data = [
        ("run", json_for_script(&run)?),
        ("records", json_for_script(&packed)?),
        ("refit", json_for_script(&fitted)?),
    ];
    let scripts = [&VIEWS[..], &[include_str!("page/report.js")]].concat();
    Ok(out.write_all(page("report", &data, &scripts).as_bytes())?)
}

/// The rows of a table of numbers that a replay wrote, as objects.
fn numbers(table: &str) -> Result<Vec<Value>> {
    let help = "run `ptamodes replay` again";
    let names: Vec<_> = table.lines().next().unwrap_or_default().split(',').collect();
    let cell = |(name, cell): (&&str, &str)| {
        let number = (!cell.is_empty()).then(|| cell.parse::<f64>()).transpose();
        Ok((
            name.to_string(),
            number.map_err(|_| Error::value(name, cell, "which is not a number", help))?.into(),
        ))
    };
    let row = |line: &str| match line.split(',').count() == names.len() {
        true => names.iter().zip(line.split(',')).map(cell).collect::<Result<_>>().map(Value::Object),
        false => Err(Error::invalid(format!("the row does not have {} cells", names.len()), help)),
    };
    table
        .lines()
        .zip(1..)
        .skip(1)
        .map(|(line, number)| row(line).map_err(|error| error.at_line(number)))
        .collect()
}

/// The `run.json` of `folder`, unless it is missing, damaged or newer than this version.
pub(crate) fn check_run(folder: &Path) -> Result<Value> {
    let help = "give a folder that `ptamodes replay --out DIR` wrote";
    if !folder.join(RUN).is_file() {
        return Err(
            Error::invalid(format!("this is not a folder with a {RUN}"), help).in_file(folder.display())
        );
    }
    with_file(&folder.join(RUN), |file| {
        let run: Value = serde_json::from_str(&text(file)?)
            .map_err(|cause| Error::invalid(format!("the JSON cannot be read: {cause}"), help))?;
        match run["format_version"].as_u64() {
            Some(version) if version > FORMAT_VERSION.into() => Err(Error::value(
                "format_version",
                version,
                &format!("but this version of ptamodes reads up to {FORMAT_VERSION}"),
                "upgrade ptamodes, or replay the inputs again",
            )),
            Some(_) if run["settings"].is_object() => Ok(run),
            _ => Err(Error::invalid("format_version or settings is missing", help)),
        }
    })
}

/// Writes the page of a plan: `plan.json` with its tables.
pub(crate) fn write_plan(plan: &Value, out: &mut dyn Write) -> Result<()> {
    let data = [("plan", json_for_script(plan)?)];
    Ok(out.write_all(page("plan", &data, &[include_str!("page/plan.js")]).as_bytes())?)
}

/// The page of a posterior: its `summary.json`, and the numbers behind its pictures.
pub(crate) fn posterior_page(summary: &Value, pictures: &Value) -> Result<String> {
    let data = [("summary", json_for_script(summary)?), ("pictures", json_for_script(pictures)?)];
    let scripts = [
        include_str!("page/shapes.js"),
        include_str!("page/over_time.js"),
        include_str!("page/posterior/draws.js"),
        include_str!("page/posterior/evidence.js"),
        include_str!("page/posterior/checks.js"),
        include_str!("page/posterior/page.js"),
    ];
    Ok(page("posterior", &data, &scripts))
}

/// The page of a fit of the noise: its `fit.json`, and more of each pulsar.
pub(crate) fn noise_page(summary: &Value, details: &Value) -> Result<String> {
    let data = [("summary", json_for_script(summary)?), ("details", json_for_script(details)?)];
    Ok(page(
        "noise",
        &data,
        &[
            include_str!("page/shapes.js"),
            include_str!("page/noise/figures.js"),
            include_str!("page/noise/page.js"),
        ],
    ))
}

/// The page that `serve` gives at `/`.
pub(crate) fn dashboard() -> String {
    let own = [
        include_str!("page/shapes.js"),
        include_str!("page/over_time.js"),
        include_str!("page/feed.js"),
        include_str!("page/present.js"),
        include_str!("page/dashboard.js"),
    ];
    page("dashboard", &[], &[&VIEWS[..], &own].concat())
}

/// JSON with no `<`, so that no name in it can end its element.
fn json_for_script(value: &impl serde::Serialize) -> Result<String> {
    Ok(serde_json::to_string(value).map_err(std::io::Error::from)?.replace('<', "\\u003c"))
}

fn page(kind: &str, data: &[(&str, String)], scripts: &[&str]) -> String {
    let data: String = (data.iter())
        .map(|(id, json)| format!("<script type=\"application/json\" id=\"{id}-data\">{json}</script>\n"))
        .collect();
    format!(
        include_str!("page/page.html"),
        kind = kind,
        version = env!("CARGO_PKG_VERSION"),
        uplot_style = include_str!("vendor/uplot/uPlot.min.css"),
        style = include_str!("page/style.css"),
        data = data,
        uplot_licence = include_str!("vendor/uplot/LICENSE"),
        uplot = include_str!("vendor/uplot/uPlot.iife.min.js"),
        scripts = [&COMMON[..], scripts].concat().join("\n"),
    )
}
