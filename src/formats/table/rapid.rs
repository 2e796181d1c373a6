//! The rows that make up nearly all of a long table: TOAs that differ from an earlier one only in their numbers.
//!
//! It refuses nothing. At any other row it stops, and the general reader takes that one.

use foldhash::HashMap;

use super::Header;
use super::scan::{Window, date, number, piece};
use super::split::{Separator, Shapes};
use crate::formats::columns::Field;
use crate::limits;
use crate::stream::{Sample, Toa};
use crate::time::Mjd;

/// Bounds the memory that a table of ever new names can take.
const MOST_NODES: usize = 1 << 17;

/// How many more rows it may miss than it reads, before the table is left to the general reader.
const PATIENCE: usize = 2 * limits::PULSARS;

pub(super) struct Rapid {
    columns: Vec<(Option<Field>, i32)>,
    separator: u8,
    /// A tree of the cells that are not numbers, by pieces. Node 0 is its root.
    branches: HashMap<(u32, u128), u32>,
    /// By node: the template of the rows whose cells end there.
    leaves: Vec<Option<u32>>,
    misses: usize,
    pub(super) templates: Vec<Toa>,
    pub(super) samples: Vec<Sample>,
}

impl Rapid {
    /// `None` for a table whose every row needs the general reader.
    pub(super) fn new(header: &Header) -> Option<Self> {
        let (layout, Separator::Byte(separator)) = (&header.layout, header.separator) else { return None };
        let shift = |field: Option<Field>| field.map_or(0, |field| layout.forms[field as usize].shift());
        let plain = layout.forms[Field::Time as usize].is_plain_mjd();
        (plain && !header.general2 && !layout.has(Field::Id)).then(|| Self {
            columns: layout.fields.iter().map(|&field| (field, shift(field))).collect(),
            separator,
            branches: HashMap::default(),
            leaves: vec![None],
            misses: 0,
            templates: Vec::new(),
            samples: Vec::new(),
        })
    }

    pub(super) fn is_useless(&self) -> bool {
        self.misses > PATIENCE
    }

    /// Reads the rows that start `text` into `samples`, and gives their length.
    pub(super) fn read(&mut self, text: &[u8], shapes: &mut Shapes) -> usize {
        let (mut at, mut seen) = (0, *shapes);
        self.samples.clear();
        let follow = |node, piece| self.branches.get(&(node, piece)).copied();
        while let Some(row) = row(&self.columns, self.separator, text, at, follow)
            && let Some(template) = self.leaves[row.sample.template as usize]
            && row.sample.is_possible()
        {
            self.samples.push(Sample { template, ..row.sample });
            seen.note(row.last);
            at = row.next;
        }
        *shapes = seen;
        self.misses = (self.misses + 1).saturating_sub(self.samples.len());
        at
    }

    /// Takes `toa`, which the general reader made of `line`, as the template of the rows like it.
    pub(super) fn learn(&mut self, line: &[u8], toa: &Toa) {
        if self.leaves.len() >= MOST_NODES {
            return;
        }
        let grow = |node, piece| {
            Some(*self.branches.entry((node, piece)).or_insert_with(|| {
                self.leaves.push(None);
                self.leaves.len() as u32 - 1
            }))
        };
        let padded = [line, &[b'\n'; size_of::<Window>()]].concat();
        if let Some(row) = row(&self.columns, self.separator, &padded, 0, grow) {
            self.leaves[row.sample.template as usize].get_or_insert_with(|| {
                self.templates.push(toa.clone());
                self.templates.len() as u32 - 1
            });
        }
    }
}

struct Row<'a> {
    /// With the node that its cells led to in place of a template.
    sample: Sample,
    last: &'a [u8],
    next: usize,
}

#[inline(always)]
fn row<'a>(
    columns: &[(Option<Field>, i32)],
    separator: u8,
    text: &'a [u8],
    mut at: usize,
    mut follow: impl FnMut(u32, u128) -> Option<u32>,
) -> Option<Row<'a>> {
    // A comment may be indented.
    if matches!(text.get(at)?, b'#' | ..=b' ') {
        return None;
    }
    let (mut node, mut mjd, mut residual_s, mut error_s, mut freq_mhz) =
        (0, Mjd::from_ns(0), 0.0, 0.0, f64::NAN);
    let mut start = at;
    for (place, &(field, shift)) in columns.iter().enumerate() {
        if place > 0 {
            (*text.get(at)? == separator).then_some(())?;
            at += 1;
        }
        start = at;
        let cell: &Window = text.get(at..)?.first_chunk()?;
        match field {
            Some(Field::Time) => {
                let (days, fraction, places, length) = date(cell)?;
                (mjd, at) = (Mjd::from_decimal(days, fraction, places)?, at + length);
            }
            Some(Field::Residual) => {
                (residual_s, at) = number(cell, shift).map(|(value, n)| (value, at + n))?
            }
            Some(Field::Error) => (error_s, at) = number(cell, shift).map(|(value, n)| (value, at + n))?,
            Some(Field::Frequency) => {
                if let Some((value, length)) = number(cell, shift) {
                    (freq_mhz, at) = (value, at + length);
                }
            }
            _ => loop {
                let (bytes, length) = piece(text.get(at..)?.first_chunk()?, separator);
                if field.is_some() {
                    node = follow(node, bytes)?;
                }
                at += length;
                if length < size_of::<u128>() {
                    break;
                }
            },
        }
    }
    let next = match text.get(at..)? {
        [b'\n', ..] => at + 1,
        [b'\r', b'\n', ..] => at + 2,
        _ => return None,
    };
    let sample = Sample { template: node, mjd, residual_s, error_s, freq_mhz };
    Some(Row { sample, last: text[start..at].trim_ascii(), next })
}
