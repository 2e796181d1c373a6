//! The folder that an analysis writes.

use std::io::Write;

use super::Analysis;
use crate::Result;
use crate::formats::files::atomic::Staging;
use crate::formats::results::folders::{OF_POSTERIOR, SUMMARY};
use crate::formats::results::run_dir::write_json;
use crate::formats::tables::csv_out::{write_number, write_table};
use crate::pipeline::refit::push_errors;
use crate::posterior::{Draws, Model};
use crate::report::posterior_page;
use crate::sky::hellings_downs;
use crate::stream::Cells;

impl Analysis {
    /// Each file's name and contents.
    pub(crate) fn files(&self) -> Result<Vec<(String, Vec<u8>)>> {
        let (summary, model) = (self.summary(), &self.fit.model);
        let filled = |name: &str, write: &dyn Fn(&mut Vec<u8>) -> Result<()>| {
            let mut bytes = Vec::new();
            write(&mut bytes).map(|()| (name.to_owned(), bytes))
        };
        let mut files = vec![
            filled(SUMMARY, &|out| write_json(out, &summary))?,
            filled("pairs.csv", &|out| write_table(out, self.pairs()))?,
            filled("errors.csv", &|out| write_table(out, self.error_rows()))?,
            ("report.html".to_owned(), posterior_page(&summary, &self.pictures())?.into_bytes()),
        ];
        if let Some(draws) = self.fit.draws() {
            files.push(filled("draws.csv", &|out| write_table(out, draw_rows(model, draws)))?);
            files.push(filled("chain_1.txt", &|out| write_chain(out, model, draws))?);
            // NumPy splits its lines at spaces, and ends them at a #.
            let name = |place: usize| {
                model.parameters.all[place].name.replace(|c: char| c.is_whitespace() || c == '#', "_") + "\n"
            };
            files.push((
                "pars.txt".to_owned(),
                model.parameters.free().into_iter().map(name).collect::<String>().into_bytes(),
            ));
        }
        Ok(files)
    }

    fn pairs(&self) -> impl Iterator<Item = Cells> {
        let (members, ours) = (&self.fit.model.statistics.members, &self.fit.evidence.pairs);
        let theirs = self.undefended().map(|fit| &fit.evidence.pairs);
        ours.iter().enumerate().map(move |(place, pair)| {
            let mut row = Cells::default();
            row.text("pulsar_a", Some(&members[pair.pulsars.0].name));
            row.text("pulsar_b", Some(&members[pair.pulsars.1].name));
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
        free.iter().for_each(|&column| row.number(name(column), draw.point[column]));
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
        let densities = [draw.log_likelihood + model.parameters.log_prior(&draw.point), draw.log_likelihood];
        for value in free.iter().map(|&place| draw.point[place]).chain(densities) {
            write_number(out, value)?;
            out.write_all(b"\t")?;
        }
        out.write_all(b"1\t1\n")?;
    }
    Ok(())
}

/// Moves the files into their folder together, in place of any earlier analysis.
pub(crate) fn save(staging: Staging, files: &[(String, impl AsRef<[u8]>)]) -> Result<()> {
    for (name, bytes) in files {
        staging.write(name, |file| Ok(file.write_all(bytes.as_ref())?))?;
    }
    let replaces = staging.target().join(SUMMARY).is_file();
    staging.commit(if replaces { OF_POSTERIOR } else { &[] })
}
