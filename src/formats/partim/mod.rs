//! Par and tim files. tempo2 and PINT do the timing: these read only what is needed to choose between the two, to
//! check what they make, and to keep the noise that a par file carries.

mod alike;
mod noise;
mod options;
mod par;
mod tim;
mod timed;

pub(crate) use self::alike::unlike;
pub use self::options::{Engine, TimingOptions};
pub(crate) use self::par::{Dialect, Par};
pub(crate) use self::tim::Tim;
pub(crate) use self::timed::{Conversion, Timed};
