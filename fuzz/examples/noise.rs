//! Noise dictionaries.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let _ = ptamodes::formats::read_noise(bytes, "input");
});
