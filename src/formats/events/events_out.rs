//! Events as text that the readers take back.

use std::io::Write;

use crate::formats::tables::csv_out::{write_number, write_text};
use crate::formats::tables::layout::DESIGN_PREFIX;
use crate::sky::Direction;
use crate::stream::{Event, Toa};
use crate::time::Mjd;
use crate::{Name, Result};

enum Value<'a> {
    Text(&'a str),
    Time(Mjd),
    Number(f64),
}

/// Every column, for a CSV that can hold any event but for its design row.
pub(crate) const ALL_COLUMNS: [&str; 13] = [
    "type",
    "pulsar",
    "mjd",
    "residual_s",
    "error_s",
    "freq_mhz",
    "backend",
    "source",
    "id",
    "version",
    "weight",
    "ra_deg",
    "dec_deg",
];

/// The event's value for each of [`ALL_COLUMNS`].
fn values(event: &Event) -> [Option<Value<'_>>; 13] {
    fn text(name: &Option<Name>) -> Option<Value<'_>> {
        name.as_deref().map(Value::Text)
    }
    let mut values: [Option<Value>; 13] = Default::default();
    let [kind, pulsar, mjd, residual, error, frequency, backend, source, id, version, weight, ra, dec] =
        &mut values;
    let mut place = |position: Option<Direction>| {
        (*ra, *dec) = position
            .map(Direction::equatorial_deg)
            .map(|(ra, dec)| (Value::Number(ra), Value::Number(dec)))
            .unzip();
    };
    *pulsar = event.pulsar().map(|name| Value::Text(name));
    *mjd = event.mjd().map(Value::Time);
    *kind = Some(Value::Text(match event {
        Event::Toa(toa) => {
            (*residual, *error) = (Some(Value::Number(toa.residual_s)), Some(Value::Number(toa.error_s)));
            *frequency = toa.freq_mhz.map(Value::Number);
            (*backend, *source, *id) = (text(&toa.backend), text(&toa.source), text(&toa.id));
            *version = (toa.version > 0).then_some(Value::Number(toa.version.into()));
            place(toa.position);
            "toa"
        }
        Event::Join(join) => {
            *weight = (join.weight != 1.0).then_some(Value::Number(join.weight));
            place(join.position);
            "join"
        }
        Event::Leave(_) => "leave",
        Event::Retract(retract) => {
            (*source, *id) = (text(&retract.source), text(&retract.id));
            *version = retract.version.map(|version| Value::Number(version.into()));
            "retract"
        }
        Event::Watermark(watermark) => {
            *source = text(&watermark.source);
            "watermark"
        }
    }));
    values
}

/// Writes one line of JSON Lines.
pub(crate) fn write_json(out: &mut impl Write, event: &Event) -> Result<()> {
    let mut opener = "{";
    for (name, value) in ALL_COLUMNS.into_iter().zip(values(event)) {
        let Some(value) = value else { continue };
        write!(out, "{}\"{name}\":", std::mem::replace(&mut opener, ","))?;
        match value {
            Value::Text(text) => write_string(out, text)?,
            Value::Time(mjd) => write!(out, "{mjd}")?,
            Value::Number(number) => write_number(out, number)?,
        }
    }
    if let Event::Toa(Toa { design: Some(row), fit, .. }) = event {
        if let Some(fit) = fit {
            out.write_all(b",\"fit\":")?;
            write_string(out, fit)?;
        }
        out.write_all(b",\"design\":{")?;
        for (place, (column, value)) in row.iter().enumerate() {
            out.write_all(if place > 0 { b"," } else { b"" })?;
            write_string(out, column)?;
            out.write_all(b":")?;
            write_number(out, value)?;
        }
        out.write_all(b"}")?;
    }
    Ok(out.write_all(b"}\n")?)
}

fn write_string(out: &mut impl Write, text: &str) -> Result<()> {
    Ok(serde_json::to_writer(out, text).map_err(std::io::Error::from)?)
}

/// Writes the header of a CSV of [`ALL_COLUMNS`], and of design rows with any of these `parameters`.
pub(crate) fn write_whole_header(out: &mut impl Write, parameters: &[Name]) -> Result<()> {
    write!(out, "{}{}", ALL_COLUMNS.join(","), if parameters.is_empty() { "" } else { ",fit" })?;
    for parameter in parameters {
        out.write_all(b",")?;
        write_text(out, &format!("{DESIGN_PREFIX}{parameter}"))?;
    }
    Ok(out.write_all(b"\n")?)
}

/// Writes one row under that header.
pub(crate) fn write_whole_csv(out: &mut impl Write, event: &Event, parameters: &[Name]) -> Result<()> {
    write_cells(out, event, &ALL_COLUMNS)?;
    if let Event::Toa(Toa { design: Some(row), fit, .. }) = event {
        out.write_all(b",")?;
        write_text(out, fit.as_deref().unwrap_or_default())?;
        for parameter in parameters {
            out.write_all(b",")?;
            write_number(out, row.get(parameter))?;
        }
    } else if !parameters.is_empty() {
        out.write_all(&b",".repeat(1 + parameters.len()))?;
    }
    Ok(out.write_all(b"\n")?)
}

/// Writes one row of a CSV with these `columns`, which keep the order of [`ALL_COLUMNS`].
pub(crate) fn write_csv(out: &mut impl Write, event: &Event, columns: &[&str]) -> Result<()> {
    write_cells(out, event, columns)?;
    Ok(out.write_all(b"\n")?)
}

fn write_cells(out: &mut impl Write, event: &Event, columns: &[&str]) -> Result<()> {
    let mut separator: &[u8] = b"";
    for (_, value) in ALL_COLUMNS.iter().zip(values(event)).filter(|(name, _)| columns.contains(name)) {
        out.write_all(std::mem::replace(&mut separator, b","))?;
        match value {
            Some(Value::Text(text)) => write_text(out, text)?,
            Some(Value::Time(mjd)) => write!(out, "{mjd}")?,
            Some(Value::Number(number)) => write_number(out, number)?,
            None => {}
        }
    }
    Ok(())
}
