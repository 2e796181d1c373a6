//! Steps in the residuals, and who caused them.
//!
//! Each pulsar is predicted from its own past, and each [`Cause`] is fitted to the surprises. Only the past is used,
//! so a server and a replay find the same steps. They come in each [`EpochRecord`](crate::stream::EpochRecord), with
//! the [`Outlier`]s and the wander that are no steps.

mod cause;
mod cell;
mod evidence;
mod findings;
mod forecast;
mod history;
mod inquiry;
mod sites;
mod spectra;
mod tails;
mod track;
mod wander;
mod watch;

pub use cause::Cause;
pub(crate) use cell::{Channel, Filed, Octave, SLICES, Slice};
pub(crate) use findings::Findings;
pub use findings::{Outlier, Step, Surprise};
pub(crate) use sites::Sites;
pub(crate) use spectra::Law;
pub(crate) use watch::{Rules, Sighting, Watch};
