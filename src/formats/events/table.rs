//! Text tables: CSV and its kin, ECSV, NANOGrav's `.res`, and tempo2's general2 output.

use super::design_rows::{DesignCells, not_a_row};
use super::reading::Reading;
use super::table_rows::TableRows;
use crate::formats::files::lines::{Lines, decode};
use crate::formats::tables::columns::Field;
use crate::formats::tables::header::{GENERAL2_END, GENERAL2_START, Header, find_header};
use crate::formats::tables::separator::is_comment;
use crate::formats::tables::split::Splitter;
use crate::noise::NoiseBook;
use crate::stream::Event;
use crate::time::DateOrder;
use crate::{Error, Name, Result};

const FIRST_COMMENT: &str = "the first comment";

pub(super) fn read(mut lines: Lines, reading: &mut Reading) -> Result<()> {
    let header = find_header(&mut lines, reading.options, &|layout| layout.require_events(true))?;
    if !header.layout.has(Field::Pulsar) {
        name_pulsar(&header, reading)?;
        let known = reading.parser.pulsar.is_some();
        header.layout.require_events(known).map_err(|error| error.at_line(header.line))?;
    }
    reading.describe(&header.layout);
    reading.understood.options_used.extend(header.is_given.then_some("--columns"));
    reading.understood.format = header.describe();
    reading.parser.date_order = date_order(&header, &mut lines)?;
    // The pulsars so far, where the errors already hold their white noise.
    let mut averaged = is_averaged(&header, reading.name).then(foldhash::HashSet::default);
    let mut splitter = Splitter::new(&header);
    let (rows, mut inside) = (TableRows::new(&header, reading.parser.date_order, &mut reading.batcher), true);
    loop {
        if let Some(rows) = rows.as_ref().filter(|_| inside && splitter.has_points()) {
            let length = rows.read(lines.buffered(), &mut splitter.last, &mut reading.batcher);
            lines.skip(reading.flush(lines.number() + 1)?, length);
        }
        let Some(line) = lines.next()? else { break };
        let (number, ended) = (line.number, line.ended || reading.receiver.is_whole());
        if header.general2 {
            let marked = |marker: &str| line.bytes.trim_ascii().starts_with(marker.as_bytes());
            let was_inside = inside;
            inside = if inside { !marked(GENERAL2_END) } else { marked(GENERAL2_START) };
            if !(was_inside && inside) {
                continue;
            }
        }
        let event = if ended
            && header.layout.design.is_empty()
            && let Some(cells) = splitter.plain(line.bytes)
        {
            reading.parser.event(&cells, &header.layout)
        } else {
            let first = line.bytes.to_vec();
            check_same_pulsar(&first, reading).map_err(|error| error.at_line(number))?;
            let Some(row) = splitter.general(first, &mut lines).map_err(|error| error.at_line(number))?
            else {
                continue;
            };
            if !ended && let Some(warning) = splitter.unended(&row).map_err(|error| error.at_line(number))? {
                reading.understood.warnings.push(format!("line {number} {warning}"));
            }
            let event =
                splitter.cells(&row, ended).and_then(|cells| reading.parser.event(&cells, &header.layout));
            event.and_then(|event| reading.designs.complete(event, design_cells(&header, &row)?))
        };
        if event.is_err() && splitter.repeats_header(&lines) {
            continue;
        }
        if let (Some(known), Ok(Event::Toa(toa))) = (&mut averaged, &event)
            && known.insert(toa.pulsar.clone())
        {
            reading.receiver.noise(NoiseBook::averaged(reading.name, &toa.pulsar))?;
        }
        if let (Some(rows), Ok(Event::Toa(toa))) = (&rows, &event)
            && splitter.has_points()
            && lines.number() == number
        {
            rows.learn(lines.last(), toa, &mut reading.batcher);
        }
        reading.understood.unended = !ended && event.is_ok();
        reading.row(event, number)?;
    }
    if header.general2 && inside {
        let message = format!("the file stops before `{GENERAL2_END}`");
        return Err(Error::invalid(message, "it is cut off: run tempo2 again").at_line(lines.number()));
    }
    Ok(())
}

fn design_cells<'a>(header: &'a Header, row: &'a [Vec<u8>]) -> Result<DesignCells<'a>> {
    let cell = |place: usize| row.get(place).map_or(&[][..], |cell| cell);
    match header.layout.design.whole.map(cell) {
        Some(whole @ [b'{' | b'[', ..]) => Err(not_a_row(decode(whole))),
        _ => Ok(DesignCells::new(&header.layout, cell)),
    }
}

/// Whether this is one of NANOGrav's tables of epoch averages, by its title, its columns or its file's name.
fn is_averaged(header: &Header, file: &str) -> bool {
    let file = file.rsplit(['/', '\\']).next().unwrap_or_default().to_lowercase();
    let has_part = |wanted: &str| file.split(['.', '_']).any(|part| part == wanted);
    let error = header.layout.name(Field::Error).unwrap_or_default().to_lowercase();
    header.says_averaged || error.starts_with("avg_") || has_part("avg") && has_part("res")
}

/// Which of day and month leads, where the first row's date leaves that open and the next rows show it.
fn date_order(header: &Header, lines: &mut Lines) -> Result<Option<DateOrder>> {
    let place = header.layout.fields.iter().position(|field| *field == Some(Field::Time));
    let time = |line: &[u8]| {
        let cells = (!is_comment(line)).then(|| header.separator.split(line))?;
        Some(decode(cells.get(place?)?).into_owned())
    };
    let Some(first) = lines.next()? else { return Ok(None) };
    let is_open = time(first.bytes).is_some_and(|time| DateOrder::applies_to(&time));
    lines.back();
    Ok(if is_open { DateOrder::shown_by(lines.soon()?.filter_map(time)) } else { None })
}

/// Refuses the start of another pulsar's table, in files joined by `cat`.
fn check_same_pulsar(line: &[u8], reading: &Reading) -> Result<()> {
    let Some((first, FIRST_COMMENT)) = &reading.understood.pulsar else { return Ok(()) };
    let catalogue = crate::sky::Catalogue::default;
    match is_comment(line).then(|| leading_pulsar(&decode(line))).flatten() {
        Some(other) if catalogue().key(&other) != catalogue().key(first) => Err(Error::invalid(
            format!("this comment names {other}, but the first one {first}"),
            "give each pulsar a file of its own, or say which it is with --pulsar",
        )),
        _ => Ok(()),
    }
}

/// The designation, such as J1909-3744, with which a comment or a file's name starts.
fn leading_pulsar(text: &str) -> Option<Name> {
    let name = Name::pulsar(text.trim_start_matches(['#', ' ']));
    let end = name.char_indices().find(|&(at, letter)| at > 5 && !letter.is_ascii_alphanumeric());
    let name = &name[..end.map_or(name.len(), |(at, _)| at)];
    let digits = |part: &[u8]| part.iter().all(u8::is_ascii_digit);
    matches!(name.as_bytes(), [b'J' | b'B', a, b, c, d, b'+' | b'-', e, f, ..] if digits(&[*a, *b, *c, *d, *e, *f]))
        .then(|| name.into())
}

/// Names the pulsar of a table that has no such column.
fn name_pulsar(header: &Header, reading: &mut Reading) -> Result<()> {
    let in_comment = header.first_comment.as_ref().and_then(|comment| leading_pulsar(&decode(comment)));
    let in_name = reading.name.rsplit(['/', '\\']).next().and_then(leading_pulsar);
    let catalogue = crate::sky::Catalogue::default();
    reading.understood.pulsar = match (reading.parser.pulsar.clone(), in_comment, in_name) {
        (Some(given), ..) => Some((given, "--pulsar")),
        (None, Some(comment), Some(name)) if catalogue.key(&comment) != catalogue.key(&name) => {
            let message = format!("the first comment names {comment}, but the file's name {name}");
            return Err(Error::invalid(message, "say which it is with --pulsar").at_line(1));
        }
        (None, Some(comment), _) => Some((comment, FIRST_COMMENT)),
        (None, None, name) => name.map(|name| (name, "the file's name")),
    };
    reading.parser.pulsar = reading.understood.pulsar.as_ref().map(|(name, _)| name.clone());
    Ok(())
}
