//! The Python module `ptamodes._native`. The package in `python/` turns users' objects into its arguments.

mod bridge;
mod convert;
mod likelihood;
mod messages;
mod modes;
mod noise;
mod pickle;
mod posterior;
mod replay;
mod request;
mod table;
mod threads;

use pyo3::prelude::*;

#[pymodule(name = "_native")]
mod native {
    use std::ffi::OsString;
    use std::io::Write;

    use pyo3::prelude::*;

    #[pymodule_export]
    use super::bridge::from_rows;
    #[pymodule_export]
    use super::convert::{arrow_columns, convert_pair, from_engine, write_bytes};
    #[pymodule_export]
    use super::likelihood::{PyAmplitudeLikelihood, PyLikelihood};
    #[pymodule_export]
    use super::modes::{PyModes, PyStatistics, combine, load, reduce, span_s, statistics};
    #[pymodule_export]
    use super::noise::{fit_noise, noise_log_likelihood, save_noise};
    #[pymodule_export]
    use super::posterior::{
        PyJoint, check, columns, gather, is_trusted, load_analysis, save_analysis, save_statistics,
    };
    #[pymodule_export]
    use super::replay::{PyProcessor, replay};
    #[pymodule_export]
    use super::table::{arrow_bytes, write_events};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    /// The keywords for reading and selecting that functions on a whole archive take.
    #[pyfunction]
    fn archive_options() -> Vec<String> {
        [crate::cli::archive_options(), vec!["datasets".to_owned()]].concat()
    }

    #[pymodule_init]
    fn init(module: &Bound<'_, PyModule>) -> PyResult<()> {
        let python = module.py().import("sys")?.getattr("executable")?.extract::<std::path::PathBuf>();
        python.into_iter().for_each(|python| drop(crate::pipeline::convert::HOST.set(python)));
        Ok(())
    }

    /// Runs the command line `args`, whose first is the program's name, and gives its exit code.
    #[pyfunction]
    fn run(py: Python<'_>, args: Vec<OsString>) -> u8 {
        py.detach(|| {
            let code = crate::cli::run(args);
            // Only a Rust program's own exit would flush it. A failure has been reported by now, or is a closed pipe.
            let _ = std::io::stdout().flush();
            code
        })
    }
}
