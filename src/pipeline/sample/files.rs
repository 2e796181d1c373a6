//! The files that an analysis writes.

use std::io::{Cursor, Write};

use super::analysis::Analysis;
use super::summary::KeptFile;
use super::{Posterior, ceffyl};
use crate::Result;
use crate::formats::files::atomic::in_memory;
use crate::formats::files::hash::sha256;
use crate::formats::results::folders::{FIGURES, STATISTICS};
use crate::formats::results::npz;
use crate::formats::results::run_dir::write_json_line;
use crate::formats::tables::csv_out::{write_number, write_table};
use crate::pipeline::refit::push_errors;
use crate::posterior::{Draws, Model, SpectralShape};
use crate::sky::hellings_downs;
use crate::stream::Cells;

impl Analysis {
    pub(crate) fn posterior(&self) -> Result<Posterior> {
        let (tables, others) = rayon::join(
            || self.fit.draws().map_or(Ok(Vec::new()), |draws| of_draws(&self.fit.model, draws)),
            || -> Result<_> {
                Ok([
                    in_memory(STATISTICS, |out| {
                        npz::statistics::write(Cursor::new(out), &self.fit.model.statistics)
                    })?,
                    in_memory("pairs.csv", |out| write_table(out, self.pairs()))?,
                    in_memory("errors.csv", |out| write_table(out, self.error_rows()))?,
                    in_memory(FIGURES, |out| write_json_line(out, &self.pictures()))?,
                ])
            },
        );
        let (mut summary, others) = (self.summary(), others?);
        summary.statistics = Some(KeptFile { file: STATISTICS.to_owned(), sha256: sha256(&others[0].1) });
        Posterior::new(summary, others.into_iter().chain(tables?).collect())
    }

    fn pairs(&self) -> impl Iterator<Item = Cells> {
        let (pulsars, ours) = (&self.fit.model.statistics.pulsars, &self.fit.evidence.pairs);
        let theirs = self.undefended().filter(|fit| fit.is_finished()).map(|fit| &fit.evidence.pairs);
        ours.iter().enumerate().map(move |(place, pair)| {
            let mut row = Cells::default();
            row.text("pulsar_a", Some(&pulsars[pair.pulsars.0].name));
            row.text("pulsar_b", Some(&pulsars[pair.pulsars.1].name));
            row.number("angle_deg", pair.angle_deg);
            for (prefix, pair) in [("", Some(pair)), ("undefended_", theirs.map(|pairs| &pairs[place]))] {
                let pair = pair.filter(|pair| pair.is_measured());
                row.number(format!("{prefix}correlation"), pair.map(|pair| pair.correlation));
                row.number(format!("{prefix}error"), pair.map(|pair| pair.error));
            }
            row.number("hellings_downs", hellings_downs(pair.angle_deg.to_radians().cos()));
            row
        })
    }

    fn error_rows(&self) -> impl Iterator<Item = Cells> {
        self.errors.times.iter().enumerate().map(|(place, mjd)| {
            let mut row = Cells::default();
            row.number("mjd", mjd.days());
            push_errors(&mut row, &self.errors.series, place);
            row
        })
    }
}

fn of_draws(model: &Model, draws: &Draws) -> Result<Vec<(String, Vec<u8>)>> {
    // NumPy splits its lines at spaces, and ends them at a #.
    let name = |place: usize| {
        model.parameters.all[place].name.replace(|c: char| c.is_whitespace() || c == '#', "_") + "\n"
    };
    let names: String = model.parameters.free().into_iter().map(name).collect();
    let mut files = vec![
        in_memory("draws.csv", |out| write_table(out, draw_rows(model, draws)))?,
        in_memory("chain_1.txt", |out| write_chain(out, model, draws))?,
        ("pars.txt".to_owned(), names.into_bytes()),
    ];
    if model.options.spectrum == SpectralShape::Free && draws.converged {
        files.extend(ceffyl::files(model, draws)?);
    }
    Ok(files)
}

fn draw_rows(model: &Model, draws: &Draws) -> impl Iterator<Item = Cells> {
    let all = draws
        .chains
        .iter()
        .enumerate()
        .flat_map(|(chain, draws)| draws.iter().zip(0..).map(move |(draw, place)| (chain, place, draw)));
    let free = model.parameters.free();
    all.map(move |(chain, place, draw)| {
        let mut row = Cells::default();
        row.integer("chain", chain);
        row.integer("draw", place);
        // Only the first row's names are written.
        let name = |column: usize| {
            if (chain, place) == (0, 0) { model.parameters.all[column].name.clone() } else { String::new() }
        };
        free.iter().for_each(|&column| row.number(name(column), draw.point.values[column]));
        row.number("log_likelihood", draw.log_likelihood);
        row
    })
}

/// The draws as PTMCMCSampler writes them, for la_forge: the parameters, ln posterior, ln L and two rates of acceptance.
/// The chains take turns, since la_forge drops the first quarter.
fn write_chain(out: &mut impl Write, model: &Model, draws: &Draws) -> Result<()> {
    let free = model.parameters.free();
    for draw in
        (0..draws.chains[0].len()).flat_map(|place| draws.chains.iter().map(move |chain| &chain[place]))
    {
        let densities =
            [draw.log_likelihood + model.parameters.log_prior(&draw.point.values), draw.log_likelihood];
        for value in free.iter().map(|&place| draw.point.values[place]).chain(densities) {
            write_number(out, value)?;
            out.write_all(b"\t")?;
        }
        out.write_all(b"1\t1\n")?;
    }
    Ok(())
}
