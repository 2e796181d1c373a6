//! One TOA's row of a design matrix.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::check_name;
use crate::{Error, Name, Result, limits};

/// How each parameter of a timing model moves one residual. A column that it lacks is zero.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(into = "BTreeMap<Name, f64>", try_from = "BTreeMap<Name, f64>")]
pub struct DesignRow(Arc<Entries>);

#[derive(Debug, PartialEq)]
struct Entries {
    /// In [`column_order`].
    columns: Arc<[Name]>,
    /// None is zero.
    values: Box<[f64]>,
}

/// Shorter names come first, so that columns named by number keep their order. The order fixes every sum's rounding.
pub(crate) fn column_order(one: &Name, other: &Name) -> Ordering {
    (one.len(), one).cmp(&(other.len(), other))
}

impl DesignRow {
    /// From columns' names and values, in any order.
    pub fn new(entries: impl IntoIterator<Item = (impl Into<Name>, f64)>) -> Result<Self> {
        let mut entries: Vec<(Name, f64)> =
            entries.into_iter().map(|(column, value)| (column.into(), value)).collect();
        entries.sort_by(|a, b| column_order(&a.0, &b.0));
        if let Some([(column, _), _]) = entries.array_windows().find(|[a, b]| a.0 == b.0) {
            let message = format!("design has the column `{column}` twice");
            return Err(Error::invalid(message, "give each parameter a name of its own").with_field("design"));
        }
        entries.retain(|(_, value)| *value != 0.0);
        Self::check_width(entries.len())?;
        for (column, value) in &entries {
            Self::check_column(column)?;
            if !value.is_finite() {
                let fault = format!("in the column `{column}`, which is not finite");
                return Err(Error::value("design", value, &fault, "make the design matrix again"));
            }
        }
        let (columns, values): (Vec<_>, Vec<_>) = entries.into_iter().unzip();
        Ok(Self::of_parts(columns.into(), values.into()))
    }

    /// From what [`Self::parts`] gave.
    pub(crate) fn of_parts(columns: Arc<[Name]>, values: Box<[f64]>) -> Self {
        Self(Arc::new(Entries { columns, values }))
    }

    pub(crate) fn parts(&self) -> (&[Name], &[f64]) {
        (&self.0.columns, &self.0.values)
    }

    /// Each column that is not zero, with its value.
    pub fn iter(&self) -> impl Iterator<Item = (&Name, f64)> {
        self.0.columns.iter().zip(self.0.values.iter().copied())
    }

    /// The value in `column`.
    pub fn get(&self, column: &Name) -> f64 {
        let place = self.0.columns.binary_search_by(|known| column_order(known, column));
        place.map_or(0.0, |place| self.0.values[place])
    }

    pub(crate) fn check_width(columns: usize) -> Result<()> {
        if columns <= limits::ROW_COLUMNS {
            return Ok(());
        }
        let message =
            format!("design has more than the limit of {} columns that are not zero", limits::ROW_COLUMNS);
        Err(Error::limit(message, "give the row of this TOA alone").with_field("design"))
    }

    /// Refuses a name that a table's header would not give back as it is.
    pub(crate) fn check_column(column: &Name) -> Result<()> {
        check_name("design", Some(column))?;
        if column.trim() == column.as_str() && !column.contains(char::is_control) {
            return Ok(());
        }
        let help = "name it with no control characters, and no space at either end";
        Err(Error::value("design", format!("{:?}", column.as_str()), "which cannot name a column", help))
    }
}

impl From<DesignRow> for BTreeMap<Name, f64> {
    fn from(row: DesignRow) -> Self {
        row.iter().map(|(column, value)| (column.clone(), value)).collect()
    }
}

impl TryFrom<BTreeMap<Name, f64>> for DesignRow {
    type Error = Error;

    fn try_from(entries: BTreeMap<Name, f64>) -> Result<Self> {
        Self::new(entries)
    }
}
