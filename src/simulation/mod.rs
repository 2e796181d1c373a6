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
mod recipe;
mod signals;

pub use array::{SimulatedPulsar, Simulation, Truth, uniform_sky};
pub use recipe::Recipe;
