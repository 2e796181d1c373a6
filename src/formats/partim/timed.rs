//! What an engine makes of one pulsar, and the Feather file that is made of that.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array, RecordBatch, StringArray};
use arrow_ipc::CompressionType;
use arrow_ipc::writer::{FileWriter, IpcWriteOptions};
use arrow_schema::ArrowError;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{Dialect, Par, Tim};
use crate::formats::tables::flags::{self, BACKEND_FLAGS};
use crate::{Error, Name, Result};

/// Residuals that a model does not predict are spread evenly over a turn, with an rms of 0.29 turns.
const UNCONNECTED_TURNS: f64 = 0.2;
/// Residuals that span more than this have wrapped.
const WRAPPED_TURNS: f64 = 0.9;

/// `Timed` of python/ptamodes/_engines/job.py.
#[derive(Debug, Deserialize)]
pub(crate) struct Timed {
    name: String,
    pos: [f64; 3],
    spin_hz: f64,
    numbered: bool,
    ephemeris: String,
    clock: String,
    fitpars: Vec<String>,
    setpars: Vec<String>,
    pub(super) telescope: Vec<String>,
    pub(super) flags: BTreeMap<String, Vec<String>>,
    pub(crate) warnings: Vec<String>,
    columns: Vec<String>,
    /// Those columns, end to end.
    #[serde(skip)]
    numbers: Vec<f64>,
}

/// How a Feather file was made from par and tim files. It is kept in its metadata.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Conversion {
    pub(crate) engine: String,
    pub(crate) ephemeris: String,
    pub(crate) clock: String,
    pub(crate) warnings: Vec<String>,
}

impl Timed {
    /// What an engine left in `folder`.
    pub(crate) fn read(folder: &Path) -> Result<Self> {
        let bytes =
            |name| std::fs::read(folder.join(name)).map_err(|error| Error::io(folder.join(name), error));
        let garbled = || {
            Error::invalid(
                "the timing program's output is not whole",
                "check that the temporary folder has room",
            )
        };
        let mut timed: Self = serde_json::from_slice(&bytes("timed.json")?).map_err(|_| garbled())?;
        timed.numbers =
            bytes("numbers")?.as_chunks().0.iter().map(|bytes| f64::from_le_bytes(*bytes)).collect();
        let rows = timed.telescope.len();
        if timed.numbers.len() != rows * timed.columns.len()
            || timed.flags.values().any(|values| values.len() != rows)
        {
            return Err(garbled());
        }
        if rows == 0 || timed.column("toas").is_empty() {
            return Err(Error::invalid(
                "no TOA is left to time",
                "check the tim file, and the par file's START and FINISH",
            ));
        }
        Ok(timed)
    }

    pub(super) fn pulsar(&self) -> Name {
        Name::pulsar(&self.name)
    }

    /// Empty if there is none of that name.
    pub(super) fn column(&self, name: &str) -> &[f64] {
        let place = self.columns.iter().position(|known| known == name);
        place.map_or(&[], |place| &self.numbers[place * self.telescope.len()..][..self.telescope.len()])
    }

    pub(super) fn backends(&self) -> Vec<String> {
        let flags = BACKEND_FLAGS.map(|flag| self.flags.get(flag));
        let of_row =
            |row: usize| flags::backend(flags.map(|values| values.map_or("", |values| &values[row])));
        (0..self.telescope.len()).map(|row| of_row(row).to_string()).collect()
    }

    /// The deviation of the residuals, in turns of the pulsar. Infinite if any is not a number.
    pub(crate) fn rms_turns(&self) -> f64 {
        let residuals_s = self.column("residuals");
        let mean_s = residuals_s.iter().sum::<f64>() / residuals_s.len() as f64;
        let variance_s2 =
            residuals_s.iter().map(|value| (value - mean_s).powi(2)).sum::<f64>() / residuals_s.len() as f64;
        Some(variance_s2.sqrt() * self.spin_hz).filter(|turns| turns.is_finite()).unwrap_or(f64::INFINITY)
    }

    /// Refuses a model that has lost the count of the pulses, and warns of one that may have.
    fn connection(&self) -> Result<Option<String>> {
        let (rms, residuals_s) = (self.rms_turns(), self.column("residuals").iter().copied());
        let range = self.spin_hz
            * (residuals_s.clone().fold(f64::MIN, f64::max) - residuals_s.fold(f64::MAX, f64::min));
        let said = format!("the residuals have an rms of {rms:.2} turns");
        if rms.is_infinite() {
            return Err(Error::invalid(
                "the residuals are not numbers",
                "check the par file's values, and the tim file's errors",
            ));
        } else if rms > UNCONNECTED_TURNS && !self.numbered {
            let help =
                "check that the par file is for this tim file, and for this ephemeris and these clock files";
            return Err(Error::invalid(
                format!("{said}: the model has lost phase, and does not predict its TOAs"),
                help,
            ));
        }
        Ok(if rms > UNCONNECTED_TURNS {
            Some(format!("{said}, by the count of its pulses: check that the par file is for this tim file"))
        } else {
            let help = "give the TOAs pulse numbers, and the par file `TRACK -2`";
            (range > WRAPPED_TURNS && !self.numbered)
                .then(|| format!("the residuals span a whole turn, so some may be a turn out: {help}"))
        })
    }

    /// Refuses a fitted parameter that the engine has no derivative for.
    fn check_design(&self) -> Result<()> {
        let is_lost =
            |place: &usize| self.column(&format!("Mmat_{place}")).iter().any(|value| !value.is_finite());
        match (0..self.fitpars.len()).find(is_lost).map(|place| &self.fitpars[place]) {
            Some(name) => Err(Error::invalid(
                format!("the design matrix's column for {name} is not numbers"),
                format!("check that the model uses {name}, or take its fit flag off in the par file"),
            )),
            None => Ok(()),
        }
    }

    /// The Feather file, with all that enterprise and discovery need to open it. `par` was read in `dialect`.
    pub(crate) fn feather(
        self,
        (par, dialect): (&Par, Dialect),
        tim: Option<&Tim>,
        engine: &str,
    ) -> Result<Vec<u8>> {
        let (noise, left_out) = par.noise(&self, dialect);
        let wideband = self
            .flags
            .contains_key("pp_dm")
            .then(|| "wideband DM measurements are left out, so free DMX bins absorb their TOAs".to_owned());
        let doubts = tim.map_or(Vec::new(), |tim| tim.doubts(self.telescope.len()));
        let warnings = self
            .warnings
            .iter()
            .cloned()
            .chain(self.connection()?)
            .chain(doubts)
            .chain(wideband)
            .chain(left_out);
        self.check_design()?;
        let [ephemeris, clock] = [&self.ephemeris, &self.clock].map(|name| name.to_ascii_uppercase());
        let [x, y, z] = self.pos;
        let mut metadata = json!({
            "name": self.pulsar(),
            "pos": self.pos,
            "phi": y.atan2(x).rem_euclid(std::f64::consts::TAU),
            "theta": x.hypot(y).atan2(z),
            "fitpars": self.fitpars,
            "setpars": self.setpars,
            "conversion": Conversion { engine: engine.to_owned(), ephemeris, clock, warnings: warnings.collect() },
        });
        if !noise.is_empty() {
            metadata["noisedict"] = json!(noise);
        }
        let texts = |values: &[String]| Arc::new(StringArray::from_iter_values(values)) as ArrayRef;
        let numbers = self
            .columns
            .iter()
            .map(|name| (name.clone(), Arc::new(Float64Array::from(self.column(name).to_vec())) as ArrayRef));
        let named = [
            ("backend_flags", texts(&self.backends())),
            ("telescope", texts(&self.telescope)),
            ("source", texts(&self.telescope)),
        ];
        let flags = self.flags.iter().map(|(flag, values)| (format!("flags_{flag}"), texts(values)));
        let columns = numbers.chain(named.map(|(name, values)| (name.to_owned(), values))).chain(flags);
        let write = || -> Result<_, ArrowError> {
            let batch = RecordBatch::try_from_iter(columns)?;
            let schema = (*batch.schema())
                .clone()
                .with_metadata(std::collections::HashMap::from([("json".to_owned(), metadata.to_string())]));
            let options = IpcWriteOptions::default().try_with_compression(Some(CompressionType::ZSTD))?;
            let mut writer = FileWriter::try_new_with_options(Vec::new(), &schema, options)?;
            writer.write(&batch.with_schema(schema.into())?)?;
            writer.into_inner()
        };
        write().map_err(|cause| {
            Error::invalid(format!("the Feather file cannot be made: {cause}"), "check the tim file's flags")
        })
    }
}
