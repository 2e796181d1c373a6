//! One pulsar in a Feather file, as enterprise and discovery write it.

use arrow_array::cast::AsArray;
use arrow_array::types::Float64Type;
use arrow_array::{Float64Array, RecordBatch};
use arrow_schema::Schema;
use foldhash::HashMap;
use serde::Deserialize;

use super::columnar::text;
use super::noise_file::{self, Dictionary};
use super::reader::{Reading, Receiver};
use crate::sky::Direction;
use crate::stream::{Design, Event, Toa};
use crate::time::Mjd;
use crate::{Error, Name, Result, limits};

const DESIGN_PREFIX: &str = "Mmat_";

/// Each column's name and meaning. The first three must be there.
const COLUMNS: [(&str, &str); 5] = [
    ("toas", "mjd, from seconds"),
    ("residuals", "residual in s"),
    ("toaerrs", "error in s"),
    ("freqs", "freq_mhz"),
    ("backend_flags", "backend"),
];

#[derive(Deserialize)]
struct Metadata {
    name: String,
    pos: Option<[f64; 3]>,
    noisedict: Option<Dictionary>,
}

pub(super) fn describes_pulsar(schema: &Schema) -> bool {
    schema.metadata().get("json").is_some()
        && COLUMNS[..3].iter().any(|(name, _)| schema.index_of(name).is_ok())
}

pub(super) fn read<R: Receiver, B: Iterator<Item = Result<RecordBatch>>>(
    schema: &Schema,
    load: impl FnOnce(Vec<usize>) -> Result<B>,
    reading: &mut Reading<R>,
) -> Result<()> {
    let help = "write the file with enterprise's or discovery's `to_feather`";
    let json = noise_file::without_nan(schema.metadata().get("json").map_or("", |json| json));
    let metadata: Metadata = serde_json::from_str(&json)
        .map_err(|cause| Error::invalid(format!("the metadata `json` cannot be read: {cause}"), help))?;
    let pulsar = Name::pulsar(&metadata.name);
    let position = metadata.pos.map(Direction::from_equatorial_vector).transpose()?;

    let mut columns = Vec::new();
    for (place, (name, meaning)) in COLUMNS.into_iter().enumerate() {
        match schema.index_of(name) {
            Ok(index) => columns.push(index),
            Err(_) if place < 3 => return Err(Error::invalid(format!("there is no column `{name}`"), help)),
            Err(_) => continue,
        }
        reading.understood.columns.push((name.to_owned(), meaning.to_owned()));
    }
    let design_at = columns.len();
    let fields = schema.fields().iter().enumerate();
    let design: Vec<_> =
        fields.filter(|(_, field)| field.name().starts_with(DESIGN_PREFIX)).map(|(index, _)| index).collect();
    if design.len() > limits::DESIGN_COLUMNS {
        let message = format!(
            "the design matrix has {} columns, past the limit of {}",
            design.len(),
            limits::DESIGN_COLUMNS
        );
        return Err(Error::limit(message, "check that it was not saved transposed"));
    }
    reading.understood.format = "Feather pulsar".to_owned();
    reading.understood.pulsar = Some((pulsar.clone(), "the file's metadata"));
    reading.understood.design_columns = design.len();
    if reading.receiver.wants_design() {
        columns.extend(design);
    }
    if let Some(dictionary) = metadata.noisedict {
        reading.receiver.noise(noise_file::book(reading.name, dictionary)?)?;
    }

    let mut design = vec![Vec::new(); columns.len() - design_at];
    let mut backends: HashMap<String, Name> = HashMap::default();
    let mut number = 0;
    for batch in load(columns)? {
        let batch = batch?;
        let named =
            |name| batch.schema_ref().index_of(name).ok().map(|index| floats(&batch, index)).transpose();
        let [times, residuals, errors] = [floats(&batch, 0)?, floats(&batch, 1)?, floats(&batch, 2)?];
        let (frequencies, flags) = (named("freqs")?, batch.column_by_name("backend_flags"));
        let mut sound = Vec::with_capacity(batch.num_rows());
        for row in 0..batch.num_rows() {
            number += 1;
            let backend = flags.and_then(|flags| text(flags, row, false)).filter(|flag| !flag.is_empty());
            let event = Mjd::from_seconds(value(times, row)).and_then(|mjd| {
                let mut toa = Toa::new(pulsar.clone(), mjd, value(residuals, row), value(errors, row));
                toa.freq_mhz = frequencies.map(|column| value(column, row)).filter(|freq| freq.is_finite());
                toa.backend = backend
                    .map(|flag| backends.entry(flag).or_insert_with_key(|flag| flag[..].into()).clone());
                toa.position = position;
                toa.check().map(|()| Event::Toa(toa))
            });
            sound.push(event.is_ok());
            reading.row(event, number)?;
        }
        for (index, column) in (design_at..).zip(&mut design) {
            let values = floats(&batch, index)?;
            column.reserve_exact(sound.len());
            column.extend((0..sound.len()).filter(|&row| sound[row]).map(|row| value(values, row)));
            if let Some(row) = (0..sound.len()).find(|&row| sound[row] && !value(values, row).is_finite()) {
                let error = Error::value(
                    batch.schema_ref().field(index).name(),
                    value(values, row),
                    "which is not finite",
                    help,
                );
                return Err(error.at_line(number - (sound.len() - row - 1) as u64));
            }
        }
    }
    reading.understood.design = (!design.is_empty()).then_some(Design { columns: design });
    Ok(())
}

fn floats(batch: &RecordBatch, index: usize) -> Result<&Float64Array> {
    let field = batch.schema_ref().field(index);
    batch.column(index).as_primitive_opt::<Float64Type>().ok_or_else(|| {
        Error::value(
            field.name(),
            format!("of type {}", field.data_type()),
            "which is not float64",
            "save it as float64",
        )
    })
}

#[inline]
fn value(column: &Float64Array, row: usize) -> f64 {
    use arrow_array::Array;
    if column.is_null(row) { f64::NAN } else { column.value(row) }
}
