//! Finds a table's header among titles and comments, and with it the separator.

use super::columns::{Column, Field};
use super::layout::Layout;
use super::number::{is_sexagesimal, scaled, sexagesimal};
use super::separator::{Separator, is_comment, uncommented};
use super::{ReadOptions, units};
use crate::formats::files::lines::{Lines, decode};
use crate::time::Mjd;
use crate::{Error, Result};

pub(crate) const GENERAL2_START: &str = "Starting general2 plugin";
pub(crate) const GENERAL2_END: &str = "Finished general2 plugin";

/// Lines of title, other than comments, that may stand above a header.
pub(crate) const TITLE_LINES: usize = 200;

pub(crate) struct Header {
    pub(crate) layout: Layout,
    pub(crate) separator: Separator,
    pub(crate) line: u64,
    pub(crate) first_comment: Option<Vec<u8>>,
    pub(crate) general2: bool,
    /// Whether units stood apart from the names.
    pub(crate) has_units: bool,
    /// Whether the last column is general2's `{flags}`, which is any number of words.
    pub(crate) ends_in_flags: bool,
    /// Whether a title or a comment says that the rows are averages over epochs.
    pub(crate) says_averaged: bool,
    /// Whether the table has none of its own, and `--columns` stands for it.
    pub(crate) is_given: bool,
    ecsv: bool,
}

impl Header {
    fn new(mut layout: Layout, separator: Separator, line: u64) -> Self {
        let ends_in_flags = separator == Separator::Spaces && ends_in_flags(&layout.names);
        if ends_in_flags && !layout.has(Field::Backend) {
            layout.fields[layout.names.len() - 1] = Some(Field::Backend);
        }
        let (first_comment, general2, has_units, says_averaged, is_given, ecsv) = Default::default();
        Self {
            layout,
            separator,
            line,
            first_comment,
            general2,
            has_units,
            ends_in_flags,
            says_averaged,
            is_given,
            ecsv,
        }
    }

    pub(crate) fn describe(&self) -> String {
        let kind = match (self.general2, self.ecsv) {
            (true, _) => "tempo2 general2 output",
            (_, true) => "ECSV table",
            _ => "table",
        };
        format!("{kind} split by {}", self.separator.name())
    }
}

/// Reads up to the first row of data. `require` refuses a header that lacks a column.
pub(crate) fn find_header(
    lines: &mut Lines,
    options: &ReadOptions,
    require: &dyn Fn(&Layout) -> Result<()>,
) -> Result<Header> {
    let (mut first_comment, mut has_units, mut says_averaged) = (None, false, false);
    let layout_of = |names, units: &[String]| {
        Layout::with_units(names, units, options.unit).and_then(|layout| require(&layout).map(|()| layout))
    };
    // The likeliest header so far, by how many of its names are known.
    let mut best: Option<(usize, u64, Separator, Result<Layout>)> = None;
    let (mut titles, mut general2, mut sought_banner) = (0, false, false);
    let (mut searched, most_above) = (0, lines.most_above_header);
    let first_row = loop {
        let Some(line) = lines.next()? else { break None };
        let (bytes, number) = (line.bytes.trim_ascii().to_vec(), line.number);
        searched += line.bytes.len() + 1;
        if searched > most_above {
            let message = format!("there is no header within the limit of {} KiB", most_above >> 10);
            return Err(Error::limit(message, "shorten the titles and comments above it").at_line(number));
        }
        if bytes.iter().all(|byte| b",;\t |\"".contains(byte)) {
            continue;
        }
        if bytes.contains(&0) {
            let help = "give CSV, JSON Lines, Feather, Arrow or Parquet";
            return Err(
                Error::invalid("this is not text, nor a format that ptamodes reads", help).at_line(number)
            );
        }
        if bytes == b"FORMAT 1" {
            return Err(tim_file().at_line(number));
        }
        if bytes == b"[" || bytes.starts_with(b"{\"") || bytes.starts_with(b"[{") {
            let help = "remove the lines above it: JSON has no titles or comments";
            return Err(Error::invalid("this is JSON, but the file does not start so", help).at_line(number));
        }
        if bytes.starts_with(units::ECSV_START) {
            let (separator, names, units) = units::ecsv(lines)?;
            let layout = layout_of(names, &units).map_err(|error| error.at_line(lines.number()))?;
            return Ok(Header {
                has_units: true,
                ecsv: true,
                ..Header::new(layout, separator, lines.number())
            });
        }
        says_averaged |= decode(&bytes).to_lowercase().replace(['-', '_'], " ").contains("epoch averaged");
        let comment = is_comment(&bytes);
        if comment && first_comment.is_none() {
            first_comment = Some(bytes.clone());
        }
        if let Some((known, separator, names)) = as_names(uncommented(line.bytes)) {
            let may_be_row = !comment && is_data(&bytes);
            let units = if may_be_row { Vec::new() } else { units::below(&names, separator, lines)? };
            has_units |= !units.is_empty();
            let layout = layout_of(names, &units);
            let sound = layout.is_ok();
            let is_likeliest =
                best.as_ref().is_none_or(|(most, _, _, layout)| layout.is_err() && known >= *most);
            if sound || is_likeliest && !may_be_row {
                best = Some((known, number, separator, layout));
            }
            if sound && !comment {
                break None;
            }
            if sound || !may_be_row {
                continue;
            }
        }
        if comment {
            continue;
        }
        if is_data(&bytes) || matches!(best, Some((.., Ok(_)))) || titles == TITLE_LINES || general2 {
            lines.back();
            break Some((bytes, number));
        }
        titles += 1;
        general2 = bytes.starts_with(GENERAL2_START.as_bytes());
        // tempo2's banner holds lines of numbers that would pass for rows.
        if options.columns.is_some()
            && !general2
            && !std::mem::replace(&mut sought_banner, true)
            && lines.holds_soon(GENERAL2_START)?
        {
            while lines
                .next()?
                .is_some_and(|line| !line.bytes.trim_ascii().starts_with(GENERAL2_START.as_bytes()))
            {
            }
            general2 = true;
        }
    };
    let is_given = !matches!(best, Some((.., Ok(_))));
    let (line, separator, layout) = match (best, &options.columns, first_row) {
        (Some((_, line, separator, Ok(layout))), ..) => (line, separator, Ok(layout)),
        (_, Some(columns), Some((row, line))) if !has_units => {
            let names = given_names(columns);
            // Flags may hold any separator, but only after the other columns.
            let fits = Separator::ALL.into_iter().find(|separator| {
                let cells = separator.split(&row);
                cells.len() == names.len()
                    && !(ends_in_flags(&names) && Separator::Spaces.split(&cells[0]).len() > 2)
            });
            (line, fits.unwrap_or(Separator::Spaces), layout_of(names, &[]))
        }
        (Some((_, line, separator, Err(error))), ..) => (line, separator, Err(error)),
        (None, _, Some((_, line))) => {
            let help = "add a line of column names, or pass them, as in --columns mjd,residual_us,error_us \
                        or, for tempo2's general2, the format that it was given, as in --columns '{bat} {post} {err}' \
                        or MeerKAT's '{bat} {post} {err} {freq} {post_phase} {flags}'";
            return Err(Error::invalid("no header names the columns", help).at_line(line));
        }
        (None, _, None) => {
            let help =
                "give a table whose header names its columns, or check that the file was written whole";
            return Err(Error::invalid("the file holds no table", help).at_line(lines.number().max(1)));
        }
    };
    let header = Header::new(layout.map_err(|error| error.at_line(line))?, separator, line);
    Ok(Header { first_comment, general2, has_units, says_averaged, is_given, ..header })
}

pub(crate) fn tim_file() -> Error {
    Error::invalid(
        "a .tim file holds arrival times, and ptamodes needs residuals",
        "give the command a file that ends in .tim together with its par file (docs/par-and-tim.md)",
    )
}

fn ends_in_flags(names: &[String]) -> bool {
    names.last().is_some_and(|name| name.trim_matches(['{', '}']).eq_ignore_ascii_case("flags"))
}

/// The line as column names, under the separator that makes the most of them known.
fn as_names(line: &[u8]) -> Option<(usize, Separator, Vec<String>)> {
    let readings = Separator::ALL.into_iter().rev().map(|separator| {
        let mut names: Vec<String> = Vec::new();
        for cell in separator.split(line) {
            let name = decode(&cell).into_owned();
            match names.last_mut() {
                Some(last) if separator == Separator::Spaces && name.starts_with(['(', '[']) => {
                    *last += &name
                }
                _ => names.push(name),
            }
        }
        let stray = |name: &String| separator == Separator::Spaces && name.contains([',', ';', '|']);
        let known = names.iter().filter(|name| !stray(name) && Column::named(name).is_some()).count();
        (known, separator, names)
    });
    readings.max_by_key(|(known, ..)| *known).filter(|(known, ..)| *known >= 2)
}

/// Whether a line is too like a row to be passed over as a title: half of it is numbers, or it has an MJD.
fn is_data(line: &[u8]) -> bool {
    Separator::ALL.into_iter().any(|separator| {
        let cells: Vec<_> = separator.split(line).into_iter().filter(|cell| !cell.is_empty()).collect();
        let numeric = |cell: &&Vec<u8>| {
            let text = decode(cell).replace(',', ".");
            scaled(text.as_bytes(), 0).is_some()
                || text.parse::<Mjd>().is_ok()
                || is_sexagesimal(&text) && sexagesimal("", &text).is_ok()
        };
        let numbers = cells.iter().filter(numeric).count();
        let dated = cells.iter().any(|cell| Mjd::parse_plain(cell).is_some());
        // Flags can outnumber the numbers, and a title can hold an MJD.
        let in_a_row = || cells.windows(3).any(|three| three.iter().all(|cell| numeric(&cell)));
        cells.len() >= 3
            && (numbers * 2 >= cells.len() || dated && (separator != Separator::Spaces || in_a_row()))
    })
}

/// The names in `--columns`, which may be the very format given to general2.
fn given_names(columns: &str) -> Vec<String> {
    let columns = columns.replace("\\n", " ").replace("\\t", " ");
    columns.split([',', ';', ' ', '\t', '\n']).filter(|name| !name.is_empty()).map(str::to_owned).collect()
}
