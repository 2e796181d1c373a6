//! The streams of random numbers.

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

/// Each ingredient of a simulation has a stream of random numbers to itself, so adding a signal changes nothing else.
#[derive(Clone, Copy)]
pub(super) enum RandomStream {
    Sky,
    Roster,
    Red,
    Background,
    Toas,
    Acceptance,
    Clock,
    Planets,
    Dispersion,
    Dips,
    Bands,
}

pub(super) fn generator(seed: u64, part: RandomStream) -> ChaCha8Rng {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    rng.set_stream(part as u64);
    rng
}
