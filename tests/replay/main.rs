//! The mathematics, the processor, the readers and `replay`.

#[path = "../common/mod.rs"]
mod common;

mod architecture;
mod bad_input;
mod binary_tables;
mod cleaning;
mod closed_forms;
mod command;
mod design_rows;
mod effects;
mod false_steps;
mod figures;
mod idle;
mod long_tables;
mod manual;
mod positions;
mod properties;
mod real_data;
mod roster;
mod selection;
mod simulation;
mod spellings;
mod steps;
mod text_tables;
mod timing_software;
mod versions;
mod weights;

use ptamodes::stream::{ArrayRecord, EpochRecord, Event, Pace, Processor, Record, Settings, Toa};
use ptamodes::time::Mjd;

fn mjd(days: f64) -> Mjd {
    Mjd::from_days(days).unwrap()
}

fn toa(pulsar: &str, days: f64, residual_s: f64, error_s: f64) -> Toa {
    Toa::new(pulsar, mjd(days), residual_s, error_s)
}

fn settings(change: impl FnOnce(&mut Settings)) -> Settings {
    let mut settings = Settings::default();
    change(&mut settings);
    settings
}

struct Records {
    epochs: Vec<EpochRecord>,
    array: Vec<ArrayRecord>,
}

fn feed(mut processor: Processor, events: impl IntoIterator<Item = Event>) -> Records {
    events.into_iter().for_each(|event| processor.push(event).unwrap());
    let mut records = Records { epochs: Vec::new(), array: Vec::new() };
    for record in processor.finish().unwrap() {
        match record {
            Record::Epoch(epoch) => records.epochs.push(*epoch),
            Record::Array(array) => records.array.push(*array),
            _ => unreachable!(),
        }
    }
    records
}

fn process(settings: Settings, events: impl IntoIterator<Item = Event>) -> Records {
    feed(Processor::new(settings).unwrap().paced(Pace::Gathered), events)
}
