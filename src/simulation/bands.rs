//! What differs between the TOAs of one observation, and what they alone share: DM noise, dips and ECORR.

use rand::{Rng, RngExt};
use rand_distr::StandardNormal;

use super::random::{RandomStream, generator};
use super::signals::{self, Waves};
use super::{Recipe, SimulatedPulsar, Truth};
use crate::noise::{PowerLaw, Shape, dispersion};
use crate::time::{YEAR_DAYS, YEAR_S};
use crate::timing::Toa;

const DM_GAMMA: f64 = 2.5;
const DIP_US: f64 = 3.0;
const DIP_DAYS: f64 = 60.0;

#[derive(Clone, Debug, Default)]
pub(super) struct Bands {
    /// Each pulsar's DM noise, and the MJDs of the first few's dips.
    dispersion: Vec<Waves>,
    dips: Vec<f64>,
}

fn dm_law(recipe: &Recipe) -> Option<PowerLaw> {
    recipe.dm_log10_a.map(|amplitude| PowerLaw::new(amplitude, recipe.dm_gamma.unwrap_or(DM_GAMMA)))
}

impl Bands {
    pub(super) fn new(recipe: &Recipe, pulsars: &[SimulatedPulsar]) -> Self {
        let shape = (pulsars.len(), recipe.components, recipe.years * YEAR_S);
        let dispersion = dm_law(recipe).map(|law| {
            signals::draw(law, shape, None, &mut generator(recipe.seed, RandomStream::Dispersion))
        });
        let mut rng = generator(recipe.seed, RandomStream::Dips);
        let dip = |pulsar: &SimulatedPulsar| {
            let last =
                pulsar.leaves.map_or(recipe.start_mjd + recipe.years * YEAR_DAYS, |leaves| leaves.days());
            pulsar.joins.days() + rng.random_range(0.2..0.8) * (last - pulsar.joins.days())
        };
        Self {
            dispersion: dispersion.unwrap_or_default(),
            dips: pulsars.iter().take(recipe.dips.unwrap_or(0)).map(dip).collect(),
        }
    }

    /// The TOAs of the observation whose first is `toa`, of pulsar number `place`, at this `phase` of the span.
    pub(super) fn observe(
        &self,
        recipe: &Recipe,
        (toa, truth): (Toa, Truth),
        (place, phase): (usize, f64),
        rng: &mut impl Rng,
    ) -> Vec<(Toa, Truth)> {
        let ecorr_s =
            recipe.ecorr_us.map_or(0.0, |ecorr_us| 1e-6 * ecorr_us * rng.sample::<f64, _>(StandardNormal));
        let dm_s = self.dispersion.get(place).map_or(0.0, |waves| waves.at(phase));
        let dip = |&mjd: &f64| Shape::Dip { mjd, log10_tau_days: DIP_DAYS.log10() }.at(toa.mjd.days());
        let dip_s =
            self.dips.get(place).map_or(0.0, |mjd| -1e-6 * recipe.dip_us.unwrap_or(DIP_US) * dip(mjd));
        let each = (0..recipe.bands_mhz.len().max(1)).map(|band| {
            let freq_mhz = recipe.bands_mhz.get(band).copied();
            let weight = freq_mhz.map_or(1.0, |freq_mhz| dispersion(freq_mhz, 2.0));
            let drawn_s =
                if band == 0 { truth.white_s } else { toa.error_s * rng.sample::<f64, _>(StandardNormal) };
            let own = Truth {
                white_s: recipe.efac.unwrap_or(1.0) * drawn_s,
                ecorr_s,
                dm_s: weight * dm_s,
                dip_s: weight * dip_s,
                ..truth
            };
            let residual_s =
                toa.residual_s + (own.white_s - truth.white_s) + own.ecorr_s + own.dm_s + own.dip_s;
            (Toa { residual_s, freq_mhz, ..toa.clone() }, own)
        });
        each.collect()
    }

    /// The keys of pulsar number `place`, less its name.
    pub(super) fn noise(&self, recipe: &Recipe, place: usize) -> Vec<(&'static str, f64)> {
        let ecorr = recipe.ecorr_us.map(|ecorr_us| ("log10_ecorr", ecorr_us.log10() - 6.0));
        let dispersion = dm_law(recipe).map(|law| {
            [
                ("dm_gp_log10_A", law.log10_amplitude),
                ("dm_gp_gamma", law.gamma),
                ("dm_gp_components", recipe.components as f64),
                ("dm_gp_span_s", recipe.years * YEAR_S),
                ("dm_gp_enterprise_units", 1.0),
            ]
        });
        let dip = self.dips.get(place).map(|mjd| {
            let log10_s = recipe.dip_us.unwrap_or(DIP_US).log10() - 6.0;
            [
                ("dmexp_1_log10_Amp", log10_s),
                ("dmexp_1_t0", *mjd),
                ("dmexp_1_log10_tau", DIP_DAYS.log10()),
                ("dmexp_1_idx", 2.0),
            ]
        });
        ecorr.into_iter().chain(dispersion.into_iter().flatten()).chain(dip.into_iter().flatten()).collect()
    }
}
