//! Text tables: CSV and its kin, NANOGrav's `.res`, and tempo2's general2 output.

mod header;
mod rapid;
mod scan;
mod split;

use self::header::{GENERAL2_END, GENERAL2_START};
pub(super) use self::header::{Header, find_header};
use self::rapid::Rapid;
pub(super) use self::split::Splitter;
use super::columns::Field;
use super::lines::{Lines, decode};
use super::reader::{Reading, Receiver};
use crate::stream::Event;
use crate::{Error, Name, Result};

pub(super) fn read<R: Receiver>(mut lines: Lines, reading: &mut Reading<R>) -> Result<()> {
    let header = find_header(&mut lines, reading.options, &|layout| layout.require_events(true))?;
    if !header.layout.has(Field::Pulsar) {
        name_pulsar(&header, reading)?;
        let known = reading.parser.pulsar.is_some();
        header.layout.require_events(known).map_err(|error| error.at_line(header.line))?;
    }
    reading.describe(&header.layout);
    reading.understood.format = header.describe();
    let mut splitter = Splitter::new(&header);
    let (mut rapid, mut inside) = (Rapid::new(&header), true);
    loop {
        if let Some(rapid) = &mut rapid {
            let length = rapid.read(lines.buffered(), &mut splitter.last);
            reading.samples(&rapid.templates, &rapid.samples, lines.number() + 1)?;
            lines.skip(rapid.samples.len() as u64, length);
        }
        rapid.take_if(|rapid| rapid.is_useless());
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
        let event = if ended && let Some(cells) = splitter.plain(line.bytes) {
            let event = reading.parser.event(&cells, &header.layout);
            if let (Some(rapid), Ok(Event::Toa(toa))) = (&mut rapid, &event) {
                rapid.learn(line.bytes, toa);
            }
            event
        } else {
            let first = line.bytes.to_vec();
            let Some(row) = splitter.general(first, &mut lines).map_err(|error| error.at_line(number))?
            else {
                continue;
            };
            if !ended && let Some(warning) = splitter.unended(&row).map_err(|error| error.at_line(number))? {
                reading.understood.warnings.push(format!("line {number} {warning}"));
            }
            splitter.cells(&row, ended).and_then(|cells| reading.parser.event(&cells, &header.layout))
        };
        if event.is_err() && splitter.repeats_header(&lines) {
            continue;
        }
        reading.row(event, number)?;
    }
    if header.general2 && inside {
        let message = format!("the file stops before `{GENERAL2_END}`");
        return Err(Error::invalid(message, "it is cut off: run tempo2 again").at_line(lines.number()));
    }
    Ok(())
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
fn name_pulsar<R: Receiver>(header: &Header, reading: &mut Reading<R>) -> Result<()> {
    let in_comment = header.first_comment.as_ref().and_then(|comment| leading_pulsar(&decode(comment)));
    let in_name = reading.name.rsplit(['/', '\\']).next().and_then(leading_pulsar);
    let catalogue = crate::sky::Catalogue::default();
    reading.understood.pulsar = match (reading.parser.pulsar.clone(), in_comment, in_name) {
        (Some(given), ..) => Some((given, "--pulsar")),
        (None, Some(comment), Some(name)) if catalogue.key(&comment) != catalogue.key(&name) => {
            let message = format!("the first comment names {comment}, but the file's name {name}");
            return Err(Error::invalid(message, "say which it is with --pulsar").at_line(1));
        }
        (None, Some(comment), _) => Some((comment, "the first comment")),
        (None, None, name) => name.map(|name| (name, "the file's name")),
    };
    reading.parser.pulsar = reading.understood.pulsar.as_ref().map(|(name, _)| name.clone());
    Ok(())
}
