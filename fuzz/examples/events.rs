//! Events in every format, through the readers and on into the processor.
#![no_main]

use ptamodes::formats::{ReadOptions, Unit, read_events};
use ptamodes::stream::{Processor, Settings};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut options = ReadOptions::default();
    if !bytes.len().is_multiple_of(4) {
        (options.unit, options.pulsar, options.skip_bad) = (Some(Unit::Us), Some("J1909-3744".into()), true);
    }
    options.columns = (bytes.len() % 4 == 1).then(|| "{bat} {post} {err}".into());
    let Ok(events) = read_events(bytes, "input", &options) else { return };
    // Long epochs keep a wild date from costing thousands of empty ones.
    let mut settings = Settings::default();
    settings.epoch_days = 3000.0;
    let mut processor = Processor::new(settings).unwrap();
    for event in events {
        let _ = processor.push(event);
    }
    let _ = processor.finish();
});
