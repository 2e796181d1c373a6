//! A pulsar that one file puts at its B1950 place, and another at its J2000 one.

use std::collections::BTreeMap;

use super::{Files, Inputs, Models};
use crate::formats::{self, Receiver};
use crate::sky::{Direction, j2000_if_b1950};
use crate::stream::Event;
use crate::{Error, Name, Result};

/// The first position that each file's TOAs give each name.
#[derive(Default)]
pub(crate) struct FirstPositions {
    /// The file being read.
    pub(super) file: String,
    places: BTreeMap<Name, BTreeMap<String, Direction>>,
}

impl FirstPositions {
    /// What can be read of `files`. Their faults are for the run itself to report.
    pub(crate) fn read(files: &Files, inputs: &Inputs) -> Self {
        let mut stated = Self::default();
        for file in &files.events {
            stated.file.clone_from(&file.name);
            file.read(|bytes, name| formats::read(bytes, name, &inputs.reading, &mut stated)).ok();
        }
        stated
    }

    pub(super) fn note(&mut self, event: &Event) {
        if let Event::Toa(toa) = event
            && let Some(position) = toa.position
            && !self.places.get(&toa.pulsar).is_some_and(|files| files.contains_key(&self.file))
        {
            self.places.entry(toa.pulsar.clone()).or_default().insert(self.file.clone(), position);
        }
    }

    /// Lets the J2000 place overrule, where that is all that the files differ by. Says whether any did.
    pub(crate) fn settle(&self, models: &mut Models) -> bool {
        let mut by_key = BTreeMap::<_, Vec<_>>::new();
        for (name, files) in &self.places {
            let corrected = |place| j2000_if_b1950(&Name::pulsar(name), place);
            let each = files.iter().map(|(file, &place)| (place, corrected(place), file));
            by_key.entry(models.catalogue.key(name)).or_default().extend(each);
        }
        let mut settled = false;
        for (key, places) in by_key {
            let right = places.iter().filter(|(_, corrected, _)| corrected.is_none());
            let Some(&(place, _, file)) = right.reduce(|a, b| if b.0 < a.0 { b } else { a }) else {
                continue;
            };
            if models.catalogue.ruling(&key).is_none()
                && places.iter().any(|(_, corrected, _)| corrected.is_some())
                && places.iter().all(|&(stated, corrected, _)| corrected.unwrap_or(stated).agrees_with(place))
            {
                models.catalogue.insert(&key, place);
                models.warnings.push(format!("{key} is taken to be at its J2000 place, {place} ({file})"));
                settled = true;
            }
        }
        settled
    }
}

impl Receiver for FirstPositions {
    fn event(&mut self, event: Event, _line: u64) -> Result<()> {
        self.note(&event);
        Ok(())
    }

    fn skipped(&mut self, _error: Error) -> Result<()> {
        Ok(())
    }
}
