//! Warm-up: scouts look for the posterior's modes, and the proposals are shaped to what they find.
//!
//! A mode that matters little keeps no scout once they can jump, and the chains are the scouts that end farthest apart.
//! So a mode that holds a chain which cannot leave it shows in R̂.

use super::chain::{Basin, Chain, Draw, Tuning};
use super::{Goal, Model, Origin, Point, grid};
use crate::Result;

/// How many scouts there are, unless the chains are more.
pub(super) const SCOUTS: usize = 8;

/// The sweeps of the chain that first estimates the errors, so that the grid does not take them for a background.
const PILOT_SWEEPS: usize = 6;

/// The draws that each scout makes before their lying apart is believed.
const MAPPED: usize = 200;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Stage {
    /// Red noise comes to suit each scout's background, which is held.
    Settling,
    /// Each goes to its nearest mode.
    Approaching,
    /// They show whether that is one and the same. This is repeated while they lie apart, until each has mapped its own.
    Comparing,
    /// They jump between those.
    Jumping,
    /// The chains alone shape the proposals.
    Shaping,
}

pub(super) struct WarmUp {
    stage: Stage,
    chains: usize,
    /// Each scout's draws since they were first compared.
    mapped: Vec<Vec<Draw>>,
    pub(super) tuning: Tuning,
}

impl WarmUp {
    /// With its scouts.
    pub(super) fn new(model: &Model, goal: Goal) -> Result<(Self, Vec<Chain<'_>>)> {
        let is_free = model.parameters.free_among(model.places(Origin::Background)).next().is_some();
        let count = if is_free { goal.chains.max(SCOUTS) } else { goal.chains };
        let scout = |number: usize| Chain::new(model, goal.seed, u64::from(goal.run) << 32 | number as u64);
        let mut scouts = (0..count).map(scout).collect::<Result<Vec<_>>>()?;
        let tuning = Tuning::new(model, &scouts, &[], Vec::new());
        if is_free {
            let mut errors = None;
            for _ in (0..PILOT_SWEEPS).filter(|_| model.options.is_defended()) {
                errors = Some(model.shared.errors_seen(&scouts[0].sweep(&tuning, true)?.errors));
            }
            // With no errors, the grid is the same for every model of these data.
            let known = model.data.starts.get().filter(|(seed, _)| errors.is_none() && *seed == goal.seed);
            let starts = known.map_or_else(
                || grid::starts(model, errors.as_ref(), goal.seed),
                |(_, starts)| Ok(starts.clone()),
            )?;
            if errors.is_none() {
                model.data.starts.get_or_init(|| (goal.seed, starts.clone()));
            }
            scouts
                .iter_mut()
                .zip(starts.iter().cycle())
                .try_for_each(|(scout, start)| scout.start_at(start))?;
        }
        let (chains, mapped, tuning) = (goal.chains, vec![Vec::new(); count], tuning.holding_background());
        Ok((Self { stage: Stage::Settling, chains, mapped, tuning }, scouts))
    }

    /// How long the present stage lasts.
    pub(super) fn sweeps(&self) -> usize {
        match self.stage {
            Stage::Settling => 8,
            Stage::Approaching => 16,
            Stage::Comparing => 30,
            Stage::Jumping => 100,
            Stage::Shaping => 60,
        }
    }

    pub(super) fn jumps(&self) -> bool {
        self.tuning.has_basins()
    }

    /// Ends a stage, in which each of `chains` made its `draws`. Gives whether it was the last.
    pub(super) fn next(&mut self, model: &Model, chains: &mut Vec<Chain>, draws: &[Vec<Draw>]) -> bool {
        let (ended, mut basins) = (self.stage, self.tuning.take_basins());
        // The first draws are mostly the way in from elsewhere.
        let later =
            |share: usize| draws.iter().map(|draws| &draws[draws.len() * share / 4..]).collect::<Vec<_>>();
        let draws = match ended {
            Stage::Settling => later(4),
            Stage::Approaching | Stage::Jumping => later(2),
            Stage::Shaping => later(0),
            Stage::Comparing => {
                self.mapped.iter_mut().zip(draws).for_each(|(all, more)| all.extend_from_slice(more));
                self.mapped.iter().map(|all| &all[all.len() / 8..]).collect()
            }
        };
        self.stage = match ended {
            Stage::Settling => Stage::Approaching,
            Stage::Approaching => Stage::Comparing,
            Stage::Comparing if !lie_apart(model, &draws) => Stage::Shaping,
            Stage::Comparing if draws[0].len() < MAPPED => Stage::Comparing,
            Stage::Comparing => {
                basins = draws.iter().take(2 * SCOUTS).map(|draws| Basin::new(model, draws)).collect();
                Stage::Jumping
            }
            Stage::Jumping | Stage::Shaping => Stage::Shaping,
        };
        let visited: Vec<_> = draws.iter().copied().flatten().map(|draw| &draw.point).collect();
        self.tuning = Tuning::new(model, chains, &visited, basins);
        if ended == Stage::Shaping {
            self.tuning.judge_reflections(chains);
        } else if self.stage == Stage::Shaping {
            self.thin_out(model, chains);
            chains.iter_mut().for_each(Chain::forget_reflections);
        }
        ended == Stage::Shaping
    }

    /// Keeps the scouts whose backgrounds are farthest apart, as the chains.
    pub(super) fn thin_out(&self, model: &Model, scouts: &mut Vec<Chain>) {
        // Spectra that are all too weak to see are alike.
        let top = |j: usize| {
            model.statistics.pulsars.iter().map(move |one| one.information[(j, j)]).fold(0.0, f64::max)
        };
        let levels = |point: &Point| -> Vec<_> {
            point.background_s2.iter().enumerate().map(|(pair, phi)| (phi * top(2 * pair)).ln_1p()).collect()
        };
        let mut left: Vec<_> =
            scouts.drain(..).map(|scout| (f64::INFINITY, levels(scout.point()), scout)).collect();
        while let Some(farthest) = (0..left.len()).rev().max_by(|a, b| left[*a].0.total_cmp(&left[*b].0))
            && scouts.len() < self.chains
        {
            let (_, taken, scout) = left.remove(farthest);
            for (distance, own, _) in &mut left {
                *distance = distance.min(own.iter().zip(&taken).map(|(a, b)| (a - b).powi(2)).sum());
            }
            scouts.push(scout);
        }
    }
}

/// Whether two scouts have no value in common, of one of the background's parameters or of its φ at some frequency.
fn lie_apart(model: &Model, draws: &[&[Draw]]) -> bool {
    let has_gap = |of: &dyn Fn(&Point) -> f64| {
        let end = |draws: &[Draw], outer: fn(f64, f64) -> f64| {
            draws.iter().map(|draw| of(&draw.point)).fold(f64::NAN, outer)
        };
        let highest_bottom = draws.iter().map(|draws| end(draws, f64::min)).fold(f64::NAN, f64::max);
        highest_bottom > draws.iter().map(|draws| end(draws, f64::max)).fold(f64::NAN, f64::min)
    };
    model.places(Origin::Background).any(|place| has_gap(&|point| point.values[place]))
        || (0..model.frequencies()).any(|pair| has_gap(&|point| point.background_s2[pair]))
}
