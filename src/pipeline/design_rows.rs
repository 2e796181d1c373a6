//! The design rows that came on a pulsar's events, as timing models.

use std::collections::BTreeMap;

use foldhash::HashMap;

use super::timing_models::Fit;
use crate::name::is_suffixed;
use crate::timing::{Design, Toa};
use crate::{Error, Name, Result, limits};

/// A TOA that came with a row, and where.
pub(super) struct ToaWithRow {
    pub(super) toa: Toa,
    pub(super) file: Name,
    pub(super) line: u64,
}

/// The timing models of `toas`, from those of their copies that have rows and that no retraction withdraws.
pub(super) fn fits(with_rows: &[ToaWithRow], toas: &[Toa]) -> Result<Vec<Fit>> {
    // Of the copies of one TOA, that under the plain name counts, and then that of the highest version.
    let mut ranked: Vec<_> = (with_rows.iter())
        .filter_map(|with_row| {
            let toa = &with_row.toa;
            let row = toas.binary_search_by(|kept| kept.content_order(toa)).ok()?;
            let stands = toa.id.is_none() || toa.version == toas[row].version;
            stands.then(|| ((row, is_suffixed(&toa.pulsar), std::cmp::Reverse(toa.version)), with_row))
        })
        .collect();
    ranked.sort_by_key(|(rank, _)| *rank);
    for [(rank, known), (next, ToaWithRow { toa, file, line })] in ranked.array_windows() {
        if rank == next {
            toa.check_same_row(&known.toa).map_err(|error| error.at_line(*line).in_file(file))?;
        }
    }
    ranked.dedup_by_key(|((row, ..), _)| *row);
    let mut models: BTreeMap<_, Vec<(usize, &Toa)>> = BTreeMap::new();
    for ((row, ..), ToaWithRow { toa, .. }) in ranked {
        models.entry((&toa.dataset, &toa.fit)).or_default().push((row, toa));
    }
    check_size(&toas[0].pulsar, models.values())?;
    let fit = |((_, label), members): ((_, &Option<Name>), Vec<(usize, &Toa)>)| Fit {
        design: Design::of_rows(
            members.iter().enumerate().filter_map(|(place, (_, toa))| Some((place, toa.design.as_ref()?))),
        ),
        toas: members.into_iter().map(|(_, toa)| toa.clone()).collect(),
        label: label.as_deref().unwrap_or_default().to_owned(),
    };
    Ok(models.into_iter().map(fit).collect())
}

/// A few rows can stand for a vast matrix, so its size is found before it is made.
fn check_size<'a>(
    pulsar: &Name,
    models: impl ExactSizeIterator<Item = &'a Vec<(usize, &'a Toa)>>,
) -> Result<()> {
    let (fits, mut columns, mut cells) = (models.len(), 0, 0);
    for members in models {
        let mut spans: HashMap<&Name, (usize, usize)> = HashMap::default();
        for (row, toa) in members {
            for (column, _) in toa.design.iter().flat_map(|design| design.iter()) {
                spans.entry(column).or_insert((*row, *row)).1 = *row;
            }
        }
        // The quadratic may have to be added.
        let quadratic = [(members[0].0, members[members.len() - 1].0); 3];
        cells += spans.values().chain(&quadratic).map(|(first, last)| last + 1 - first).sum::<usize>();
        columns += spans.len();
    }
    limits::check_timing_models(pulsar, fits, columns)?;
    if cells <= limits::DESIGN_CELLS {
        return Ok(());
    }
    let message = format!(
        "the design matrix of {pulsar} has {cells} numbers, past the limit of {}",
        limits::DESIGN_CELLS
    );
    Err(Error::limit(message, "give it fewer fits or columns, or fewer TOAs with --from-mjd and --to-mjd"))
}
