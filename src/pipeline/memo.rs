//! Pulsars' compressed TOAs, kept from one analysis to the next.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::Result;
use crate::formats::files::cache::Key;
use crate::noise::NoiseModel;
use crate::spectral::{Frame, Measuring};
use crate::timing::Series;

/// One pulsar, with what its noise would gain in other units.
type Started = (Vec<(usize, f64)>, Arc<Measuring>);

/// By a digest of all that decides each, with whether it has been asked for since the last [`Memo::forget_unused`].
#[derive(Default)]
pub(crate) struct Memo(Mutex<BTreeMap<String, (Started, bool)>>);

impl fmt::Debug for Memo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Memo").finish_non_exhaustive()
    }
}

impl Memo {
    fn lock(&self) -> MutexGuard<'_, BTreeMap<String, (Started, bool)>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn recall(
        &self,
        (series, noise, frame): (&Series, &NoiseModel, Frame),
        compute: impl FnOnce() -> Result<Started>,
    ) -> Result<Started> {
        let key = digest(series).add(format!("{noise:?} {frame:?}")).name();
        if let Some((started, is_used)) = self.lock().get_mut(&key) {
            *is_used = true;
            return Ok(started.clone());
        }
        compute().inspect(|started| drop(self.lock().insert(key, (started.clone(), true))))
    }

    pub(crate) fn forget_unused(&self) {
        self.lock().retain(|_, (_, is_used)| std::mem::take(is_used));
    }
}

fn digest(Series { name, position, toas, design }: &Series) -> Key {
    let (mut key, mut bytes) = (Key::default(), Vec::new());
    key.add(format!("{name} {position:?}"));
    for toa in toas {
        let arrival = toa.arrival();
        bytes.extend(toa.mjd.ns().to_le_bytes());
        bytes.extend([toa.residual_s, toa.error_s, arrival.freq_mhz].map(f64::to_le_bytes).as_flattened());
        for name in [arrival.backend, arrival.dataset] {
            bytes.extend((name.len() as u16).to_le_bytes());
            bytes.extend(name.as_bytes());
        }
    }
    key.add(&bytes);
    for column in &design.columns {
        bytes.clear();
        bytes.extend(column.rows().start.to_le_bytes());
        column.entries().for_each(|(_, value)| bytes.extend(value.to_le_bytes()));
        key.add(&bytes);
    }
    key
}
