//! The folder that a replay writes.

use std::fs::File;
use std::io::{BufWriter, Write};

use serde::{Deserialize, Serialize};

#[cfg(feature = "parquet")]
use super::parquet_out::ParquetTable;
use crate::Result;
use crate::formats::files::atomic::Staging;
use crate::formats::tables::csv_out;
use crate::steps::{Outlier, Step};
use crate::stream::{ArrayRecord, Cells, EpochRecord, Record, Settings};

pub(crate) const RECORDS: &str = "records.jsonl";
pub(crate) const RUN: &str = "run.json";

/// The version of the folder's layout, which `run.json` states.
pub(crate) const FORMAT_VERSION: u32 = 1;

/// All that a run may write. What an earlier one left in the same folder would be mistaken for this run's.
pub(super) const FILES: &[&str] = &[
    RUN,
    RECORDS,
    "epochs.csv",
    "array.csv",
    "steps.csv",
    "epochs.parquet",
    "array.parquet",
    "steps.parquet",
    "outliers.csv",
    "outliers.parquet",
    "refit.csv",
    "skipped.csv",
    "report.html",
];

/// The format of the tables of epochs, the array, steps and outliers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub(crate) enum TableFormat {
    #[default]
    Csv,
    Parquet,
}

enum Table {
    Csv(BufWriter<File>),
    #[cfg(feature = "parquet")]
    Parquet(Box<ParquetTable>),
}

impl Table {
    fn create(staging: &Staging, stem: &str, format: TableFormat, sample: Cells) -> Result<Self> {
        if format == TableFormat::Parquet {
            #[cfg(not(feature = "parquet"))]
            return Err(crate::Error::needs_feature("--format parquet", "parquet"));
            #[cfg(feature = "parquet")]
            return Ok(Self::Parquet(Box::new(ParquetTable::new(
                staging.create(format!("{stem}.parquet"))?,
                sample,
            )?)));
        }
        let mut file = staging.create(format!("{stem}.csv"))?;
        csv_out::write_header(&mut file, &sample)?;
        Ok(Self::Csv(file))
    }

    fn push(&mut self, row: Cells) -> Result<()> {
        match self {
            Self::Csv(file) => csv_out::write_row(file, &row),
            #[cfg(feature = "parquet")]
            Self::Parquet(table) => table.push(row),
        }
    }

    fn finish(self) -> Result<()> {
        match self {
            Self::Csv(mut file) => Ok(file.flush()?),
            #[cfg(feature = "parquet")]
            Self::Parquet(table) => table.finish(),
        }
    }
}

/// The files that grow with each record.
pub(crate) struct RecordFiles {
    epochs: Table,
    array: Table,
    /// Steps and outliers. Absent where none were looked for, so that an empty table means that none was found.
    step_tables: Option<(Table, Table)>,
    records: BufWriter<File>,
}

impl RecordFiles {
    /// Starts the files, or starts them again.
    pub(crate) fn create(staging: &Staging, format: TableFormat, settings: &Settings) -> Result<Self> {
        let harmonics = settings.check()?.harmonics;
        let step_tables = || -> Result<_> {
            let steps = Table::create(staging, "steps", format, Step::columns())?;
            Ok((steps, Table::create(staging, "outliers", format, Outlier::columns())?))
        };
        Ok(Self {
            step_tables: (!settings.no_steps).then(step_tables).transpose()?,
            epochs: Table::create(staging, "epochs", format, EpochRecord::blank(harmonics).cells())?,
            array: Table::create(staging, "array", format, ArrayRecord::blank(harmonics).cells())?,
            records: staging.create(RECORDS)?,
        })
    }

    pub(crate) fn push(&mut self, record: &Record) -> Result<()> {
        write_json_line(&mut self.records, record)?;
        if let (Record::Epoch(epoch), Some((steps, outliers))) = (record, &mut self.step_tables) {
            epoch.steps.iter().try_for_each(|step| steps.push(step.cells()))?;
            epoch.outliers.iter().try_for_each(|outlier| outliers.push(outlier.cells()))?;
        }
        if matches!(record, Record::Epoch(_)) { &mut self.epochs } else { &mut self.array }
            .push(record.cells())
    }

    pub(crate) fn finish(mut self) -> Result<()> {
        self.epochs.finish()?;
        self.array.finish()?;
        self.step_tables
            .map(|(steps, outliers)| steps.finish().and_then(|()| outliers.finish()))
            .transpose()?;
        Ok(self.records.flush()?)
    }
}

/// Moves a finished run into its folder, in place of any earlier one.
pub(crate) fn commit(staging: Staging) -> Result<()> {
    let replaces = staging.target().join(RUN).is_file();
    staging.commit(if replaces { FILES } else { &[] })
}

pub(crate) fn write_json_line(out: &mut impl Write, value: &impl Serialize) -> Result<()> {
    serde_json::to_writer(&mut *out, value).map_err(std::io::Error::from)?;
    Ok(out.write_all(b"\n")?)
}

pub(crate) fn write_json(out: &mut impl Write, value: &impl Serialize) -> Result<()> {
    serde_json::to_writer_pretty(&mut *out, value).map_err(std::io::Error::from)?;
    Ok(out.write_all(b"\n")?)
}
