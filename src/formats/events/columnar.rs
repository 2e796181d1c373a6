//! Arrow and Parquet tables of events, whose cells are read as a text table's are.

use arrow_array::cast::AsArray;
use arrow_array::{Array, RecordBatch};
use arrow_schema::{DataType, Schema};

use super::decoding::{Load, damaged, text};
use super::design_rows::{DesignCells, not_a_row};
use super::enterprise;
use super::reading::Reading;
use super::scan::Rules;
use super::typed_rows::TypedRows;
use crate::formats::files::input::Allowance;
use crate::formats::tables::astropy::Description;
use crate::formats::tables::columns::{Column, FIELDS, Field};
use crate::formats::tables::layout::Layout;
use crate::formats::tables::number::is_missing;
use crate::formats::tables::row::Cells;
use crate::stream::{Event, Toa};
use crate::time::DateOrder;
use crate::{Error, Result, limits};

/// The most rows that are passed on at once.
const ROWS: usize = 4096;

/// Reads the events of a table.
pub(super) fn read(
    schema: &Schema,
    load: Load,
    mut allowance: Allowance,
    reading: &mut Reading,
) -> Result<()> {
    let layout = layout(schema, reading)?;
    layout.require_events(reading.parser.pulsar.is_some())?;
    reading.describe(&layout);
    let (columns, fields): (Vec<usize>, Vec<Field>) =
        layout.fields.iter().enumerate().filter_map(|(place, field)| Some((place, (*field)?))).unzip();
    let (root, mut done) = (reading.batcher.tree.node(), 0);
    let design = &layout.design;
    let of_design =
        design.numbers.iter().chain(&design.whole).chain(design.fit.iter().filter(|_| !design.is_empty()));
    let mut loaded: Vec<usize> = columns.iter().chain(of_design).copied().collect();
    loaded.sort_unstable();
    let own: Vec<_> = columns.iter().filter_map(|place| loaded.binary_search(place).ok()).collect();
    for all in load(loaded.clone())? {
        let all = all?;
        let batch = all.project(&own).map_err(damaged)?;
        if let Some(place) = fields.iter().position(|field| *field == Field::Time).filter(|_| done == 0) {
            let times = (0..batch.num_rows()).filter_map(|row| text(batch.column(place), row, true));
            reading.parser.date_order =
                DateOrder::shown_by(times.take_while(|time| time.len() <= limits::NAME_BYTES));
        }
        let width = all
            .columns()
            .iter()
            .map(|column| column.as_struct_opt().map_or(1, |whole| whole.num_columns()))
            .sum::<usize>();
        let rules = Rules::new(&layout, reading.parser.date_order);
        for start in (0..batch.num_rows()).step_by(ROWS) {
            let part = batch.slice(start, ROWS.min(batch.num_rows() - start));
            let (rows, mut row) = (TypedRows::new(&part, &rules, root), 0);
            loop {
                if design.is_empty() {
                    row = rows.read(row, &mut reading.batcher);
                }
                done += reading.flush(done + 1)?;
                if row == part.num_rows() {
                    break;
                }
                done += 1;
                let texts = texts(&part, row, &fields, &layout, &mut allowance)
                    .map_err(|error| error.at_line(done))?;
                let cells: Cells = std::array::from_fn(|field| texts[field].as_bytes().trim_ascii());
                let mut event = reading.parser.event(&cells, &layout);
                if !design.is_empty() {
                    let column = |place| loaded.binary_search(&place).ok().map(|at| &**all.column(at));
                    event =
                        event.and_then(|event| with_design(event, (&column, start + row), &layout, reading));
                    // Parquet can hold a column that repeats itself in a few bytes.
                    let numbers = if let Ok(Event::Toa(Toa { design: Some(row), .. })) = &event {
                        row.parts().1.len()
                    } else {
                        0
                    };
                    allowance
                        .spend((width + numbers * size_of::<f64>()) as u64)
                        .map_err(|error| error.at_line(done))?;
                } else if let Ok(Event::Toa(toa)) = &event {
                    rows.learn(row, toa, &mut reading.batcher);
                }
                reading.row(event, done)?;
                row += 1;
            }
        }
    }
    Ok(())
}

/// `event`, with the design row in `row` of the table whose columns `column` gives.
fn with_design<'a>(
    event: Event,
    (column, row): (&dyn Fn(usize) -> Option<&'a dyn Array>, usize),
    layout: &Layout,
    reading: &mut Reading,
) -> Result<Event> {
    let cell = |array: &dyn Array| {
        let text = text(array, row, false).filter(|text| text.len() <= 2 * limits::NAME_BYTES);
        text.ok_or_else(|| not_a_row(format!("of type {}", array.data_type())))
    };
    let mut texts = vec![String::new(); layout.names.len()];
    for &place in layout.design.numbers.iter().chain(&layout.design.fit) {
        texts[place] = column(place).map(cell).transpose()?.unwrap_or_default();
    }
    let mut cells = DesignCells::new(layout, |place| texts[place].as_bytes());
    let members: Vec<_>;
    if let Some(whole) = layout.design.whole.and_then(column).filter(|whole| whole.is_valid(row)) {
        if let Some(whole) = whole.as_struct_opt() {
            members = whole.columns().iter().map(|member| cell(member)).collect::<Result<_>>()?;
            let entries =
                whole.fields().iter().zip(&members).map(|(name, cell)| (&**name.name(), cell.as_bytes()));
            cells.add_whole(entries.filter(|(_, cell)| !is_missing(cell)));
        } else if let Some(text) = Some(cell(whole)?).filter(|text| text.starts_with(['{', '['])) {
            return Err(not_a_row(text));
        }
    }
    reading.designs.complete(event, cells)
}

/// One row's cells by field.
fn texts(
    batch: &RecordBatch,
    row: usize,
    fields: &[Field],
    layout: &Layout,
    allowance: &mut Allowance,
) -> Result<[String; FIELDS]> {
    let mut texts: [String; FIELDS] = Default::default();
    for (column, &field) in batch.columns().iter().zip(fields) {
        texts[field as usize] = text(column, row, field == Field::Time).ok_or_else(|| {
            let (name, kind) = (layout.name(field).unwrap_or_default(), column.data_type());
            Error::value(
                name,
                format!("of type {kind}"),
                "which cannot hold it",
                "save it as text or as float64",
            )
        })?;
    }
    // Many rows may share one long text, which the file holds once.
    let long = texts.iter().map(String::len).filter(|length| *length > limits::NAME_BYTES).sum::<usize>();
    allowance.spend(long as u64).map(|_| texts)
}

/// The columns' meanings, from their names, their types and what astropy says of them.
fn layout(schema: &Schema, reading: &Reading) -> Result<Layout> {
    let names: Vec<_> = schema.fields().iter().map(|field| field.name().clone()).collect();
    if enterprise::COLUMNS[..enterprise::NEEDED].iter().all(|(name, _)| schema.index_of(name).is_ok())
        && !names.iter().filter_map(|name| Column::named(name)).any(|column| column.field == Field::Time)
    {
        let message =
            "these are enterprise's columns, but the metadata with the pulsar's name and place is lost";
        return Err(Error::invalid(
            message,
            "give the file that enterprise wrote, or convert it with pyarrow",
        ));
    }
    let yaml = schema.metadata().get("table_meta_yaml").map_or("", |yaml| yaml);
    let (names, mut units) = Description::parse(yaml)?.columns(&names)?;
    for (unit, field) in units.iter_mut().zip(schema.fields()) {
        if let DataType::Duration(tick) = field.data_type() {
            *unit = tick.to_string();
        }
    }
    Layout::with_units(names, &units, reading.options.unit)
}
