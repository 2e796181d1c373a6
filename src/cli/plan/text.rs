//! A plan as tables for the terminal.

use crate::pipeline::plan::Plan;
use crate::planning::Objective;
use crate::stream::{Cell, Cells};

/// The rows shown of a table that has one for each member.
const SHOWN: usize = 10;

/// A column's name in the plan, its heading, and how its numbers are written.
type Column = (&'static str, &'static str, fn(f64) -> String);

const NAMES: [Column; 2] = [("rank", "rank", plain), ("pulsar", "pulsar", plain)];

const SCORE: [Column; 4] = [
    ("information_ratio", "information", |ratio| format!("{:+.1} %", 100.0 * (ratio - 1.0))),
    ("signal_retained", "signal retained", percent),
    ("condition_number", "condition", condition),
    ("max_coupling", "max coupling", |coupling| format!("{coupling:.3}")),
];

const SPLIT: [Column; 3] = [
    ("time_share", "share of time", percent),
    ("time_factor", "times its present", hundredths),
    ("red_share", "red noise", percent),
];

const LENGTHS: [Column; 6] = [
    ("epoch_days", "days", plain),
    ("epochs", "epochs", plain),
    ("usable_epochs", "usable", plain),
    ("usable_share", "share", percent),
    ("median_pulsars", "median pulsars", plain),
    ("median_timing_leak_days", "median timing leak (days)", hundredths),
];

fn plain(value: f64) -> String {
    value.to_string()
}

fn hundredths(value: f64) -> String {
    format!("{value:.2}")
}

fn percent(share: f64) -> String {
    format!("{:.1} %", 100.0 * share)
}

fn condition(number: f64) -> String {
    if number < 1e5 { format!("{number:.1}") } else { format!("{number:.2e}") }
}

pub(super) fn tables(plan: &Plan, objective: Objective) -> String {
    let (by, scores) = (objective.column().replace('_', " "), [&NAMES[..], &SCORE].concat());
    let whole = |first: Column| [&[("members", "members", plain as _), first], &SCORE[1..]].concat();
    let now = whole(("information", "information", |value| format!("{value:.3e}")));
    let mut sections = vec![table("The array now", &now, std::slice::from_ref(&plan.present), 1)];
    let title = format!("Best additions by {by}, of {} candidates", plan.candidates.unwrap_or(0));
    sections.push(table(&title, &scores, &plan.additions, usize::MAX));
    sections.push(table(
        &format!("Without each member, the worst loss by {by} first"),
        &scores,
        &plan.drops,
        SHOWN,
    ));
    sections.push(table(
        "Best split of observing time",
        &[&NAMES[..], &SPLIT].concat(),
        &plan.time_split,
        SHOWN,
    ));
    sections.push(table("The array under that split", &whole(SCORE[0]), plan.after_split.as_slice(), 1));
    let value = |row: &Cells| Some(objective.merit(cell(row, objective.column())?.number()?));
    let best = plan.sky.iter().filter_map(|row| Some((row, value(row)?))).max_by(|a, b| a.1.total_cmp(&b.1));
    let place: [Column; 4] =
        [("ra_deg", "RA"), ("dec_deg", "Dec"), ("elong_deg", "ecliptic longitude"), ("elat_deg", "latitude")]
            .map(|(name, heading)| (name, heading, (|degrees| format!("{degrees:.0}°")) as _));
    sections.push(table(
        "Best place for one more pulsar",
        &place,
        best.map(|(row, _)| row.clone()).as_slice(),
        1,
    ));
    sections.push(table("Epoch lengths", &LENGTHS, &plan.epoch_lengths, usize::MAX));
    sections.into_iter().flatten().collect::<Vec<_>>().join("\n")
}

fn cell<'a>(row: &'a Cells, name: &str) -> Option<&'a Cell> {
    row.0.iter().find(|(other, _)| other == name).map(|(_, cell)| cell)
}

/// The first `shown` rows under `title`, unless there are none.
fn table(title: &str, columns: &[Column], rows: &[Cells], shown: usize) -> Option<String> {
    rows.first()?;
    let text = |row: &Cells, (name, _, write): &Column| match cell(row, name) {
        Some(Cell::Integer(value)) => value.to_string(),
        Some(Cell::Number(Some(value))) => write(*value),
        Some(Cell::Text(Some(text))) => text.replace(char::is_control, "\u{fffd}"),
        _ => "-".to_owned(),
    };
    let mut lines = vec![String::new(); 1 + rows.len().min(shown)];
    for column in columns {
        let texts: Vec<_> = std::iter::once(column.1.to_owned())
            .chain(rows.iter().take(shown).map(|row| text(row, column)))
            .collect();
        let width = texts.iter().map(|text| text.chars().count()).max().unwrap_or(0);
        for (line, text) in lines.iter_mut().zip(texts) {
            *line +=
                &if column.0 == "pulsar" { format!("  {text:<width$}") } else { format!("  {text:>width$}") };
        }
    }
    if rows.len() > shown {
        lines.push(format!("  and {} more", rows.len() - shown));
    }
    Some(format!("{title}\n{}\n", lines.join("\n")))
}
