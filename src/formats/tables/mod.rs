//! What tables of events, lists of pulsars and dictionaries share: names of columns, cells and numbers.

pub(super) mod astropy;
pub(super) mod columns;
pub(crate) mod csv_out;
pub(super) mod dictionary;
pub(super) mod flags;
pub(super) mod header;
pub(super) mod json;
pub(super) mod layout;
mod marks;
pub(super) mod number;
mod options;
pub(super) mod row;
pub(super) mod separator;
pub(super) mod split;
mod units;

pub use self::columns::Unit;
pub use self::options::ReadOptions;
