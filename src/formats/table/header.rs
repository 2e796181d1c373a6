//! Finds a table's header among titles and comments, and with it the separator.

use super::split::{Separator, is_comment};
use crate::formats::ReadOptions;
use crate::formats::columns::{Column, Layout};
use crate::formats::lines::{Lines, decode};
use crate::formats::number::{is_sexagesimal, scaled, sexagesimal};
use crate::formats::reader::tim_file;
use crate::time::Mjd;
use crate::{Error, Result};

pub(super) const GENERAL2_START: &str = "Starting general2 plugin";
pub(super) const GENERAL2_END: &str = "Finished general2 plugin";

/// Lines of title, other than comments, that may stand above a header.
const TITLE_LINES: usize = 200;

pub(in crate::formats) struct Header {
    pub(in crate::formats) layout: Layout,
    pub(super) separator: Separator,
    pub(super) line: u64,
    pub(super) first_comment: Option<Vec<u8>>,
    pub(super) general2: bool,
}

impl Header {
    pub(super) fn describe(&self) -> String {
        let kind = if self.general2 { "tempo2 general2 output" } else { "table" };
        format!("{kind} split by {}", self.separator.name())
    }
}

/// Reads up to the first row of data. `require` refuses a header that lacks a column.
pub(in crate::formats) fn find_header(
    lines: &mut Lines,
    options: &ReadOptions,
    require: &dyn Fn(&Layout) -> Result<()>,
) -> Result<Header> {
    let mut first_comment = None;
    // The likeliest header so far, by how many of its names are known.
    let mut best: Option<(usize, u64, Separator, Result<Layout>)> = None;
    let (mut titles, mut general2, mut sought_banner) = (0, false, false);
    let first_row = loop {
        let Some(line) = lines.next()? else { break None };
        let (bytes, number) = (line.bytes.trim_ascii().to_vec(), line.number);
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
        let comment = is_comment(&bytes);
        if comment && first_comment.is_none() {
            first_comment = Some(bytes.clone());
        }
        let text = if comment { line.bytes.trim_ascii_start() } else { line.bytes };
        let text = text[text.iter().take_while(|byte| **byte == b'#').count()..].to_vec();
        if let Some((known, separator, names)) = as_names(&text) {
            let layout =
                Layout::new(names, options.unit).and_then(|layout| require(&layout).map(|()| layout));
            let sound = layout.is_ok();
            if sound || best.as_ref().is_none_or(|(most, _, _, layout)| layout.is_err() && known >= *most) {
                best = Some((known, number, separator, layout));
            }
            if sound && !comment {
                break None;
            }
            if sound || comment || !is_data(&bytes) {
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
    let (line, separator, layout) = match (best, &options.columns, first_row) {
        (Some((_, line, separator, Ok(layout))), ..) => (line, separator, Ok(layout)),
        (_, Some(columns), Some((row, line))) => {
            let names = given_names(columns);
            let fits =
                Separator::ALL.into_iter().find(|separator| separator.split(&row).len() == names.len());
            let layout =
                Layout::new(names, options.unit).and_then(|layout| require(&layout).map(|()| layout));
            (line, fits.unwrap_or(Separator::Spaces), layout)
        }
        (Some((_, line, separator, Err(error))), ..) => (line, separator, Err(error)),
        (None, _, Some((_, line))) => {
            let help = "add a line of column names, or pass them, as in --columns mjd,residual_us,error_us \
                        or, for tempo2's general2, --columns '{bat} {post} {err}'";
            return Err(Error::invalid("no header names the columns", help).at_line(line));
        }
        (None, _, None) => {
            let help =
                "give a table whose header names its columns, or check that the file was written whole";
            return Err(Error::invalid("the file holds no table", help).at_line(lines.number().max(1)));
        }
    };
    Ok(Header {
        layout: layout.map_err(|error| error.at_line(line))?,
        separator,
        line,
        first_comment,
        general2,
    })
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

/// Whether a line is too like a row to be passed over as a title: at least half of it is numbers.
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
        cells.len() >= 3 && (numbers * 2 >= cells.len() || dated && separator != Separator::Spaces)
    })
}

/// The names in `--columns`, which may be the very format given to general2.
fn given_names(columns: &str) -> Vec<String> {
    let columns = columns.replace("\\n", " ").replace("\\t", " ");
    columns.split([',', ';', ' ', '\t', '\n']).filter(|name| !name.is_empty()).map(str::to_owned).collect()
}
