//! Real releases through a server.

use std::f64::consts::TAU;

use nalgebra::{DMatrix, DVector};
use serde_json::Value;

use crate::common::{Scratch, number, shared};
use crate::fitted::AT_ONCE;
use crate::harness::*;

/// Adds to one pulsar's residuals what a weighted fit of its timing model leaves of 1 µs of each error.
fn add_errors(toas: &mut [Value]) {
    let value = |toa: &Value, key: &str| toa[key].as_f64().unwrap();
    let error_s = |toa: &Value| {
        let [ra, dec, tilt] = [value(toa, "ra_deg"), value(toa, "dec_deg"), 23.439].map(f64::to_radians);
        let (x, y) = (dec.cos() * ra.cos(), dec.cos() * ra.sin() * tilt.cos() + dec.sin() * tilt.sin());
        let [clock, jupiter] = [5.3, 11.86].map(|years| TAU * value(toa, "mjd") / (365.25 * years));
        1e-6 * (clock.sin() + x * jupiter.cos() + y * jupiter.sin())
    };
    let names: std::collections::BTreeSet<_> =
        toas.iter().flat_map(|toa| toa["design"].as_object().unwrap().keys()).collect();
    let names = Vec::from_iter(names);
    let mut design = DMatrix::from_fn(toas.len(), names.len(), |i, j| {
        toas[i]["design"][names[j]].as_f64().unwrap_or(0.0) / value(&toas[i], "error_s")
    });
    design.column_iter_mut().for_each(|mut column| column /= column.norm());
    let signal =
        DVector::from_iterator(toas.len(), toas.iter().map(|toa| error_s(toa) / value(toa, "error_s")));
    let svd = design.svd(true, false);
    let spanning = svd.u.as_ref().unwrap().columns(0, svd.rank(1e-10));
    let left = &signal - spanning * spanning.tr_mul(&signal);
    for (toa, left) in toas.iter_mut().zip(&left) {
        toa["residual_s"] = (value(toa, "residual_s") + left * value(toa, "error_s")).into();
    }
}

#[test]
#[cfg_attr(not(shared_data), ignore = "needs PTAMODES_SHARED")]
fn microsecond_errors_in_epta_leave_under_a_nanosecond_in_the_refitted_modes() {
    let (scratch, epta) = (Scratch::new(), shared("data/epta-dr2"));
    let flags = ["--noise", &epta, "--dm-units", "temponest", "--no-steps", "--analyse-after", "2s"];
    let server = Server::start(&scratch, &flags);
    let series = || {
        server.awaits_analysis("current");
        ["/v1/epochs.csv?provisional=true", "/v1/refit/epochs.csv"].map(|route| {
            scratch.write("epochs.csv", server.get(route).text);
            scratch.table("epochs.csv")
        })
    };
    scratch.ok(&["send", &epta, "--to", &server.url]);
    let before = series();
    scratch.ok(&["reduce", &epta, "--dm-units", "temponest", "--out", "modes.npz"]);
    assert!(server.download("/v1/modes.npz").1 == std::fs::read(scratch.path("modes.npz")).unwrap());

    let mut toas = logged(&scratch, "store.db");
    toas.sort_by_cached_key(|toa| toa["pulsar"].to_string());
    toas.chunk_by_mut(|a, b| a["pulsar"] == b["pulsar"]).for_each(add_errors);
    send(&scratch, &server.url, &toas, &["--replace"]);
    let after = series();
    let [plain_s, refitted_s] = [0, 1].map(|route| {
        let used = before[route]
            .iter()
            .zip(&after[route])
            .filter(|(row, _)| row["status"] == "ok" && number(row, "pulsars") >= 12.0);
        let moved = used.flat_map(|(a, b)| {
            (1..=5).map(|mode| number(b, &format!("mode_{mode}_s")) - number(a, &format!("mode_{mode}_s")))
        });
        let squares: Vec<_> = moved.map(|moved_s| moved_s * moved_s).collect();
        (squares.iter().sum::<f64>() / squares.len() as f64).sqrt()
    });
    println!("rms in the modes: {:.1} ns epoch by epoch, {:.3} ns refitted", 1e9 * plain_s, 1e9 * refitted_s);
    assert!(refitted_s < 1e-9 && plain_s > 5e-8);
}

#[test]
#[cfg_attr(not(shared_data), ignore = "needs PTAMODES_SHARED")]
fn hdf5_files_bring_their_rows_under_their_parameters_names() {
    let (scratch, files) = (
        Scratch::new(),
        ["J0557+1551", "J0605+3757"].map(|name| shared(&format!("data/nanograv-15yr-hdf5/{name}.hdf5"))),
    );
    let server = Server::start(&scratch, &[&AT_ONCE[..], &["--fit-noise", "never"]].concat());
    scratch.ok(&["send", &files[0], &files[1], "--to", &server.url]);
    assert!(logged(&scratch, "store.db").iter().all(|toa| toa["design"]["F0"].is_number()));
    // Two pulsars are too few for modes, and that leaves the statistics standing.
    assert_eq!(server.awaits_analysis("failed")["products"]["statistics"]["state"], "current");
    scratch.ok(&["statistics", &files[0], &files[1], "--fit-noise", "never", "--out", "statistics.npz"]);
    assert!(
        server.download("/v1/statistics.npz").1 == std::fs::read(scratch.path("statistics.npz")).unwrap()
    );
}
