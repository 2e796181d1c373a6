//! From an archive or a list of pulsars to a plan's tables.

mod candidates;
mod subject;

use std::path::PathBuf;

pub(crate) use self::candidates::Filters;
use self::subject::Subject;
use super::Inputs;
use crate::planning::{Addition, Array, Objective, Score, Split, additions, best_split, sky_map};
use crate::sky::Direction;
use crate::stream::{Cells, Member, Settings};
use crate::{Error, Result};

/// What to ask of an array.
#[derive(Clone, Debug)]
pub(crate) struct Request {
    pub(crate) candidates: Option<PathBuf>,
    pub(crate) add: usize,
    pub(crate) objective: Objective,
    pub(crate) filters: Filters,
    /// The share of its present time that every member keeps.
    pub(crate) min_time: f64,
    pub(crate) compare_days: Vec<f64>,
}

/// The answers. A table with no rows is one that the inputs cannot give.
pub(crate) struct Plan {
    /// The end of an archive's last epoch.
    pub(crate) mjd: Option<f64>,
    /// One row: the array as it is.
    pub(crate) present: Cells,
    /// How many candidates were ranked.
    pub(crate) candidates: Option<usize>,
    pub(crate) additions: Vec<Cells>,
    pub(crate) drops: Vec<Cells>,
    pub(crate) time_split: Vec<Cells>,
    /// One row: the array under that split.
    pub(crate) after_split: Option<Cells>,
    pub(crate) sky: Vec<Cells>,
    pub(crate) epoch_lengths: Vec<Cells>,
    pub(crate) warnings: Vec<String>,
}

pub(crate) fn plan(inputs: &Inputs, settings: &Settings, request: &Request) -> Result<Plan> {
    let objective = request.objective;
    objective.check(&settings.check()?.harmonics)?;
    request.check()?;
    let mut subject = Subject::load(inputs, settings, &request.compare_days)?;
    let candidates = (request.candidates.as_deref())
        .map(|path| candidates::read(path, &request.filters, &mut subject))
        .transpose()?;
    let Subject { array, mjd, red_shares, epoch_lengths, mut warnings, .. } = subject;
    let present = array.score()?;
    if present.information.is_none() {
        warnings.push(format!(
            "these {} pulsars cannot separate {} harmonics, so most metrics have no value until more are added",
            present.members,
            array.harmonics.count()
        ));
    }

    let mut picks = Vec::new();
    if let Some(candidates) = &candidates {
        picks = additions(&array, &candidates.members, request.add, objective)?;
        warnings.extend(candidates.warnings_for(&picks, request.add));
    }
    let split = best_split(&array, &red_shares, request.min_time)?;
    if let Some(split) = split.as_ref().filter(|split| split.shortfall > 1e-4) {
        warnings.push(format!("the time split may be short of the best by {:.2} %", 100.0 * split.shortfall));
    }
    let row_of = |score: &Score, mut row: Cells| {
        score.fill(&mut row, &present);
        row
    };
    let with_place = |mut row: Cells, member: &Member| {
        describe(&mut row, member);
        row
    };
    let addition_row = |(place, pick): (usize, &Addition)| {
        let mut row = with_place(row_of(&pick.score, ranked(place, &pick.member)), &pick.member);
        row.text("chosen_by", Some(if pick.by_objective { objective.column() } else { "coverage" }));
        row
    };
    let drop_row = |(place, (member, score)): (usize, &(Member, Score))| {
        with_place(row_of(score, ranked(place, member)), member)
    };
    Ok(Plan {
        mjd,
        present: row_of(&present, Cells::default()),
        candidates: candidates.map(|candidates| candidates.members.len()),
        additions: picks.iter().enumerate().map(addition_row).collect(),
        drops: array.losses(objective)?.iter().enumerate().map(drop_row).collect(),
        time_split: split.as_ref().map(|split| split_rows(&array, &red_shares, split)).unwrap_or_default(),
        after_split: split.map(|split| row_of(&split.score, Cells::default())),
        sky: sky_rows(&array, objective)?,
        epoch_lengths,
        warnings,
    })
}

impl Request {
    fn check(&self) -> Result<()> {
        if !(1e-3..=1.0).contains(&self.min_time) {
            let help = "give a share from 0.001 to 1";
            return Err(Error::value("--min-time", self.min_time, "which is out of range", help));
        }
        if let Some(days) = self.compare_days.iter().find(|days| !(1e-4..=1e5).contains(*days)) {
            let help = "give epoch lengths in days, split by commas";
            return Err(Error::value("--compare-days", days, "which is out of range", help));
        }
        self.filters.check()
    }
}

fn ranked(place: usize, member: &Member) -> Cells {
    let mut row = Cells::default();
    row.integer("rank", place + 1);
    row.text("pulsar", Some(&member.name));
    row
}

fn describe(row: &mut Cells, member: &Member) {
    row.number("weight", member.weight);
    locate(row, member.position, member.position.ecliptic_deg());
}

fn locate(row: &mut Cells, position: Direction, (elong_deg, elat_deg): (f64, f64)) {
    let (ra_deg, dec_deg) = position.equatorial_deg();
    let angles = [("ra_deg", ra_deg), ("dec_deg", dec_deg), ("elong_deg", elong_deg), ("elat_deg", elat_deg)];
    angles.into_iter().for_each(|(name, degrees)| row.number(name, degrees));
}

/// The member with the most time first.
fn split_rows(array: &Array, red_shares: &[f64], split: &Split) -> Vec<Cells> {
    let mut order: Vec<_> = (0..array.members.len()).collect();
    order.sort_by(|&a, &b| split.factors[b].total_cmp(&split.factors[a]));
    let row = |(rank, &place): (usize, &usize)| {
        let mut row = ranked(rank, &array.members[place]);
        row.number("time_share", split.factors[place] / order.len() as f64);
        row.number("time_factor", split.factors[place]);
        row.number("red_share", red_shares[place]);
        row.number("weight", array.members[place].weight);
        row.number("new_weight", split.weights[place]);
        row
    };
    order.iter().enumerate().map(row).collect()
}

/// No rows where one more pulsar is nowhere enough.
fn sky_rows(array: &Array, objective: Objective) -> Result<Vec<Cells>> {
    let map = sky_map(array, objective)?;
    if map.iter().all(|(_, value)| value.is_none()) {
        return Ok(Vec::new());
    }
    let row = |(point, value): ((f64, f64), Option<f64>)| {
        let mut row = Cells::default();
        locate(&mut row, Direction::from_ecliptic_deg(point.0, point.1)?, point);
        row.number(objective.column(), value);
        Ok(row)
    };
    map.into_iter().map(row).collect()
}
