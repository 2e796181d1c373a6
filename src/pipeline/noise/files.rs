//! The folder that a fit of the noise writes, and its lines for the terminal.

use std::io::{Cursor, Write};

use serde_json::{Map, Value, json};

use super::choice::misfits;
use crate::fitting::FittedNoise;
use crate::formats::files::atomic::{Staging, in_memory};
use crate::formats::results::folders::{DRAWS, FIT, NOISE};
use crate::formats::results::npz;
use crate::formats::results::run_dir::write_json;
use crate::formats::tables::csv_out::{write_header, write_row, write_table};
use crate::pipeline::{Gathered, some_of};
use crate::report::noise_page;
use crate::stream::Cells;
use crate::time::YEAR_S;
use crate::{Error, Result};

/// The version of the folder's layout.
const FORMAT_VERSION: u32 = 1;

/// Statistics whose every pulsar has had its noise fitted, if it could.
pub(crate) struct NoiseFit(Gathered);

/// The name of a pulsar's file of draws. Anything that a file system might not take is written as in a URL.
fn draws_file(pulsar: &str) -> String {
    const UNSAFE: &percent_encoding::AsciiSet =
        &percent_encoding::NON_ALPHANUMERIC.remove(b'+').remove(b'-').remove(b'_');
    format!("{DRAWS}/{}.csv", percent_encoding::utf8_percent_encode(pulsar, UNSAFE).collect::<String>())
}

impl NoiseFit {
    pub(crate) fn new(gathered: Gathered) -> Result<Self> {
        if gathered.fits.is_empty() {
            let help = "give more TOAs, or a smaller model with --timing-model quadratic";
            return Err(Error::invalid(
                "no pulsar has more TOAs than timing parameters, so no noise can be fitted",
                help,
            ));
        }
        Ok(Self(gathered))
    }

    /// `fit.json`.
    pub(crate) fn summary(&self) -> Value {
        let Gathered { statistics, origin, fits, .. } = &self.0;
        let misfits = misfits(fits.iter().map(|fit| &fit.measured));
        let one = |fit: &FittedNoise| {
            let diagnoses = || fit.parameters.iter().map(|parameter| parameter.diagnosis);
            json!({
                "pulsar": fit.pulsar,
                "toas": fit.measured.statistics.toas,
                "converged": fit.unconverged.is_none(),
                "chains": fit.chains,
                "draws": fit.log_likelihoods.len() / fit.chains,
                "sweeps": fit.sweeps,
                "ess": diagnoses().map(|one| one.ess).reduce(f64::min),
                "r_hat": diagnoses().map(|one| one.r_hat).reduce(f64::max),
                "chi_squared": fit.measured.whole.value,
                "degrees_of_freedom": fit.measured.whole.freedom,
                "rejected": misfits.iter().any(|misfit| misfit.pulsar.as_ref() == Some(&fit.pulsar)),
                "at_medians": fit.at_medians,
                "outliers": fit.outliers.len(),
                "present": fit.present(),
                "left_out": fit.left_out.iter().map(|(term, cause)| (term.clone(), json!(cause))).collect::<Map<_, _>>(),
                "priors": fit.parameters.iter().map(|one| (one.name.clone(), json!(one.prior))).collect::<Map<_, _>>(),
                "fixed": fit.fixed,
                "file": draws_file(&fit.pulsar),
            })
        };
        let mut out = json!({
            "format_version": FORMAT_VERSION,
            "version": env!("CARGO_PKG_VERSION"),
            "converged": fits.iter().all(|fit| fit.unconverged.is_none()),
            "warnings": statistics.warnings,
            "start_mjd": statistics.start_mjd,
            "span_s": statistics.span_s,
            "components": statistics.components(),
            "pulsars": fits.iter().map(one).collect::<Vec<_>>(),
        });
        for (key, value) in origin.as_object().into_iter().flatten().filter(|(key, _)| *key != "dm_units") {
            out[key] = value.clone();
        }
        out
    }

    /// Each file's path in the folder, and its contents.
    pub(crate) fn files(&self) -> Result<Vec<(String, Vec<u8>)>> {
        let (Gathered { statistics, fits, .. }, summary) = (&self.0, self.summary());
        let keys: Map<_, _> =
            fits.iter().flat_map(|fit| &fit.keys).map(|(key, value)| (key.clone(), json!(value))).collect();
        let details = fits.iter().map(|fit| {
            let parameters = fit.parameters.iter().map(|one| json!({ "name": one.name, "prior": one.prior, "diagnosis": one.diagnosis }));
            let pictures: Value = serde_json::from_str(&fit.pictures).unwrap_or_default();
            let values: Map<_, _> = fit.keys.iter().map(|(key, value)| (key.clone(), json!(value))).collect();
            json!({ "parameters": parameters.collect::<Vec<_>>(), "values": values, "terms": fit.terms, "outliers": fit.outliers, "pictures": pictures })
        });
        let mut files = vec![
            in_memory(FIT, |out| write_json(out, &summary))?,
            in_memory(NOISE, |out| write_json(out, &keys))?,
            in_memory("parameters.csv", |out| {
                table(out, "pulsar,parameter,q05,q50,q95,ess,r_hat", fits.iter().flat_map(parameter_rows))
            })?,
            in_memory("terms.csv", |out| write_table(out, fits.iter().flat_map(term_rows)))?,
            in_memory("outliers.csv", |out| {
                table(
                    out,
                    "pulsar,mjd,freq_mhz,backend,offset_s,sigma,clipped",
                    fits.iter().flat_map(outlier_rows),
                )
            })?,
            in_memory("statistics.npz", |out| npz::statistics::write(Cursor::new(out), statistics))?,
            ("report.html".to_owned(), noise_page(&summary, &details.collect())?.into_bytes()),
        ];
        for fit in fits {
            files.push(in_memory(&draws_file(&fit.pulsar), |out| write_draws(out, fit))?);
        }
        Ok(files)
    }

    /// Labels, each with its text.
    pub(crate) fn lines(&self) -> Vec<(String, String)> {
        let Gathered { statistics, fits, .. } = &self.0;
        let diagnoses = || fits.iter().flat_map(|fit| &fit.parameters).map(|parameter| parameter.diagnosis);
        let (ess, r_hat) = (
            diagnoses().map(|one| one.ess).fold(f64::NAN, f64::min),
            diagnoses().map(|one| one.r_hat).fold(f64::NAN, f64::max),
        );
        let converged = fits.iter().filter(|fit| fit.unconverged.is_none());
        let mut lines = vec![
            (
                "Pulsars",
                format!(
                    "{}, over {:.1} years (--span-s {})",
                    fits.len(),
                    statistics.span_s / YEAR_S,
                    statistics.span_s
                ),
            ),
            (
                "Converged",
                format!(
                    "{} of them; each of {} parameters has {ess:.0} effective draws or more, and R̂ is at most {r_hat:.3}",
                    converged.clone().count(),
                    diagnoses().count()
                ),
            ),
        ];
        for (label, term) in [
            ("Red noise", "red_noise"),
            ("Fast noise", "hf_noise"),
            ("DM noise", "dm_gp"),
            ("Scattering", "chrom_gp"),
            ("DM or scattering", "dm_gp or chrom_gp"),
            ("Red or chromatic", "red_noise or dm_gp or chrom_gp"),
            ("Solar wind", "gp_sw"),
            ("Dips", "dmexp"),
        ] {
            let having: Vec<_> = converged
                .clone()
                .filter(|fit| {
                    fit.present().iter().any(|name| *name == term || name.starts_with(&format!("{term}_")))
                })
                .map(|fit| &fit.pulsar)
                .collect();
            lines.extend((!having.is_empty()).then(|| (label, some_of(having))));
        }
        lines.push(("Outliers", fits.iter().map(|fit| fit.outliers.len()).sum::<usize>().to_string()));
        lines.into_iter().map(|(label, text)| (label.to_owned(), text)).collect()
    }
}

/// A table that has its header even with no rows.
fn table(out: &mut Vec<u8>, header: &str, mut rows: impl Iterator<Item = Cells>) -> Result<()> {
    writeln!(out, "{header}")?;
    rows.try_for_each(|row| write_row(out, &row))
}

fn parameter_rows(fit: &FittedNoise) -> impl Iterator<Item = Cells> {
    fit.parameters.iter().map(|parameter| {
        let (mut row, one) = (Cells::default(), parameter.diagnosis);
        row.text("pulsar", Some(&fit.pulsar));
        row.text("parameter", Some(&parameter.name));
        for (name, value) in
            [("q05", one.q05), ("q50", one.q50), ("q95", one.q95), ("ess", one.ess), ("r_hat", one.r_hat)]
        {
            row.number(name, Some(value).filter(|value| value.is_finite()));
        }
        row
    })
}

fn term_rows(fit: &FittedNoise) -> impl Iterator<Item = Cells> {
    fit.terms.iter().map(|term| {
        let mut row = Cells::default();
        row.text("pulsar", Some(&fit.pulsar));
        row.text("term", Some(&term.term));
        row.number("bayes_factor", term.bayes_factor.filter(|_| fit.unconverged.is_none()));
        row.text("bound", (term.is_bound && fit.unconverged.is_none()).then_some("lower"));
        row
    })
}

fn outlier_rows(fit: &FittedNoise) -> impl Iterator<Item = Cells> {
    fit.outliers.iter().map(|outlier| {
        let mut row = Cells::default();
        row.text("pulsar", Some(&fit.pulsar));
        row.number("mjd", outlier.mjd);
        row.number("freq_mhz", outlier.freq_mhz);
        row.text("backend", outlier.backend.as_ref());
        row.number("offset_s", outlier.offset_s);
        row.number("sigma", outlier.sigma);
        row.text("clipped", Some(outlier.clipped));
        row
    })
}

fn write_draws(out: &mut Vec<u8>, fit: &FittedNoise) -> Result<()> {
    let length = fit.log_likelihoods.len() / fit.chains;
    for (place, log_likelihood) in fit.log_likelihoods.iter().enumerate() {
        let mut row = Cells::default();
        row.integer("chain", place / length);
        row.integer("draw", place % length);
        for parameter in &fit.parameters {
            row.number(
                if place == 0 { parameter.name.clone() } else { String::new() },
                parameter.values[place],
            );
        }
        row.number("log_likelihood", *log_likelihood);
        if place == 0 {
            write_header(out, &row)?;
        }
        write_row(out, &row)?;
    }
    Ok(())
}

/// Moves the files into their folder together, in place of any earlier fit.
pub(crate) fn save(staging: Staging, files: &[(String, impl AsRef<[u8]>)]) -> Result<()> {
    staging.write_each(files)?;
    let earlier = std::fs::read(staging.target().join(FIT))
        .ok()
        .and_then(|bytes| serde_json::from_slice::<Value>(&bytes).ok())
        .unwrap_or_default();
    let pulsars =
        earlier["pulsars"].as_array().into_iter().flatten().filter_map(|one| one["pulsar"].as_str());
    let outdated: Vec<_> = pulsars.map(draws_file).collect();
    staging.commit(&outdated.iter().map(String::as_str).collect::<Vec<_>>())
}
