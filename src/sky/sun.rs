//! Where the Sun is, for the solar wind.

use std::f64::consts::PI;
use std::sync::OnceLock;

use super::Direction;
use crate::time::{DAY_S, Mjd};

const AU_LIGHT_S: f64 = 499.004_783_836;
const AU_PC: f64 = PI / 648_000.0;
/// The Earth's place is computed this often, and is good to 10 km in between.
const KNOT_DAYS: f64 = 4.0;
/// The MJDs that the series covers: 1900 to 2100.
const YEARS: std::ops::Range<f64> = 15_020.0..88_060.0;

/// The Earth's place and velocity about the Sun, equatorial, in au and au a day.
type State = [[f64; 3]; 2];

fn knot(place: usize) -> State {
    static KNOTS: OnceLock<Vec<OnceLock<State>>> = OnceLock::new();
    let knots =
        KNOTS.get_or_init(|| vec![OnceLock::new(); ((YEARS.end - YEARS.start) / KNOT_DAYS) as usize + 2]);
    *knots[place].get_or_init(|| {
        let state = sofars::eph::epv00(2_400_000.5, YEARS.start + KNOT_DAYS * place as f64);
        state.map_or([[1.0, 0.0, 0.0], [0.0; 3]], |(heliocentric, _)| heliocentric)
    })
}

/// By cubic Hermite interpolation.
fn earth_au(mjd: f64) -> [f64; 3] {
    let knots = (mjd.clamp(YEARS.start, YEARS.end) - YEARS.start) / KNOT_DAYS;
    let (x, [before, after]) = (knots.fract(), [0, 1].map(|next| knot(knots as usize + next)));
    std::array::from_fn(|axis| {
        let chord = after[0][axis] - before[0][axis];
        let [leaving, arriving] = [before, after].map(|state| KNOT_DAYS * state[1][axis] - chord);
        before[0][axis] + x * chord + x * (1.0 - x) * ((1.0 - x) * leaving - x * arriving)
    })
}

/// The DM, in pc cm⁻³, that a spherical wind of one electron a cm³ at 1 au gives a pulse that reaches the barycentre at `mjd`.
pub(crate) fn solar_wind_dm(mjd: Mjd, pulsar: Direction) -> f64 {
    let toward = pulsar.equatorial_vector();
    let along = |earth: [f64; 3]| (0..3).map(|axis| earth[axis] * toward[axis]).sum::<f64>();
    let earth = earth_au(mjd.days() - along(earth_au(mjd.days())) * AU_LIGHT_S / DAY_S);
    let distance = earth.iter().map(|part| part * part).sum::<f64>().sqrt();
    // The angle at the Sun between the Earth and the pulsar. No line of sight goes through the Sun's disc.
    let angle = (along(earth) / distance).clamp(-1.0, 1.0).acos().clamp(1e-8, PI - 4.6e-3);
    AU_PC * angle / (distance * angle.sin())
}
