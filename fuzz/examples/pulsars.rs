//! Lists of pulsars: tables, par files and psrcat.db.
#![no_main]

use ptamodes::formats::read_pulsars;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    for name in ["input", "input.par", "psrcat.db"] {
        for position in read_pulsars(bytes, name).into_iter().flatten().filter_map(|listed| listed.position) {
            let (ra_deg, dec_deg) = position.equatorial_deg();
            assert!(ra_deg.is_finite() && dec_deg.abs() <= 90.0);
        }
    }
});
