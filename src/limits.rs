//! Bounds on input, far above real use. `docs/limits.md` states them.

use crate::{Error, Result};

/// Bytes in one line of text.
pub(crate) const LINE_BYTES: usize = 1 << 20;
/// Bytes in the name of a pulsar, backend or source, or in an id.
pub(crate) const NAME_BYTES: usize = 256;
/// Pulsars in one run or store.
pub(crate) const PULSARS: usize = 10_000;
/// Sources in one run or store.
pub(crate) const SOURCES: usize = 1_000;
/// Epochs from the first event's to the last's.
pub(crate) const EPOCHS: i64 = 1_000_000;
/// Columns in one design matrix.
pub(crate) const DESIGN_COLUMNS: usize = 5_000;
/// Columns that are not zero in one TOA's row of it.
pub(crate) const ROW_COLUMNS: usize = 1_000;
/// Timing models of one pulsar.
const FITS: usize = 1_000;
/// Numbers in one pulsar's design matrix, from each column's first that is not zero to its last.
pub(crate) const DESIGN_CELLS: usize = 1 << 26;
/// Sine-cosine pairs in one noise process.
pub(crate) const COMPONENTS: usize = 1_000;
/// Sines and cosines in all the processes of one pulsar.
pub(crate) const NOISE_COLUMNS: usize = 8_000;
/// Bytes in a file that is read whole, after decompression.
pub(crate) const WHOLE_FILE_BYTES: u64 = 512 << 20;
/// Bytes of TOAs that have ids, and of those out of order, that a replay holds before it uses the disk.
pub(crate) const HELD_BYTES: usize = 32 << 20;
/// Bytes in a file of positions, noise, settings or tokens, after decompression.
pub(crate) const SMALL_FILE_BYTES: u64 = 32 << 20;
/// Rows in a table of positions or candidates.
pub(crate) const LISTED_PULSARS: usize = 100_000;
/// How many times its own size a compressed file may grow, once past [`INFLATION_FREE_BYTES`].
pub(crate) const INFLATION_RATIO: u64 = 100;
/// Decompressed bytes that any file may reach.
pub(crate) const INFLATION_FREE_BYTES: u64 = 64 << 20;
/// Bytes in a request's body, before and after decompression.
pub(crate) const BODY_BYTES: u64 = 16 << 20;
/// Bytes in the header of a table in a body, with the titles and comments above it.
pub(crate) const ABOVE_HEADER_BYTES: usize = 256 << 10;
/// Events in one batch.
pub(crate) const BATCH_EVENTS: usize = 250_000;
/// Batches on their way to the store.
pub(crate) const QUEUED_BATCHES: usize = 32;
/// Bytes in their bodies, together.
pub(crate) const QUEUED_BYTES: usize = 128 << 20;
/// Joins in one batch, times the array's pulsars: each join makes a record of them all.
pub(crate) const JOINS_BY_PULSARS: usize = 2_000_000;
/// Bytes in a parcel's order: its files' names, or an amendment's values.
pub(crate) const ORDER_BYTES: u64 = 8 << 20;
/// TOAs that a server analyses, and the numbers in their design rows. It holds them all in memory.
pub(crate) const ANALYSED_TOAS: u64 = 2_000_000;
pub(crate) const ANALYSED_NUMBERS: usize = 1 << 26;
/// Open HTTP connections.
pub(crate) const CONNECTIONS: usize = 256;
/// Pulsars and sine-cosine pairs in a posterior, and the modes of its background that pulsars share.
const SAMPLED_PULSARS: usize = 2_000;
pub(crate) const SAMPLED_COMPONENTS: usize = 200;
const SHARED_MODES: usize = 6_000;
/// The highest harmonic degree.
pub(crate) const LMAX: usize = 10;

/// Refuses the `count`th pulsar, called `name`, if it is one too many.
pub(crate) fn check_pulsars(count: usize, name: &str) -> Result<()> {
    if count <= PULSARS {
        return Ok(());
    }
    let message = format!("{name} is past the limit of {PULSARS} pulsars");
    Err(Error::limit(message, "check that the pulsar column holds pulsars' names").with_field("pulsar"))
}

/// Refuses the `count`th source if it is one too many.
pub(crate) fn check_sources(count: usize) -> Result<()> {
    if count <= SOURCES {
        return Ok(());
    }
    let message = format!("there are more sources than the limit of {SOURCES}");
    Err(Error::limit(message, "a source names an observatory or a pipeline, not a file or a TOA")
        .with_field("source"))
}

/// Refuses timing models of `pulsar` that are too many, or have too many columns together.
pub(crate) fn check_timing_models(pulsar: &str, fits: usize, columns: usize) -> Result<()> {
    let (fault, field) = match (fits > FITS, columns > DESIGN_COLUMNS) {
        (true, _) => (format!("{fits} fits, past the limit of {FITS}"), "fit"),
        (_, true) => (format!("{columns} columns, past the limit of {DESIGN_COLUMNS}"), "design"),
        _ => return Ok(()),
    };
    let help =
        "give the TOAs of one timing model one `fit`, and each parameter one name; or raise --dmx-days";
    Err(Error::limit(format!("the timing model of {pulsar} has {fault}"), help).with_field(field))
}

/// Refuses a posterior of more pulsars or pairs than memory would hold.
pub(crate) fn check_sampled(pulsars: usize, components: usize) -> Result<()> {
    if pulsars <= SAMPLED_PULSARS && (pulsars * 32 * components * components) as u64 <= WHOLE_FILE_BYTES {
        return Ok(());
    }
    let message = format!(
        "{pulsars} pulsars with {components} components are past the limit of {SAMPLED_PULSARS} pulsars, or of {} MiB",
        WHOLE_FILE_BYTES >> 20
    );
    Err(Error::limit(message, "choose pulsars with --only or --exclude, or lower --components"))
}

/// Refuses a background of too many patterns, each with this many coefficients.
pub(crate) fn check_shared_modes(patterns: usize, coefficients: usize) -> Result<()> {
    if patterns * coefficients <= SHARED_MODES {
        return Ok(());
    }
    let message =
        format!("{patterns} patterns of {coefficients} modes are past the limit of {SHARED_MODES} modes");
    Err(Error::limit(message, "lower --lmax or --frequencies: degree 3 holds nearly all the correlation"))
}

/// The most earlier epochs and cells that the step watch predicts a pulsar from. Its cost grows as their cube.
pub(crate) const STEP_EPOCHS: usize = 64;
pub(crate) const STEP_CELLS: usize = 400;
/// The most cells of one pulsar in one epoch that it looks at: the most precise.
pub(crate) const STEP_CHANNELS: usize = 48;
