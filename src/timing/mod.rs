//! A pulsar's data: its TOAs, and the design matrices of its timing models.

mod design;
mod inferred;
mod row;
mod series;
mod toa;

pub(crate) use design::{Column, Design};
pub(crate) use inferred::Hints;
pub use inferred::TimingModel;
pub use row::DesignRow;
pub(crate) use row::column_order;
pub(crate) use series::{Series, extent, span_s};
pub use toa::Toa;
pub(crate) use toa::{Arrival, ERRORS_S, RESIDUALS_S, check_name};
