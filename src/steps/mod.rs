//! Steps in the residuals, and who caused them.
//!
//! Each pulsar is predicted from its own past, and each [`Cause`] is fitted to the surprises. Only the past is used,
//! so a server and a replay find the same steps. They come in each [`EpochRecord`](crate::stream::EpochRecord).

mod cell;
mod evidence;
mod forecast;
mod sites;
mod spectra;
mod step;
mod tails;
mod watch;

pub(crate) use cell::{Channel, SLICES, Slice};
pub(crate) use sites::Sites;
pub(crate) use spectra::Law;
pub use step::{Cause, Step, Surprise};
pub(crate) use watch::{Rules, Sighting, Watch};
