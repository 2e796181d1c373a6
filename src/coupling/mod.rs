//! The coupling matrix K of a set of weighted pulsars, its clean basis and its metrics.
//!
//! ```
//! use ptamodes::coupling::{Coupling, Harmonics};
//! use ptamodes::sky::Direction;
//!
//! let sky: Vec<_> = (0..20)
//!     .map(|i| Direction::from_ecliptic_deg(f64::from(i * 137 % 360), f64::from(i * 8 - 76)))
//!     .map(|direction| direction.map(|direction| (direction, 1.0)))
//!     .collect::<Result<_, _>>()?;
//! let coupling = Coupling::new(&sky, &Harmonics::default())?;
//! let clock_error = coupling.basis()?.clean(&[1e-3; 20], &[1e-6; 20])?;
//! assert!(clock_error.modes.iter().all(|mode| mode.value.abs() < 1e-15));
//! # Ok::<(), ptamodes::Error>(())
//! ```

mod basis;
mod matrix;
mod metrics;
mod order;

pub(crate) use basis::LIGHT_SPEED_M_S;
pub use basis::{CleanBasis, Cleaned, Estimate};
pub use matrix::Coupling;
pub use metrics::Metrics;
pub use order::{Harmonics, Null};

use nalgebra::DMatrix;

fn rows(matrix: &DMatrix<f64>) -> Vec<Vec<f64>> {
    matrix.row_iter().map(|row| row.iter().copied().collect()).collect()
}

/// The largest and the smallest singular value.
fn singular_range(matrix: DMatrix<f64>) -> (f64, f64) {
    let values = matrix.singular_values_unordered();
    (values.max(), values.min())
}
