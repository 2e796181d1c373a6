//! Statistics whose noise model is another program's.

use faer::Mat;
use numpy::PyReadonlyArray2;
use pyo3::prelude::*;

use super::modes::{PyStatistics, with_archive};
use super::request::Request;
use crate::Error;
use crate::pipeline::misfit_warning;
use crate::spectral::{Measured, fast_misfits};

/// The statistics of the request's pulsars. Each of `measured` is a pulsar's name, its whitened [F | r], and how
/// many TOAs its timing model leaves free.
#[pyfunction]
pub(super) fn from_rows(
    py: Python<'_>,
    request: Request,
    measured: Vec<(String, PyReadonlyArray2<'_, f64>, usize)>,
    span_s: f64,
) -> PyResult<Vec<PyStatistics>> {
    let measured: Vec<_> = (measured.iter())
        .map(|(name, rows, free)| {
            let rows = rows.as_array();
            (name, Mat::from_fn(rows.nrows(), rows.ncols(), |i, j| rows[(i, j)]), *free)
        })
        .collect();
    with_archive(py, &request, true, |archive| {
        let catalogue = &archive.run.registry.atlas.catalogue;
        let (mut statistics, mut rests) = (Vec::new(), Vec::new());
        for series in &archive.series {
            let key = catalogue.key(&series.name);
            let own: Vec<_> = measured.iter().filter(|(name, ..)| catalogue.key(name) == key).collect();
            let [(_, rows, free)] = own[..] else {
                let names: Vec<_> = own.iter().map(|(name, ..)| name.as_str()).collect();
                let message = format!("{} are one pulsar, which would count twice", names.join(" and "));
                return Err(Error::invalid(message, "keep one of them in the PTA"));
            };
            let one = Measured::of_rows(series, span_s, rows.as_ref(), *free)?;
            statistics.push(one.statistics);
            rests.push(one.rest);
        }
        archive.run.warnings.extend(misfit_warning(&fast_misfits(&statistics, &rests)));
        Ok(statistics.into_iter().map(PyStatistics).collect())
    })
}
