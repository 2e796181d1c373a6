//! The demonstration of Roebber (2019): a background, a monopole of 3 and an ecliptic dipole of 10,
//! seen by 100 equal pulsars. The errors leak into the plain quadrupole, and not into the clean modes.
//!
//! Run it with `cargo run --example demonstration`.

use std::f64::consts::PI;

use ptamodes::coupling::{Coupling, Harmonics};
use ptamodes::simulation::Sky;
use ptamodes::sky::{Harmonic, angular_power, harmonics};
use rand::{RngExt, SeedableRng};

const LMAX: usize = 10;

fn main() -> ptamodes::Result<()> {
    let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(2019);
    let background: Vec<f64> = (0..(LMAX + 1).pow(2))
        .map(|index| {
            angular_power(Harmonic::at(index).l).sqrt() * rng.sample::<f64, _>(rand_distr::StandardNormal)
        })
        .collect();
    let (sin, cos) = rng.random_range(0.0..2.0 * PI).sin_cos();
    let mut with_errors = background.clone();
    with_errors[..4].copy_from_slice(&[3.0, 10.0 * sin, 0.0, 10.0 * cos]);

    let sky: Vec<_> = Sky::Galaxy.draw(100, 1).into_iter().map(|direction| (direction, 1.0)).collect();
    let values: Vec<_> = sky.iter().map(|(direction, _)| harmonics(*direction, LMAX)).collect();
    let coupling = Coupling::new(&sky, &Harmonics::default())?;
    let measure = |amplitudes: &[f64]| {
        let residuals: Vec<f64> =
            values.iter().map(|y| y.iter().zip(amplitudes).map(|(y, a)| y * a).sum()).collect();
        let plain = |index: usize| {
            4.0 * PI / 100.0 * values.iter().zip(&residuals).map(|(y, r)| y[index] * r).sum::<f64>()
        };
        let cleaned = coupling.basis()?.clean(&residuals, &[1.0; 100])?;
        Ok::<Vec<_>, ptamodes::Error>(
            (4..9).map(plain).zip(cleaned.modes.iter().map(|mode| mode.value)).collect(),
        )
    };

    println!("                 plain quadrupole              clean mode");
    println!("        true     alone   with errors      alone   with errors");
    let (mut leaked, mut left) = (0f64, 0f64);
    for (index, (alone, both)) in (4..).zip(measure(&background)?.into_iter().zip(measure(&with_errors)?)) {
        let label = Harmonic::at(index).to_string();
        println!(
            "{label:6}{:6.2}{:10.2}{:14.2}{:11.2}{:14.2}",
            background[index], alone.0, both.0, alone.1, both.1
        );
        (leaked, left) = (leaked.max((both.0 - alone.0).abs()), left.max((both.1 - alone.1).abs()));
    }
    println!("The errors move the plain quadrupole by up to {leaked:.2}, and the clean modes by {left:.1e}.");
    assert!(leaked > 1.0 && left < 1e-12);
    Ok(())
}
