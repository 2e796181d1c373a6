//! Archives of modes, and the likelihood of those that open.
#![no_main]

use std::io::Write;

use ptamodes::spectral::{Correlation, Likelihood, Modes, Spectrum};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(bytes).unwrap();
    let _ = Modes::load(file.path())
        .and_then(|modes| Likelihood::new(&modes, Spectrum::PowerLaw, Correlation::HellingsDowns))
        .and_then(|likelihood| likelihood.value(&[-14.0, 4.0]));
});
