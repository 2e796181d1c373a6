//! How the barycentre moves when the giant planets are slightly misplaced.

use std::f64::consts::TAU;

use faer::Mat;
use nalgebra::{Rotation3, Vector3};

use crate::coupling::LIGHT_SPEED_M_S;
use crate::linalg::{self, Qr};
use crate::time::DAY_S;

pub(crate) const TEMPLATES: usize = 16;

const AU_M: f64 = 149_597_870_700.0;
const J2000_MJD: f64 = 51_544.5;
const CENTURY_DAYS: f64 = 36_525.0;

/// How far each of an orbit's elements moves its planet.
pub(crate) const DISPLACEMENT_KM: f64 = 200.0;

/// The times at which the templates are fitted, unless the frequencies need more.
const SAMPLES: usize = 1024;

/// JPL's mean elements in the J2000 ecliptic (Standish), with the mass and its error in suns.
struct Planet {
    axis_au: f64,
    eccentricity: f64,
    /// The inclination, mean longitude, longitude of perihelion and ascending node.
    angles_deg: [f64; 4],
    rate_deg_century: f64,
    mass: f64,
    mass_error: f64,
}

const PLANETS: [Planet; 4] = [
    Planet {
        axis_au: 5.202_887,
        eccentricity: 0.048_386_24,
        angles_deg: [1.304_396_95, 34.396_440_51, 14.728_479_83, 100.473_909_09],
        rate_deg_century: 3_034.746_127_75,
        mass: 9.5479e-4,
        mass_error: 1.55e-11,
    },
    Planet {
        axis_au: 9.536_675_94,
        eccentricity: 0.053_861_79,
        angles_deg: [2.485_991_87, 49.954_244_23, 92.598_878_31, 113.662_424_48],
        rate_deg_century: 1_222.493_622_01,
        mass: 2.8589e-4,
        mass_error: 8.17e-12,
    },
    Planet {
        axis_au: 19.189_164_64,
        eccentricity: 0.047_257_44,
        angles_deg: [0.772_637_83, 313.238_104_51, 170.954_276_3, 74.016_925_03],
        rate_deg_century: 428.482_027_85,
        mass: 4.3662e-5,
        mass_error: 5.72e-11,
    },
    Planet {
        axis_au: 30.069_922_76,
        eccentricity: 0.008_590_48,
        angles_deg: [1.770_043_47, -55.120_029_69, 44.964_762_27, 131.784_225_74],
        rate_deg_century: 218.459_453_25,
        mass: 5.1514e-5,
        mass_error: 7.96e-11,
    },
];

impl Planet {
    /// Its position over its semi-major axis, and the derivatives of that by ln a, L, e, e·ϖ and two turns.
    fn at(&self, mjd: f64, middle_mjd: f64) -> (Vector3<f64>, [Vector3<f64>; 6]) {
        let [inclination, longitude, perihelion, node] = self.angles_deg.map(f64::to_radians);
        let (e, rate) = (self.eccentricity, self.rate_deg_century.to_radians() / CENTURY_DAYS);
        let mean = longitude + rate * (mjd - J2000_MJD) - perihelion;
        let anomaly = (0..16).fold(mean, |anomaly, _| mean + e * anomaly.sin());
        let ((sin, cos), minor) = (anomaly.sin_cos(), (1.0 - e * e).sqrt());
        let place = Vector3::new(cos - e, minor * sin, 0.0);
        let by_mean = Vector3::new(-sin, minor * cos, 0.0) / (1.0 - e * cos);
        let by_e = by_mean * sin - Vector3::new(1.0, e * sin / minor, 0.0);
        let by_axis = place - by_mean * (1.5 * rate * (mjd - middle_mjd));
        let by_perihelion = (Vector3::z().cross(&place) - by_mean) / e;
        let turn = Rotation3::from_axis_angle(&Vector3::z_axis(), node)
            * Rotation3::from_axis_angle(&Vector3::x_axis(), inclination)
            * Rotation3::from_axis_angle(&Vector3::z_axis(), perihelion - node);
        let [place, a, l, e, w] = [place, by_axis, by_mean, by_e, by_perihelion].map(|vector| turn * vector);
        (place, [a, l, e, w, Vector3::x().cross(&place), Vector3::y().cross(&place)])
    }
}

/// The templates at one time, in metres: Jupiter's orbit, Saturn's, and then the four masses.
pub(crate) fn displacements_m(mjd: f64, middle_mjd: f64) -> Vec<[f64; 3]> {
    let states = PLANETS.each_ref().map(|planet| (planet, planet.at(mjd, middle_mjd)));
    let orbits = states[..2]
        .iter()
        .flat_map(|(planet, (_, slopes))| slopes.map(|slope| slope * (1e3 * DISPLACEMENT_KM * planet.mass)));
    let masses =
        states.iter().map(|(planet, (place, _))| place * (planet.axis_au * AU_M * planet.mass_error));
    orbits.chain(masses).map(Into::into).collect()
}

/// For each ecliptic axis, a column of coefficients for each template, in seconds.
pub(super) fn templates_s(start_mjd: f64, span_s: f64, components: usize) -> [Mat<f64>; 3] {
    let (samples, width) = (SAMPLES.max(8 * components), 2 * components);
    let share = |row: usize| (row as f64 + 0.5) / samples as f64;
    let mjd = |share: f64| start_mjd + share * span_s / DAY_S;
    let basis = Qr::new(Mat::from_fn(samples, 3 + width, |row, column| match column.checked_sub(3) {
        None => (share(row) - 0.5).powi(column as i32),
        Some(wave) => {
            let (sin, cos) = (TAU * (wave / 2 + 1) as f64 * mjd(share(row)) * DAY_S / span_s).sin_cos();
            [sin, cos][wave % 2]
        }
    }));
    let series: Vec<_> = (0..samples).map(|row| displacements_m(mjd(share(row)), mjd(0.5))).collect();
    [0, 1, 2].map(|axis| {
        let mut fitted =
            Mat::from_fn(samples, TEMPLATES, |row, which| series[row][which][axis] / LIGHT_SPEED_M_S);
        basis.rotate(fitted.as_mut());
        linalg::solve_upper(basis.r().as_ref(), fitted.subrows_mut(0, 3 + width));
        fitted.subrows(3, width).to_owned()
    })
}
