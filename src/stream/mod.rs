//! Events in, records out. Nothing here reads a clock, a file or a socket.
//!
//! ```
//! use ptamodes::stream::{Processor, Record, Settings, Toa};
//!
//! let mut processor = Processor::new(Settings::default())?;
//! processor.push(Toa::new("J1909-3744", "59000.5".parse()?, 2e-7, 1e-7).into())?;
//! let records = processor.finish()?;
//! assert!(matches!(records[..], [Record::Array(_), Record::Epoch(_)]));
//! # Ok::<(), ptamodes::Error>(())
//! ```

mod adapter;
mod atlas;
mod backlog;
mod cells;
mod counts;
mod digest;
mod event;
mod id_index;
mod kinds;
mod ledger;
mod processor;
mod record;
mod registry;
mod retractions;
mod roster;
mod sample;
mod selection;
mod settings;
mod shelf;
mod slices;
mod sources;

pub use adapter::RecordStream;
pub(crate) use atlas::{Atlas, Stated};
pub(crate) use cells::{Cell, Cells};
pub use counts::Counts;
pub(crate) use digest::{Digest, EpochBuffer, rival_joins};
pub use event::{Event, Join, Leave, Retract, Watermark};
pub(crate) use ledger::Ledger;
pub(crate) use processor::Routes;
pub use processor::{Pace, Processor};
pub use record::{ArrayRecord, Change, EpochRecord, Member, Observation, Record, Status};
pub(crate) use registry::{Pulsar, Registry};
pub(crate) use retractions::Retractions;
pub(crate) use roster::{Roster, median};
pub(crate) use sample::{Sample, Toas};
pub(crate) use selection::{Selection, ToaFilter};
pub(crate) use settings::Grid;
pub use settings::{Settings, Weights};
pub(crate) use shelf::Shelf;

pub use crate::timing::{DesignRow, Toa};
