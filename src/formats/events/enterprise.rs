//! One pulsar with its design matrix, in the columns that enterprise and discovery write to Feather.

use arrow_array::cast::AsArray;
use arrow_array::types::Float64Type;
use arrow_array::{Float64Array, RecordBatch};
use arrow_schema::Schema;
use foldhash::{HashMap, HashSet};
use serde::Deserialize;

use super::decoding::{Load, damaged, text};
use super::reading::{Reading, Wanted};
use crate::formats::files::cache::Key;
use crate::formats::partim::Conversion;
use crate::formats::tables::dictionary::Dictionary;
use crate::formats::tables::json::{quote_constants, without_nan};
use crate::sky::{Direction, j2000_if_b1950};
use crate::stream::{Event, Toa};
use crate::time::Mjd;
use crate::timing::{Column, Design, DesignRow};
use crate::{Error, Name, Result, limits};

pub(super) const DESIGN_PREFIX: &str = "Mmat_";
pub(super) const BACKENDS: &str = "backend_flags";
/// Not one of enterprise's columns. A conversion of par and tim files has it, with the telescopes.
pub(super) const SOURCES: &str = "source";

/// Each column's name and meaning. The first [`NEEDED`] must be there.
pub(super) const COLUMNS: [(&str, &str); 5] = [
    ("toas", "mjd, from seconds"),
    ("residuals", "residual in s"),
    ("toaerrs", "error in s"),
    ("freqs", "freq_mhz"),
    (BACKENDS, "backend"),
];
pub(super) const NEEDED: usize = 3;

const HELP: &str = "write the file with enterprise's or discovery's `to_feather`";

#[derive(Deserialize)]
struct Metadata {
    name: String,
    pos: Option<[f64; 3]>,
    noisedict: Option<Dictionary>,
    conversion: Option<Conversion>,
    /// The names of the design matrix's columns, if it is a list of them.
    #[serde(default)]
    fitpars: serde_json::Value,
}

/// What a file says of its one pulsar.
pub(super) struct Pulsar {
    pub(super) name: Name,
    pub(super) named_by: &'static str,
    /// An equatorial vector.
    pub(super) position: Option<[f64; 3]>,
    /// The names of its timing parameters.
    pub(super) parameters: Vec<String>,
}

impl Pulsar {
    /// Notes how the file was understood, and gives the position for its TOAs.
    pub(super) fn announce(
        &self,
        format: &str,
        design_columns: usize,
        reading: &mut Reading,
    ) -> Result<Option<Direction>> {
        if design_columns > limits::DESIGN_COLUMNS {
            let limit = limits::DESIGN_COLUMNS;
            let message =
                format!("the design matrix has {design_columns} columns, past the limit of {limit}");
            return Err(Error::limit(message, "check that it was not saved transposed"));
        }
        let (name, understood) = (&self.name, &mut reading.understood);
        understood.format = format.to_owned();
        understood.pulsar = Some((name.clone(), self.named_by));
        understood.design_columns = design_columns;
        let position = self.position.map(Direction::from_equatorial_vector).transpose()?;
        let Some(stated) = position else { return Ok(None) };
        let named = crate::sky::position_from_name(name);
        if self.position == Some([1.0, 0.0, 0.0])
            && named.is_some_and(|named| named.separation_deg(stated) > 1.0)
        {
            understood.warnings.push(format!(
                "{name} is put at {stated}, as enterprise does when it finds no position: that is not used"
            ));
            return Ok(None);
        }
        if let Some(place) = j2000_if_b1950(name, stated) {
            understood.warnings.push(format!(
                "the file puts {name} at its B1950 place, {stated}, which is {:.2}° from its J2000 place, {place}: \
                 that is used only if --pulsars or another input gives it",
                place.separation_deg(stated)
            ));
        }
        Ok(position)
    }

    /// The names of `count` columns: the parameters' if those can serve, and else their numbers.
    fn column_names(&self, count: usize) -> Vec<Name> {
        let names: Vec<Name> = self.parameters.iter().map(|name| name.as_str().into()).collect();
        let sound: HashSet<_> = names.iter().filter(|name| DesignRow::check_column(name).is_ok()).collect();
        if (names.len(), sound.len()) == (count, count) {
            names
        } else {
            (0..count).map(|place| place.to_string().into()).collect()
        }
    }
}

pub(super) fn describes_pulsar(schema: &Schema) -> bool {
    schema.metadata().get("json").is_some()
        && COLUMNS[..NEEDED].iter().any(|(name, _)| schema.index_of(name).is_ok())
}

/// Reads a pulsar.
pub(super) fn read(format: &str, schema: &Schema, load: Load, reading: &mut Reading) -> Result<()> {
    let json = without_nan(schema.metadata().get("json").map_or("", |json| json));
    let metadata: Metadata = serde_json::from_str(&quote_constants(&json))
        .map_err(|cause| Error::invalid(format!("the metadata `json` cannot be read: {cause}"), HELP))?;
    let mut columns = Vec::new();
    for (place, (name, meaning)) in COLUMNS.into_iter().enumerate() {
        match schema.index_of(name) {
            Ok(index) => columns.push(index),
            Err(_) if place < NEEDED => {
                return Err(Error::invalid(format!("there is no column `{name}`"), HELP));
            }
            Err(_) => continue,
        }
        reading.understood.columns.push((name.to_owned(), meaning.to_owned()));
    }
    if let Some(conversion) = metadata.conversion {
        columns.extend(schema.index_of(SOURCES));
        reading.understood.warnings.extend_from_slice(&conversion.warnings);
        reading.understood.conversion = Some(conversion);
    }
    let design = design_columns(schema);
    let pulsar = Pulsar {
        name: Name::pulsar(&metadata.name),
        named_by: "the file's metadata",
        position: metadata.pos,
        parameters: serde_json::from_value(metadata.fitpars).unwrap_or_default(),
    };
    let position = pulsar.announce(format, design.len(), reading)?;
    if reading.receiver.wants_design() != Wanted::Nothing {
        columns.extend(design);
    }
    if let Some(dictionary) = metadata.noisedict {
        reading.receiver.noise(dictionary.book(reading.name)?)?;
    }
    rows(&pulsar, position, load(columns)?, reading)
}

fn design_columns(schema: &Schema) -> Vec<usize> {
    let fields = schema.fields().iter().enumerate();
    fields.filter(|(_, field)| field.name().starts_with(DESIGN_PREFIX)).map(|(index, _)| index).collect()
}

/// Passes on the pulsar's TOAs, and keeps the design matrix of the sound ones.
pub(super) fn rows(
    pulsar: &Pulsar,
    position: Option<Direction>,
    batches: impl Iterator<Item = Result<RecordBatch>>,
    reading: &mut Reading,
) -> Result<()> {
    let mut design = Vec::new();
    let mut labels: HashMap<String, Name> = HashMap::default();
    let (mut number, wanted) = (0, reading.receiver.wants_design());
    // The events that wait for their rows.
    let mut waiting = Vec::new();
    for batch in batches {
        let batch = batch?;
        let named = |column: usize| {
            batch.schema_ref().index_of(COLUMNS[column].0).ok().map(|at| floats(&batch, at)).transpose()
        };
        let (Some(times), Some(residuals), Some(errors), frequencies) =
            (named(0)?, named(1)?, named(2)?, named(3)?)
        else {
            return Err(damaged("a column is lost"));
        };
        let texts = [BACKENDS, SOURCES].map(|name| batch.column_by_name(name));
        let mut sound = Vec::with_capacity(batch.num_rows());
        for row in 0..batch.num_rows() {
            number += 1;
            let [backend, source] = texts.map(|column| {
                let label = text(column?, row, false).filter(|label| !label.is_empty())?;
                Some(labels.entry(label).or_insert_with_key(|label| label[..].into()).clone())
            });
            let event = Mjd::from_seconds(value(times, row)).and_then(|mjd| {
                let mut toa = Toa::new(pulsar.name.clone(), mjd, value(residuals, row), value(errors, row));
                let freq_mhz = frequencies.map(|column| value(column, row)).filter(|freq| !freq.is_nan());
                toa.freq_mhz =
                    freq_mhz.map(|freq| if freq == f64::INFINITY { Toa::INFINITE_MHZ } else { freq });
                (toa.backend, toa.source, toa.position) = (backend, source, position);
                toa.check().map(|()| Event::Toa(toa))
            });
            sound.push(event.is_ok());
            match event {
                Ok(event) if wanted == Wanted::Rows => waiting.push((event, number)),
                event => reading.row(event, number)?,
            }
        }
        let indices = design_columns(batch.schema_ref());
        let most_bytes = reading.receiver.most_bytes().unwrap_or(limits::WHOLE_FILE_BYTES);
        if number * (indices.len() * size_of::<f64>()) as u64 > most_bytes {
            let message =
                format!("the design matrix unpacks to more than the limit of {} MiB", most_bytes >> 20);
            return Err(Error::limit(
                message,
                "give fewer TOAs at once; `ptamodes send` cuts a file into batches",
            ));
        }
        design.resize(indices.len(), Vec::new());
        for (index, column) in indices.into_iter().zip(&mut design) {
            let values = floats(&batch, index)?;
            column.reserve_exact(sound.len());
            column.extend((0..sound.len()).filter(|&row| sound[row]).map(|row| value(values, row)));
            if let Some(row) = (0..sound.len()).find(|&row| sound[row] && !value(values, row).is_finite()) {
                let (name, help) = (batch.schema_ref().field(index).name(), "make the design matrix again");
                let error = Error::value(name, value(values, row), "which is not finite", help);
                return Err(error.at_line(number - (sound.len() - row - 1) as u64));
            }
        }
    }
    let names = pulsar.column_names(design.len());
    let columns = names.into_iter().zip(design).map(|(name, values)| Column::dense(name, &values));
    let design =
        Some(Design { columns: columns.collect() }.in_order()).filter(|design| !design.columns.is_empty());
    if wanted == Wanted::Rows {
        return pass_with_rows(waiting, design, reading);
    }
    reading.understood.design = design;
    Ok(())
}

/// Each file is a timing model of its own, under any name or packing: so its `fit` is a digest of its numbers.
fn pass_with_rows(
    mut events: Vec<(Event, u64)>,
    design: Option<Design>,
    reading: &mut Reading,
) -> Result<()> {
    let (mut digest, rows) = (Key::default(), design.map(|design| design.rows(events.len())));
    for ((event, line), row) in events.iter_mut().zip(rows.into_iter().flatten()) {
        let (Event::Toa(toa), row) = (event, row.map_err(|error| error.at_line(*line))?) else { continue };
        let numbers = [toa.mjd.days(), toa.residual_s].into_iter().chain(row.iter().map(|(_, value)| value));
        digest.add(numbers.flat_map(f64::to_le_bytes).collect::<Vec<_>>());
        toa.design = Some(row);
    }
    let fit = Name::from(format!("file-{}", &digest.name()[..12]));
    events.into_iter().try_for_each(|(mut event, line)| {
        if let Event::Toa(toa @ Toa { design: Some(_), .. }) = &mut event {
            toa.fit = Some(fit.clone());
        }
        reading.row(Ok(event), line)
    })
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
