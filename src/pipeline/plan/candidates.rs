//! The pulsars that might be added.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;
use std::path::Path;

use serde::Serialize;

use super::subject::{Subject, learn_aliases, place, read_lists};
use crate::pipeline::some_of;
use crate::planning::Addition;
use crate::stream::{Member, median};
use crate::{Error, Name, Result};

/// Slower pulsars are seldom stable enough for an array.
const MILLISECOND_PERIOD_S: f64 = 0.03;

/// Outside clusters, two entries this close are one pulsar whose name has been revised.
const SAME_PULSAR_DEG: f64 = 5.0 / 3600.0;

/// Candidates whose typical weight is this far from the members' probably have another unit.
const SUSPECT_WEIGHT_RATIO: f64 = 1e4;

/// Which candidates to consider. Each field is a flag of `ptamodes plan`.
#[derive(Clone, Debug, Default, Serialize, clap::Args)]
pub(crate) struct Filters {
    /// Leave out candidates that spin faster than this
    #[arg(long, value_name = "MS", requires = "candidates")]
    min_period_ms: Option<f64>,
    /// Leave out candidates that spin slower than this; 30 keeps the millisecond pulsars
    #[arg(long, value_name = "MS", requires = "candidates")]
    max_period_ms: Option<f64>,
    /// Leave out candidates south of this declination
    #[arg(long, value_name = "DEG", requires = "candidates", allow_hyphen_values = true)]
    min_dec_deg: Option<f64>,
    /// Leave out candidates north of this declination
    #[arg(long, value_name = "DEG", requires = "candidates", allow_hyphen_values = true)]
    max_dec_deg: Option<f64>,
}

impl Filters {
    pub(super) fn check(&self) -> Result<()> {
        let bounds = [
            ("--min-period-ms", self.min_period_ms, 0.0..=1e9),
            ("--max-period-ms", self.max_period_ms, self.min_period_ms.unwrap_or(0.0)..=1e9),
            ("--min-dec-deg", self.min_dec_deg, -90.0..=90.0),
            ("--max-dec-deg", self.max_dec_deg, self.min_dec_deg.unwrap_or(-90.0)..=90.0),
        ];
        for (flag, value, range) in bounds {
            if let Some(value) = value.filter(|value| !range.contains(value)) {
                let help = format!("give a value from {} to {}", range.start(), range.end());
                return Err(Error::value(flag, value, "which is out of range", &help));
            }
        }
        Ok(())
    }

    fn periods_s(&self) -> Option<RangeInclusive<f64>> {
        let (low, high) = (self.min_period_ms, self.max_period_ms);
        low.or(high).map(|_| low.unwrap_or(0.0) / 1e3..=high.unwrap_or(f64::INFINITY) / 1e3)
    }

    fn admit(&self, candidate: &Member, period_s: Option<f64>) -> bool {
        let declinations = self.min_dec_deg.unwrap_or(-90.0)..=self.max_dec_deg.unwrap_or(90.0);
        declinations.contains(&candidate.position.equatorial_deg().1)
            && self.periods_s().is_none_or(|periods| period_s.is_some_and(|period| periods.contains(&period)))
    }
}

/// The candidates that pass the filters and are not members.
pub(super) struct Candidates {
    pub(super) members: Vec<Member>,
    /// Those that are no millisecond pulsars, where no filter says that they are wanted.
    slow: BTreeSet<Name>,
}

pub(super) fn read(path: &Path, filters: &Filters, subject: &mut Subject) -> Result<Candidates> {
    let Subject { array, catalogue, warnings, .. } = subject;
    let mut listed = read_lists(&[path.to_owned()])?;
    learn_aliases(catalogue, &listed);
    let total = listed.len();
    let keys: BTreeMap<_, _> = array.members.iter().map(|one| (catalogue.key(&one.name), one)).collect();
    listed.retain(|(pulsar, _)| !keys.contains_key(&catalogue.key(&pulsar.name)));
    let typical = array.median_weight();
    if let Some(given) = median(listed.iter().filter_map(|(pulsar, _)| pulsar.weight).collect())
        && (given / typical).max(typical / given) > SUSPECT_WEIGHT_RATIO
    {
        warnings.push(format!(
            "the candidates' median weight is {given:.1e} and the members' {typical:.1e}: check that they \
             share a unit (an error gives a weight of 1/error², in s⁻²)"
        ));
    }

    let mut placed = place(listed, catalogue, typical, warnings)?;
    let mut renamed = Vec::new();
    placed.retain(|(candidate, _)| {
        let twin = array.members.iter().find(|member| is_renamed(member, candidate));
        renamed.extend(twin.map(|member| format!("{} as {}", candidate.name, member.name)));
        twin.is_none()
    });
    if !renamed.is_empty() {
        warnings.push(format!("candidates are taken to be members, going by position: {}", some_of(renamed)));
    }
    let outsiders = placed.len();
    let unknown: Vec<_> =
        placed.iter().filter(|(_, period)| period.is_none()).map(|(one, _)| &one.name).collect();
    if filters.periods_s().is_some() && !unknown.is_empty() {
        warnings.push(format!("candidates with no period are left out: {}", some_of(unknown)));
    }
    placed.retain(|(candidate, period_s)| filters.admit(candidate, *period_s));
    if placed.is_empty() {
        let members = total - outsiders;
        let error = Error::invalid(
            format!(
                "no candidate is left: of {total}, {members} are members and {outsiders} fail the filters"
            ),
            "list other pulsars, or widen the filters; one for period needs a column such as period_ms",
        );
        return Err(error.in_file(path.display()));
    }
    let is_slow = |period_s: f64| filters.periods_s().is_none() && period_s > MILLISECOND_PERIOD_S;
    let slow = placed.iter().filter(|(_, period_s)| period_s.is_some_and(is_slow));
    Ok(Candidates {
        slow: slow.map(|(candidate, _)| candidate.name.clone()).collect(),
        members: placed.into_iter().map(|(candidate, _)| candidate).collect(),
    })
}

/// Whether two catalogue names, neither with a cluster's letter, are at one place.
fn is_renamed(member: &Member, candidate: &Member) -> bool {
    let is_plain = |name: &str| {
        name.starts_with(['J', 'B'])
            && name.get(5..6).is_some_and(|sign| "+-".contains(sign))
            && name.ends_with(char::is_numeric)
    };
    (member.position.equatorial_deg().1 - candidate.position.equatorial_deg().1).abs() < SAME_PULSAR_DEG
        && is_plain(&member.name)
        && is_plain(&candidate.name)
        && member.position.separation_deg(candidate.position) < SAME_PULSAR_DEG
}

impl Candidates {
    pub(super) fn warnings_for(&self, picks: &[Addition], wanted: usize) -> Vec<String> {
        let mut warnings = Vec::new();
        if picks.len() < wanted {
            warnings.push(format!("there are only {} candidates to add, not {wanted}", picks.len()));
        }
        let slow: Vec<_> =
            picks.iter().map(|pick| &pick.member.name).filter(|name| self.slow.contains(*name)).collect();
        if !slow.is_empty() {
            warnings.push(format!(
                "these picks are not millisecond pulsars (--max-period-ms 30 leaves such out): {}",
                some_of(slow)
            ));
        }
        warnings
    }
}
