//! Lines into cells.

use super::columns::{FIELDS, Field};
use super::flags;
use super::header::Header;
use super::marks::Marks;
use super::row::Cells;
use super::separator::{Separator, is_comment};
use crate::formats::files::lines::{Lines, decode, too_long};
use crate::{Error, Result, limits};

const UNENDED: &str = "has no line end: check that the file is not cut off";
const CUT_OFF: &str = "if the file is cut off, copy it again";

/// The length of a cell, and whether it has an exponent: what a cut would change.
#[derive(Clone, Copy, PartialEq)]
struct Shape {
    length: usize,
    exponent: bool,
}

impl Shape {
    #[inline]
    fn of(cell: &[u8]) -> Self {
        let signed = matches!(cell, [b'+' | b'-', ..]);
        let exponent = matches!(cell, [.., b'e' | b'E', _, _] | [.., b'e' | b'E', _, _, _]);
        Self { length: cell.len() - usize::from(signed), exponent }
    }
}

/// Of the last column so far: its shortest and longest cell, and whether all have an exponent.
#[derive(Clone, Copy)]
pub(crate) struct Shapes(usize, usize, bool);

impl Shapes {
    #[inline(always)]
    pub(crate) fn note(&mut self, last: &[u8]) {
        if !last.is_empty() {
            let (Shape { length, exponent }, Self(shortest, longest, all)) = (Shape::of(last), *self);
            *self = Self(shortest.min(length), longest.max(length), all && exponent);
        }
    }
}

/// Splits the rows below one header.
pub(crate) struct Splitter<'a> {
    header: &'a Header,
    pub(crate) last: Shapes,
    marks: Marks,
}

impl<'a> Splitter<'a> {
    pub(crate) fn new(header: &'a Header) -> Self {
        Self { header, last: Shapes(usize::MAX, 0, true), marks: Marks::default() }
    }

    /// Whether the rows so far have shown that a point is the decimal mark.
    pub(crate) fn has_points(&self) -> bool {
        self.marks.mark == Some(b'.')
    }

    /// The cells of an ordinary row, without copying. `None` leaves the row to [`Self::general`].
    #[inline]
    pub(crate) fn plain<'l>(&mut self, line: &'l [u8]) -> Option<Cells<'l>> {
        let (fields, separator) = (&self.header.layout.fields, self.header.separator);
        let (mut cells, mut count, mut last): (Cells, _, &[u8]) = ([&[]; FIELDS], 0, &[]);
        let mut take = |cell: &'l [u8]| {
            last = cell.trim_ascii();
            if let Some(field) = fields.get(count)? {
                cells[*field as usize] = last;
            }
            count += 1;
            Some(())
        };
        // The first number with a decimal mark goes the general way, which notes it.
        let has_points = self.marks.mark.map_or_else(|| !line.contains(&b'.'), |mark| mark == b'.');
        if !has_points || self.header.ends_in_flags || matches!(line, [] | [b'#', ..]) {
            return None;
        } else if separator == Separator::Byte(b',') {
            let mut start = 0;
            for end in memchr::memchr2_iter(b',', b'"', line) {
                (line[end] == b',').then(|| take(&line[start..end]))??;
                start = end + 1;
            }
            take(&line[start..])?;
        } else if memchr::memchr2(b',', b'"', line).is_none() {
            let cells = line.split(|byte| separator.is(*byte));
            cells.filter(|cell| separator != Separator::Spaces || !cell.is_empty()).try_for_each(take)?;
        } else {
            return None;
        }
        let blank = cells[Field::Time as usize].is_empty() || line[0] <= b' ' && is_comment(line);
        if count != fields.len() || blank {
            return None;
        }
        self.last.note(last);
        Some(cells)
    }

    /// The cells of any row that starts with the line `first`; `None` for a comment or a blank row.
    pub(crate) fn general(&mut self, mut first: Vec<u8>, lines: &mut Lines) -> Result<Option<Vec<Vec<u8>>>> {
        if is_comment(&first) {
            return Ok(None);
        }
        let (mut row, mut open) = self.header.separator.scan(&first);
        while open {
            let Some(line) = lines.next()? else {
                return Err(Error::invalid("a quote is never closed", format!("close it; {CUT_OFF}")));
            };
            first.push(b'\n');
            first.extend_from_slice(line.bytes);
            if first.len() > limits::LINE_BYTES {
                return Err(too_long());
            }
            // Only a line that can close the quote is worth a new scan.
            if line.bytes.iter().filter(|byte| **byte == b'"').count() % 2 == 1 {
                (row, open) = self.header.separator.scan(&first);
            }
        }
        Ok(row.iter().any(|cell| !matches!(cell[..], [] | [0x1a])).then(|| {
            self.tidy(&mut row);
            row
        }))
    }

    /// Gives the numbers decimal points, and makes one cell of any flags: the backend that they name.
    fn tidy(&mut self, row: &mut Vec<Vec<u8>>) {
        let Header { layout, separator, ends_in_flags, .. } = self.header;
        if *ends_in_flags && let Some(flags) = row.get(layout.names.len() - 1..) {
            let words: Vec<_> = flags.iter().map(|word| decode(word)).collect();
            // Any other word there is a column too many, unless the column is not tempo2's.
            let is_other = words.len() == 1 && !layout.names[layout.names.len() - 1].starts_with('{');
            if is_other || words.first().is_none_or(|first| flags::is_flag(first)) {
                let backend = flags::backend_among(&words);
                row.splice(layout.names.len() - 1.., [backend.into_bytes()]);
            } else if words.len() == 1 {
                row.push(b"...".to_vec());
            }
        }
        let is_number = |place: usize| match layout.fields.get(place) {
            Some(Some(field)) => field.has_unit() || *field == Field::Weight,
            _ => layout.design.numbers.binary_search(&place).is_ok(),
        };
        let numbers = row.iter_mut().zip(0..).filter(|(_, place)| is_number(*place));
        self.marks.tidy(numbers.map(|(cell, _)| cell), *separator == Separator::Byte(b','));
    }

    /// The row's cells by field. Only a whole line of another kind than a TOA may be short.
    pub(crate) fn cells<'r>(&mut self, row: &'r [Vec<u8>], ended: bool) -> Result<Cells<'r>> {
        let layout = &self.header.layout;
        let mut cells: Cells = [&[]; FIELDS];
        for (field, cell) in layout.fields.iter().zip(row) {
            if let Some(field) = field {
                cells[*field as usize] = cell;
            }
        }
        let kind = cells[Field::Type as usize];
        let may_be_short = ended && !kind.is_empty() && !kind.eq_ignore_ascii_case(b"toa");
        let named = layout.names.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1);
        if row.len() < named && !may_be_short
            || row.iter().skip(layout.names.len()).any(|cell| !cell.is_empty())
        {
            let shown = decode(&row.join(&b","[..])).into_owned();
            let fault = format!("which has {} cells where the header has {named}", row.len());
            return Err(Error::value(
                "the row",
                format!("`{shown}`"),
                &fault,
                &format!("give every column a cell; {CUT_OFF}"),
            ));
        }
        self.last.note(row.get(named.saturating_sub(1)).map_or(&[], |cell| &cell[..]));
        Ok(cells)
    }

    /// Judges a last row with no line end: refused if it looks cut, and worth a word if it might be.
    pub(crate) fn unended(&self, row: &[Vec<u8>]) -> Result<Option<&'static str>> {
        let layout = &self.header.layout;
        if self.header.ends_in_flags {
            return Ok(Some(UNENDED));
        }
        let last = layout.fields.len() - 1;
        let is_used = layout.fields[last].is_some() || !layout.design.numbers.is_empty();
        let Some(cell) = row.get(last).filter(|_| is_used) else { return Ok(None) };
        let (shape, Shapes(shortest, longest, exponents)) = (Shape::of(cell), self.last);
        if !cell.is_empty() && longest > 0 {
            let lost_exponent = exponents && (!shape.exponent || cell.ends_with(b"-0"));
            if lost_exponent || shortest == longest && shape.length < shortest {
                let fault = "which is shorter than those above it and has no line end";
                let help = format!("{CUT_OFF}; if it is whole, end the line");
                return Err(Error::value(&layout.names[layout.names.len() - 1], decode(cell), fault, &help));
            }
        }
        Ok((shape.length < longest && !cell.is_empty()).then_some(UNENDED))
    }

    /// Whether the line just read is the header again, as in files joined by `cat`.
    pub(crate) fn repeats_header(&self, lines: &Lines) -> bool {
        let names = self.header.separator.split(lines.last().trim_ascii_end());
        let names = names.iter().map(|name| decode(name).trim_start_matches('\u{feff}').to_owned());
        // Units that stand apart from the names may differ from one file to the next.
        !self.header.has_units && names.eq(self.header.layout.names.iter().cloned())
    }
}
