//! Each pulsar's design matrix: those of its files, or what stands for them.

use std::collections::{BTreeMap, BTreeSet};

use super::some_of;
use crate::formats::TimingOptions;
use crate::name::is_suffixed;
use crate::timing::{Column, Design, Hints, TimingModel, Toa};
use crate::{Error, Name, Result, limits};

/// One timing model's design matrix, with the TOAs of its rows.
pub(super) struct Fit {
    pub(super) toas: Vec<Toa>,
    pub(super) design: Design,
    /// Its `fit`, or its file's hash.
    pub(super) label: String,
}

impl Fit {
    fn earliest(&self) -> &Toa {
        self.toas.iter().fold(&self.toas[0], |a, b| if b.content_order(a).is_lt() { b } else { a })
    }
}

/// What was done about some TOAs' timing model, where that was more than to take their matrix.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Choice {
    Completed,
    /// With whether it has no windows of DM though its TOAs are in several bands.
    Inferred {
        lacks_windows: bool,
    },
    Quadratic {
        in_several_bands: bool,
    },
}

/// The pulsars of each choice.
#[derive(Clone, Debug, Default)]
pub(super) struct Choices(BTreeMap<Choice, BTreeSet<Name>>);

impl Choices {
    pub(super) fn add(&mut self, pulsar: &Name, choices: Vec<Choice>) {
        for choice in choices {
            self.0.entry(choice).or_default().insert(pulsar.clone());
        }
    }

    pub(super) fn is_given(&self, pulsar: &Name) -> bool {
        self.0.iter().all(|(choice, pulsars)| *choice == Choice::Completed || !pulsars.contains(pulsar))
    }

    pub(super) fn has_inferred(&self) -> bool {
        self.0.keys().any(|choice| matches!(choice, Choice::Inferred { .. }))
    }

    pub(super) fn warnings(&self, asked: TimingModel) -> impl Iterator<Item = String> {
        let cause = if asked == TimingModel::Auto {
            "no design matrix is given".to_owned()
        } else {
            "that was asked for".to_owned()
        };
        self.0.iter().map(move |(choice, pulsars)| {
            let text = match choice {
                Choice::Completed => "the design matrix does not span a quadratic in time (an offset, F0 and F1), which is added, for".to_owned(),
                Choice::Inferred { lacks_windows: false } => format!("{cause}, so the timing model is inferred, for"),
                Choice::Inferred { lacks_windows: true } => format!(
                    "{cause}, so the timing model is inferred; it has no windows of DM, and without DM noise the result may \
                     be far out (see --dmx-days), for"
                ),
                Choice::Quadratic { in_several_bands: false } => format!("{cause}, so a quadratic in time stands for the timing model, for"),
                Choice::Quadratic { in_several_bands: true } => format!(
                    "{cause}, so a quadratic in time stands for the timing model; for TOAs in several bands the result may then \
                     be far out (see --timing-model inferred, and --dmx-days), for"
                ),
            };
            format!("{text}: {}", some_of(pulsars))
        })
    }
}

/// The design matrix of one pulsar's `toas`. Each fit has its own columns, as does each data set that has none.
///
/// Those that have no row, where others of their data set have one, are moved to `rowless`.
pub(super) fn design(
    mut fits: Vec<Fit>,
    (toas, rowless): (&mut Vec<Toa>, &mut Vec<Toa>),
    hints: Option<&Hints>,
    options: &TimingOptions,
) -> Result<(Design, Vec<Choice>)> {
    let asked = options.timing_model;
    fits.retain(|_| matches!(asked, TimingModel::Auto | TimingModel::Given));
    // A row that two files hold goes to the one with the plain name, whatever their order.
    fits.sort_by(|a, b| {
        let [ours, theirs] = [a, b].map(Fit::earliest);
        (is_suffixed(&ours.pulsar).cmp(&is_suffixed(&theirs.pulsar)))
            .then_with(|| ours.content_order(theirs))
            .then_with(|| (b.toas.len(), &a.label).cmp(&(a.toas.len(), &b.label)))
    });
    let (mut placed, mut claimed) = claim(&fits, toas);
    let modelled: BTreeSet<_> = toas
        .iter()
        .zip(&claimed)
        .filter(|(_, claimed)| **claimed)
        .map(|(toa, _)| toa.dataset.clone())
        .collect();
    let mut has_row = claimed.iter();
    rowless
        .extend(toas.extract_if(.., |toa| has_row.next() == Some(&false) && modelled.contains(&toa.dataset)));
    if let Some(Toa { pulsar, mjd, .. }) = rowless.first() {
        if asked == TimingModel::Given {
            let message = format!("{pulsar} has a design matrix, but its TOA at MJD {mjd} has no row in it");
            let help = "give all of its TOAs with their rows, or put the others in a data set of their own";
            return Err(Error::invalid(message, help));
        }
        (placed, claimed) = claim(&fits, toas);
    }
    let (toas, mut whole, mut choices) = (&toas[..], Design::default(), Vec::new());
    for (fit, places) in fits.into_iter().zip(placed) {
        let mut rows: Vec<_> = places.iter().flatten().copied().collect();
        if rows.is_empty() {
            continue;
        }
        rows.sort_unstable();
        let moved = |column: Column| {
            Column::sparse(
                column.name.clone(),
                column.entries().filter_map(|(row, value)| Some((places[row]?, value))),
            )
        };
        let mut design = Design { columns: fit.design.columns.into_iter().map(moved).collect() };
        if asked == TimingModel::Auto && design.complete_quadratic(toas, &rows) {
            choices.push(Choice::Completed);
        }
        whole.columns.extend(design.columns);
    }

    let mut datasets: BTreeMap<_, Vec<usize>> = BTreeMap::new();
    toas.iter().enumerate().for_each(|(row, toa)| datasets.entry(&toa.dataset).or_default().push(row));
    for rows in datasets.into_values().filter(|rows| !claimed[rows[0]]) {
        let pulsar = &toas[rows[0]].pulsar;
        let hints = match (asked, options.dmx_days) {
            (TimingModel::Given, _) => {
                let message = format!("--timing-model is given, but {pulsar} has no design matrix");
                return Err(Error::invalid(
                    message,
                    "give its par and tim files, or choose --timing-model inferred",
                ));
            }
            (TimingModel::Quadratic, _) => None,
            (_, Some(days)) => Some(hints.cloned().unwrap_or_default().with_windows(days, toas, &rows)),
            (TimingModel::Inferred, None) => Some(hints.cloned().unwrap_or_default()),
            (TimingModel::Auto, None) => hints.cloned(),
        };
        let in_several_bands = Toa::in_several_bands(rows.iter().map(|&row| &toas[row]));
        choices.push(match &hints {
            Some(hints) => Choice::Inferred { lacks_windows: in_several_bands && hints.windows.is_empty() },
            None => Choice::Quadratic { in_several_bands },
        });
        whole.columns.extend(Design::standing_in(toas, &rows, hints.as_ref()).columns);
    }
    limits::check_timing_models(&toas[0].pulsar, 1, whole.columns.len())?;
    Ok((whole, choices))
}

/// For each fit, the place among `toas` of each of its own that no earlier fit has; and which of `toas` have a row.
fn claim(fits: &[Fit], toas: &[Toa]) -> (Vec<Vec<Option<usize>>>, Vec<bool>) {
    let mut claimed = vec![false; toas.len()];
    let mut find = |toa: &Toa| {
        let row = toas.binary_search_by(|kept| kept.content_order(toa)).ok();
        row.filter(|&row| !std::mem::replace(&mut claimed[row], true))
    };
    (fits.iter().map(|fit| fit.toas.iter().map(&mut find).collect()).collect(), claimed)
}
