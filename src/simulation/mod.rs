//! Arrays with known signals in them. One seed gives one array.
//!
//! ```
//! let mut recipe = ptamodes::simulation::Recipe::default();
//! recipe.clock_us = 5.0;
//! let simulation = ptamodes::simulation::Simulation::new(&recipe)?;
//! assert!(simulation.events().count() > 1000);
//! # Ok::<(), ptamodes::Error>(())
//! ```

mod array;
mod bands;
mod observatories;
mod random;
mod recipe;
mod signals;
mod skies;
mod steps;

pub use array::{SimulatedPulsar, Simulation, Truth};
pub use recipe::Recipe;
pub use skies::Sky;
pub use steps::Injection;
