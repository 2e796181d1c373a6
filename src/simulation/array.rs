//! One simulated array, and its events in time order.

use std::collections::BTreeSet;
use std::f64::consts::TAU;

use rand::{Rng, RngExt};
use rand_distr::StandardNormal;

use super::Recipe;
use super::bands::Bands;
use super::observatories::Observatories;
use super::random::{RandomStream, generator};
use super::signals::{self, Waves};
use crate::coupling::LIGHT_SPEED_M_S;
use crate::noise::PowerLaw;
use crate::posterior::{TEMPLATES, displacements_m};
use crate::sky::Direction;
use crate::stream::{Event, Join, Leave, Toa};
use crate::time::{DAY_NS, Mjd, YEAR_DAYS, YEAR_S};
use crate::{Name, Result};

/// Times are whole multiples of 10⁻⁹ days, which are short to write.
const TICK_NS: i64 = DAY_NS / 1_000_000_000;

/// One pulsar of a simulation.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SimulatedPulsar {
    /// Its name: for one drawn at random, the J name of its position.
    pub name: Name,
    /// Where it is.
    pub position: Direction,
    /// Its typical TOA error.
    pub error_s: f64,
    /// When it joins.
    pub joins: Mjd,
    /// When it leaves, if it does.
    pub leaves: Option<Mjd>,
    vector: [f64; 3],
    red: Waves,
    background: Waves,
}

/// The parts of one residual, which is their sum.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Truth {
    /// Measurement noise.
    pub white_s: f64,
    /// The pulsar's own red noise.
    pub red_s: f64,
    /// The background, with its pulsar term.
    pub gwb_s: f64,
    /// The clock error.
    pub clock_s: f64,
    /// The ephemeris error, along the line to the pulsar.
    pub ephemeris_s: f64,
    /// The steps that have begun.
    pub step_s: f64,
    /// The delay that its observation's TOAs share.
    pub ecorr_s: f64,
    /// DM noise, at its radio frequency.
    pub dm_s: f64,
    /// A dip, likewise.
    pub dip_s: f64,
}

/// An array and its signals, drawn once.
#[derive(Clone, Debug)]
pub struct Simulation {
    recipe: Recipe,
    start: Mjd,
    pulsars: Vec<SimulatedPulsar>,
    /// Of the clock error and of the ephemeris error, in turns.
    phases: [f64; 2],
    red_clock: Waves,
    /// The amplitude of each of the planets' templates, if they are wrong.
    planets: Option<[f64; TEMPLATES]>,
    observatories: Observatories,
    bands: Bands,
}

impl Simulation {
    /// Draws the array that `recipe` describes.
    pub fn new(recipe: &Recipe) -> Result<Self> {
        recipe.check()?;
        let sky = if recipe.given.is_empty() {
            Self::named(recipe.sky.draw(recipe.count, recipe.seed))?
        } else {
            recipe.given.clone()
        };
        let shape = (sky.len(), recipe.components, recipe.years * YEAR_S);
        let draw = |amplitude: Option<f64>, gamma, root, part| match amplitude {
            Some(amplitude) => {
                signals::draw(PowerLaw::new(amplitude, gamma), shape, root, &mut generator(recipe.seed, part))
            }
            None => vec![Waves::default(); sky.len()],
        };
        let directions: Vec<_> = sky.iter().map(|(_, position)| *position).collect();
        let root = recipe.gwb_log10_a.map(|_| signals::hellings_downs_root(&directions)).transpose()?;
        let red = draw(recipe.red_log10_a, recipe.red_gamma, None, RandomStream::Red);
        let background = draw(recipe.gwb_log10_a, recipe.gwb_gamma, root.as_ref(), RandomStream::Background);

        let red_clock =
            draw(recipe.clock_log10_a, recipe.clock_gamma.unwrap_or(3.0), None, RandomStream::Clock)
                .swap_remove(0);
        let mut rng = generator(recipe.seed, RandomStream::Planets);
        let planets = recipe
            .planets_scale
            .map(|scale| [(); TEMPLATES].map(|()| scale * rng.sample::<f64, _>(StandardNormal)));

        let mut rng = generator(recipe.seed, RandomStream::Roster);
        let mut simulation = Self {
            recipe: recipe.clone(),
            start: Mjd::from_days(recipe.start_mjd)?,
            pulsars: Vec::new(),
            phases: rng.random(),
            red_clock,
            planets,
            observatories: Observatories::default(),
            bands: Bands::default(),
        };
        let (count, span_days) = (sky.len() as f64, recipe.years * YEAR_DAYS);
        for (place, ((name, position), (red, background))) in
            sky.into_iter().zip(red.into_iter().zip(background)).enumerate()
        {
            let [error, join, leave]: [f64; 3] = rng.random();
            let joins =
                if count - place as f64 <= (recipe.joining * count).round() { 0.7 * join } else { 0.0 };
            let leaves = ((place as f64) < (recipe.leaving * count).round())
                .then_some(1.0 - 0.6 * leave * (1.0 - joins));
            simulation.pulsars.push(SimulatedPulsar {
                name,
                position,
                error_s: recipe.error_us * 1e-6 * recipe.error_spread.powf(2.0 * error - 1.0),
                joins: simulation.after(joins * span_days),
                leaves: leaves.map(|share| simulation.after(share * span_days)),
                vector: position.vector(),
                red,
                background,
            });
        }
        let names: Vec<_> = simulation.pulsars.iter().map(|pulsar| &pulsar.name).collect();
        simulation.observatories = Observatories::new(recipe, &names)?;
        simulation.bands = Bands::new(recipe, &simulation.pulsars);
        Ok(simulation)
    }

    /// Gives each direction the J name of its position, rounded to 10⁻⁶ degrees.
    pub fn named(sky: Vec<Direction>) -> Result<Vec<(Name, Direction)>> {
        let mut taken = BTreeSet::new();
        let name = |direction: Direction| {
            let (ra, dec) = direction.equatorial_deg();
            let (minutes, arcminutes) = ((ra * 4.0) as u32 % 1440, (dec.abs() * 60.0) as u32);
            let sign = if dec < 0.0 { '-' } else { '+' };
            let mut name = format!(
                "J{:02}{:02}{sign}{:02}{:02}",
                minutes / 60,
                minutes % 60,
                arcminutes / 60,
                arcminutes % 60
            );
            while !taken.insert(name.clone()) {
                name.push('A');
            }
            Ok((
                name.into(),
                Direction::from_equatorial_deg((ra * 1e6).round() / 1e6, (dec * 1e6).round() / 1e6)?,
            ))
        };
        sky.into_iter().map(name).collect()
    }

    /// The pulsars.
    pub fn pulsars(&self) -> &[SimulatedPulsar] {
        &self.pulsars
    }

    /// The clock error at `mjd`.
    pub fn clock_s(&self, mjd: Mjd) -> f64 {
        let wave = self.angle(mjd, self.recipe.clock_period_years, self.phases[0]).sin();
        self.recipe.clock_us * 1e-6 * wave + self.red_clock.at(self.phase(mjd))
    }

    /// The ephemeris error at `mjd`, along ecliptic x, y and z.
    pub fn ephemeris_m(&self, mjd: Mjd) -> [f64; 3] {
        let (sin, cos) = self.angle(mjd, self.recipe.ephemeris_period_years, self.phases[1]).sin_cos();
        let mut error_m = [self.recipe.ephemeris_m * cos, self.recipe.ephemeris_m * sin, 0.0];
        if let Some(amplitudes) = &self.planets {
            let middle_mjd = self.start.days() + self.recipe.years * YEAR_DAYS / 2.0;
            for (amplitude, template) in amplitudes.iter().zip(displacements_m(mjd.days(), middle_mjd)) {
                error_m = [0, 1, 2].map(|axis| error_m[axis] + amplitude * template[axis]);
            }
        }
        error_m
    }

    /// The noise dictionary that describes the pulsars' own noise; empty where that is their errors alone.
    pub fn noise(&self) -> Vec<(String, f64)> {
        let recipe = &self.recipe;
        let red = recipe.red_log10_a.map(|amplitude| {
            [
                ("red_noise_log10_A", amplitude),
                ("red_noise_gamma", recipe.red_gamma),
                ("red_components", recipe.components as f64),
            ]
        });
        let mut keys = Vec::new();
        for (place, pulsar) in self.pulsars.iter().enumerate() {
            let values: Vec<_> = red.into_iter().flatten().chain(self.bands.noise(recipe, place)).collect();
            let efac = recipe
                .efac
                .or((!values.is_empty() || !keys.is_empty()).then_some(1.0))
                .map(|efac| ("efac", efac));
            keys.extend(
                efac.into_iter().chain(values).map(|(key, value)| (format!("{}_{key}", pulsar.name), value)),
            );
        }
        keys
    }

    /// The joins, which carry the positions, the TOAs and the leaves, in time order.
    pub fn events(&self) -> impl Iterator<Item = Event> + '_ {
        self.events_with_truth().map(|(event, _)| event)
    }

    /// The events, each TOA with the parts of its residual.
    pub fn events_with_truth(&self) -> impl Iterator<Item = (Event, Option<Truth>)> + '_ {
        let [mut rng, mut of_bands] =
            [RandomStream::Toas, RandomStream::Bands].map(|part| generator(self.recipe.seed, part));
        let (span_days, cadence) = (self.recipe.years * YEAR_DAYS, self.recipe.cadence_days);
        let end = self.after(span_days);
        (0..=(span_days / cadence) as u64).flat_map(move |interval| {
            let at = |share: f64| self.after((interval as f64 + share) * cadence);
            let window = at(0.0)..at(1.0);
            let mut events = Vec::new();
            for (place, pulsar) in self.pulsars.iter().enumerate() {
                if window.contains(&pulsar.joins) {
                    let join = Join {
                        position: Some(pulsar.position),
                        ..Join::new(pulsar.name.clone(), pulsar.joins)
                    };
                    events.push((join.into(), None));
                }
                let mjd = at(0.5 + self.recipe.jitter * (rng.random::<f64>() - 0.5));
                let (mut toa, mut truth) = self.observe(pulsar, mjd, &mut rng);
                truth.step_s = self.observatories.visit(&mut toa, (place, interval as usize), pulsar.vector);
                toa.residual_s += truth.step_s;
                if rng.random::<f64>() >= self.recipe.missed
                    && (pulsar.joins..pulsar.leaves.unwrap_or(end)).contains(&mjd)
                {
                    let toas = self.bands.observe(
                        &self.recipe,
                        (toa, truth),
                        (place, self.phase(mjd)),
                        &mut of_bands,
                    );
                    events.extend(toas.into_iter().map(|(toa, truth)| (toa.into(), Some(truth))));
                }
                if let Some(leaves) = pulsar.leaves.filter(|leaves| window.contains(leaves)) {
                    events.push((Leave::new(pulsar.name.clone(), leaves).into(), None));
                }
            }
            events.sort_by_key(|(event, _): &(Event, _)| event.mjd());
            events
        })
    }

    fn observe(&self, pulsar: &SimulatedPulsar, mjd: Mjd, rng: &mut impl Rng) -> (Toa, Truth) {
        let error_s = pulsar.error_s * self.recipe.error_spread.powf(rng.random::<f64>() - 0.5);
        let per_second = 10f64.powi(3 - error_s.log10().floor() as i32);
        let error_s = (error_s * per_second).round() / per_second;
        let phase = self.phase(mjd);
        let ephemeris_m: f64 =
            self.ephemeris_m(mjd).iter().zip(pulsar.vector).map(|(error, unit)| error * unit).sum();
        let truth = Truth {
            white_s: error_s * rng.sample::<f64, _>(StandardNormal),
            red_s: pulsar.red.at(phase),
            gwb_s: pulsar.background.at(phase),
            clock_s: self.clock_s(mjd),
            ephemeris_s: ephemeris_m / LIGHT_SPEED_M_S,
            step_s: 0.0,
            ecorr_s: 0.0,
            dm_s: 0.0,
            dip_s: 0.0,
        };
        let residual_s = truth.white_s + truth.red_s + truth.gwb_s + truth.clock_s + truth.ephemeris_s;
        (Toa::new(pulsar.name.clone(), mjd, residual_s, error_s), truth)
    }

    /// The share of the span that has passed.
    fn phase(&self, mjd: Mjd) -> f64 {
        mjd.days_since(self.start) / (self.recipe.years * YEAR_DAYS)
    }

    fn after(&self, days: f64) -> Mjd {
        self.start.plus_ns((days * 1e9).round() as i64 * TICK_NS)
    }

    fn angle(&self, mjd: Mjd, period_years: f64, phase: f64) -> f64 {
        TAU * (mjd.days_since(self.start) / (period_years * YEAR_DAYS) + phase)
    }
}
