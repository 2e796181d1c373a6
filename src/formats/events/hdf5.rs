//! One pulsar in HDF5, as NANOGrav releases it.

mod storage;

use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array, RecordBatch, StringArray};
use hdf5_reader::error::Error as Fault;
use hdf5_reader::{Dataset, Datatype, Hdf5File, OpenOptions};
use ndarray::{ArrayD, Axis};

use super::decoding::{damaged, guarded};
use super::enterprise::{self, Pulsar};
use super::reading::{Reading, Wanted};
use crate::formats::files::input::{self, Allowance};
use crate::formats::tables::flags::{self, BACKEND_FLAGS};
use crate::{Error, Name, Result};

pub(super) const MAGIC: [u8; 6] = *b"\x89HDF\r\n";

const HELP: &str = "give one pulsar in the form of NANOGrav's releases, which docs/formats.md describes";
const DESIGN: &str = "Design matrix";
const PARAMETERS: &str = "Fit parameters";
const TELESCOPES: &str = "Telescope names";

/// The dataset and the unit of each of [`enterprise::COLUMNS`] that is a number.
const NUMBERS: [(&str, &str); 4] =
    [("TOAs in seconds", "s"), ("Residuals", "s"), ("TOA uncertainties", "s"), ("Radio frequencies", "MHz")];

/// What a text takes in memory, beyond its own bytes.
const TEXT_BYTES: u64 = 32;

/// Whether a file's name says that it is HDF5. One that starts with a user block has its signature further in.
pub(super) fn is_named(name: &str) -> bool {
    [".h5", ".hdf5"].iter().any(|ending| name.trim_end_matches(".gz").to_lowercase().ends_with(ending))
}

pub(super) fn read((bytes, allowance): (Vec<u8>, Allowance), reading: &mut Reading) -> Result<()> {
    let mut file = File::open(bytes, allowance)?;
    let name = file.texts("Name", 1)?.ok_or_else(|| absent("Name"))?.concat();
    let position =
        file.numbers("Pulsar sky position", &[3])?.map(|vector| [0, 1, 2].map(|axis| vector[axis]));
    let times = file.dataset(NUMBERS[0].0)?.ok_or_else(|| absent(NUMBERS[0].0))?;
    let rows = times.shape().first().copied().unwrap_or(1);

    let mut columns: Vec<(String, ArrayRef)> = Vec::new();
    for (place, ((name, unit), (column, meaning))) in NUMBERS.into_iter().zip(enterprise::COLUMNS).enumerate()
    {
        file.check_unit(name, unit)?;
        match file.numbers(name, &[rows])? {
            Some(values) => {
                columns.push((column.to_owned(), Arc::new(Float64Array::from_iter_values(values))))
            }
            None if place < enterprise::NEEDED => return Err(absent(name)),
            None => continue,
        }
        reading.understood.columns.push((name.to_owned(), meaning.to_owned()));
    }
    let mut values = Vec::new();
    for name in BACKEND_FLAGS.map(|flag| format!("Flags/{flag}")) {
        let texts = file.texts(&name, rows)?;
        reading.understood.columns.extend(texts.is_some().then(|| (name, "backend".to_owned())));
        values.push(texts.unwrap_or_default());
    }
    let backends = (0..rows as usize)
        .map(|row| flags::backend(std::array::from_fn(|flag| values[flag].get(row).map_or("", |text| text))));
    columns.push((enterprise::BACKENDS.to_owned(), Arc::new(StringArray::from_iter_values(backends))));
    if let Some(telescopes) = file.texts(TELESCOPES, rows)? {
        reading.understood.columns.push((TELESCOPES.to_owned(), "source".to_owned()));
        columns.push((enterprise::SOURCES.to_owned(), Arc::new(StringArray::from(telescopes))));
    }

    let width = file.dataset(DESIGN)?.map_or(0, |design| design.shape().get(1).copied().unwrap_or(1));
    let is_named = file.dataset(PARAMETERS)?.is_some_and(|names| names.shape() == [width]);
    let parameters = if is_named { file.texts(PARAMETERS, width)?.unwrap_or_default() } else { Vec::new() };
    let pulsar = Pulsar { name: Name::pulsar(&name), named_by: "the dataset `Name`", position, parameters };
    let position = pulsar.announce("HDF5 pulsar", width as usize, reading)?;
    if reading.receiver.wants_design() != Wanted::Nothing
        && let Some(design) = file.numbers(DESIGN, &[rows, width])?
    {
        for (place, column) in design.axis_iter(Axis(1)).enumerate() {
            let values = Float64Array::from_iter_values(column.iter().copied());
            columns.push((format!("{}{place}", enterprise::DESIGN_PREFIX), Arc::new(values)));
        }
    }
    let batch = RecordBatch::try_from_iter(columns).map_err(damaged);
    enterprise::rows(&pulsar, position, std::iter::once(batch), reading)
}

fn absent(name: &str) -> Error {
    Error::invalid(format!("the HDF5 file has no dataset `{name}`"), HELP)
}

fn is_absence(fault: &Fault) -> bool {
    match fault {
        Fault::Context { source, .. } => is_absence(source),
        fault => matches!(fault, Fault::DatasetNotFound(_) | Fault::GroupNotFound(_)),
    }
}

/// An open file, with an account of what it has unpacked to.
struct File {
    hdf5: Hdf5File,
    allowance: Allowance,
}

impl File {
    fn open(bytes: Vec<u8>, allowance: Allowance) -> Result<Self> {
        let packed = bytes.len() as u64;
        // Nothing is read twice, and no link leads out of the file.
        let options =
            OpenOptions::default().with_chunk_cache_bytes(0).with_max_chunk_bytes(allowance.most() as usize);
        let hdf5 = guarded(|| Hdf5File::from_vec_with_options(bytes, options))?;
        let stated = hdf5.superblock().eof_address;
        if stated > packed {
            return Err(damaged(format!("it has {packed} of its {stated} bytes")));
        }
        Ok(Self { hdf5, allowance })
    }

    fn dataset(&self, name: &str) -> Result<Option<Dataset>> {
        guarded(|| match self.hdf5.dataset(name) {
            Err(fault) if is_absence(&fault) => Ok(None),
            found => found.map(Some),
        })
    }

    fn check_unit(&self, name: &str, unit: &str) -> Result<()> {
        let Some(dataset) = self.dataset(name)? else { return Ok(()) };
        let stated =
            guarded(|| dataset.attribute("units").ok().map(|units| units.read_string()).transpose())?;
        match stated.filter(|stated| stated != unit) {
            Some(stated) => {
                Err(Error::value(&format!("the unit of `{name}`"), stated, &format!("not {unit}"), HELP))
            }
            None => Ok(()),
        }
    }

    /// The dataset, once it is known to have this shape, to fit in memory and to be all there.
    fn admit(&mut self, name: &str, shape: &[u64], extra_bytes: u64) -> Result<Option<Dataset>> {
        let Some(dataset) = self.dataset(name)? else { return Ok(None) };
        if dataset.shape() != shape && !(dataset.shape().is_empty() && shape == [1]) {
            let (field, fault) = (format!("the shape of `{name}`"), format!("where {shape:?} is needed"));
            return Err(Error::value(&field, format!("{:?}", dataset.shape()), &fault, HELP));
        }
        let each = guarded(|| dataset.raw_element_size())? as u64 + extra_bytes;
        self.spend(shape.iter().fold(each, |bytes, &length| bytes.saturating_mul(length)))?;
        if !shape.contains(&0) && storage::is_unwritten(&self.hdf5, &dataset)? {
            let message = format!("the dataset `{name}` was made, but never written");
            return Err(Error::invalid(message, "write the file again, and let its writer finish"));
        }
        // HDF5 reads a chunk that its index has lost as zeros.
        if let Some(chunk) = dataset.chunks() {
            let counts = shape.iter().zip(&chunk).map(|(length, &step)| length.div_ceil(step.max(1).into()));
            let (needed, mut found) = (counts.product::<u64>(), std::collections::BTreeSet::new());
            // Chunks may reach far past the shape.
            let padded = chunk.iter().fold(needed, |cells, &step| cells.saturating_mul(step.into()));
            self.allowance.check(padded.saturating_mul(each - extra_bytes))?;
            if storage::has_spare_columns(&dataset) {
                return Ok(Some(dataset));
            }
            let mut chunks = guarded(|| dataset.iter_chunks())?.take(needed as usize);
            while let Some(chunk) = guarded(|| chunks.next().transpose())? {
                let inside = chunk.offsets().iter().zip(shape).all(|(offset, length)| offset < length);
                found.extend(inside.then(|| chunk.offsets().to_vec()));
            }
            if found.len() as u64 != needed {
                return Err(damaged(format!("`{name}` has {} of its {needed} chunks", found.len())));
            }
        }
        Ok(Some(dataset))
    }

    fn spend(&mut self, bytes: u64) -> Result<()> {
        input::check_whole(self.allowance.spend(bytes)?)
    }

    fn numbers(&mut self, name: &str, shape: &[u64]) -> Result<Option<ArrayD<f64>>> {
        let Some(dataset) = self.admit(name, shape, 0)? else { return Ok(None) };
        if !matches!(dataset.dtype(), Datatype::FloatingPoint { size: 8, .. }) {
            let kind = format!("of type {:?}", dataset.dtype());
            return Err(Error::value(name, kind, "which is not float64", "save it as float64"));
        }
        match storage::read_with_spare_columns(&self.hdf5, &dataset, name)? {
            Some(matrix) => Ok(Some(matrix)),
            None => guarded(|| dataset.read_array()).map(Some),
        }
    }

    fn texts(&mut self, name: &str, count: u64) -> Result<Option<Vec<String>>> {
        let Some(dataset) = self.admit(name, &[count], TEXT_BYTES)? else { return Ok(None) };
        if matches!(
            dataset.dtype(),
            Datatype::VarLen { .. } | Datatype::String { size: hdf5_reader::StringSize::Variable, .. }
        ) {
            // Each cell starts with the length of its text, which is kept elsewhere and may be shared.
            let cells = guarded(|| dataset.read_raw_bytes())?;
            let lengths = cells.chunks(dataset.vlen_reference_size()).filter_map(|cell| cell.first_chunk());
            self.spend(lengths.map(|length| u64::from(u32::from_le_bytes(*length))).sum())?;
        }
        guarded(|| dataset.read_strings()).map(Some)
    }
}
