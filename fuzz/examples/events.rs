//! Events in every format, through the readers and on into the processor.
#![no_main]

use ptamodes::formats::{ReadOptions, Unit, read_events};
use ptamodes::stream::{Processor, Settings};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut lenient = ReadOptions::default();
    (lenient.unit, lenient.pulsar, lenient.skip_bad) = (Some(Unit::Us), Some("J1909-3744".into()), true);
    let mut headless = lenient.clone();
    headless.columns = Some("{bat} {post} {err}".into());
    let _ = read_events(bytes, "input", &headless);
    let _ = read_events(bytes, "input", &lenient);
    let Ok(events) = read_events(bytes, "input", &ReadOptions::default()) else { return };
    // Long epochs keep a wild date from costing thousands of empty ones.
    let mut settings = Settings::default();
    settings.epoch_days = 3000.0;
    let mut processor = Processor::new(settings).unwrap();
    for event in events {
        let _ = processor.push(event);
    }
    let _ = processor.finish();
});
