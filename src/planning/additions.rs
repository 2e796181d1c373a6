//! The pulsars to add, and the places where one would help.

use rayon::prelude::*;

use super::trial::Trial;
use super::{Array, Objective, Score};
use crate::Result;
use crate::sky::Direction;
use crate::stream::Member;

/// The spacing of the sky map in ecliptic longitude and latitude.
pub(crate) const SKY_STEP_DEG: usize = 4;

/// One pick, and the array once it and the picks before it have joined.
#[derive(Clone, Debug)]
pub(crate) struct Addition {
    pub(crate) member: Member,
    pub(crate) score: Score,
    /// False where no candidate gave the objective a value, and the pick was made to complete K.
    pub(crate) by_objective: bool,
}

/// A pulsar to try, with its harmonics.
struct Probe {
    position: Direction,
    weight: f64,
    y: Vec<f64>,
}

impl Probe {
    fn new(array: &Array, position: Direction, weight: f64) -> Self {
        Self { position, weight, y: array.harmonics.at(position) }
    }
}

/// Up to `count` candidates, each the best given those before it. Of equals, the first is taken.
pub(crate) fn additions(
    array: &Array,
    candidates: &[Member],
    count: usize,
    objective: Objective,
) -> Result<Vec<Addition>> {
    let (mut array, mut left) = (array.clone(), candidates.to_vec());
    let mut probes: Vec<_> = left.iter().map(|one| Probe::new(&array, one.position, one.weight)).collect();
    let mut picks = Vec::new();
    while picks.len() < count {
        let values = values(&array, &probes, objective)?;
        let by_objective = best(values.into_iter().map(|value| Some(objective.merit(value?))));
        let Some(place) = by_objective.or_else(|| {
            let trial = Trial::new(&array);
            best(probes.iter().map(|probe| Some(trial.novelty(&probe.y, probe.weight))))
        }) else {
            break;
        };
        probes.remove(place);
        let member = left.remove(place);
        array.members.push(member.clone());
        picks.push(Addition { member, score: array.score()?, by_objective: by_objective.is_some() });
    }
    Ok(picks)
}

/// An ecliptic longitude and latitude, in degrees.
type SkyPoint = (f64, f64);

/// The objective with one more pulsar of median weight at each point of a grid.
///
/// The points are the centres of its cells, as (longitude, latitude), row by row from the south.
pub(crate) fn sky_map(array: &Array, objective: Objective) -> Result<Vec<(SkyPoint, Option<f64>)>> {
    let centres = |span| (SKY_STEP_DEG / 2..span).step_by(SKY_STEP_DEG).map(|degrees| degrees as f64);
    let points: Vec<_> =
        centres(180).flat_map(|up| centres(360).map(move |longitude| (longitude, up - 90.0))).collect();
    let weight = array.median_weight();
    let probes = (points.iter())
        .map(|&(longitude, latitude)| {
            Ok(Probe::new(array, Direction::from_ecliptic_deg(longitude, latitude)?, weight))
        })
        .collect::<Result<Vec<_>>>()?;
    Ok(points.into_iter().zip(values(array, &probes, objective)?).collect())
}

/// The objective with each probe added alone.
fn values(array: &Array, probes: &[Probe], objective: Objective) -> Result<Vec<Option<f64>>> {
    if objective.of(&array.score()?).is_some() {
        let trial = Trial::new(array);
        let value = |probe: &Probe| Some(trial.value(objective, &probe.y, probe.weight));
        return Ok(probes.par_iter().with_min_len(512).map(value).collect());
    }
    if array.members.len() + 1 < array.harmonics.count() {
        return Ok(vec![None; probes.len()]);
    }
    // A singular K has no factor to update, but one more pulsar may make it regular.
    let from_scratch = |probe: &Probe| {
        let mut sky = array.sky();
        sky.push((probe.position, probe.weight));
        Ok(objective.of(&Score::of(&sky, &array.harmonics)?))
    };
    probes.par_iter().map(from_scratch).collect()
}

/// The place of the first of the highest merits.
fn best(merits: impl Iterator<Item = Option<f64>>) -> Option<usize> {
    let known = merits.enumerate().filter_map(|(place, merit)| Some((place, merit?)));
    known.min_by(|a, b| b.1.total_cmp(&a.1)).map(|(place, _)| place)
}
