//! The pulsars met so far, each resolved once from any of its names.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashMap;

use super::{Atlas, Event, Grid, Selection, Settings, Toa, ToaFilter, Weights};
use crate::name::is_suffixed;
use crate::noise::{NoiseBook, NoiseModel};
use crate::sky::Catalogue;
use crate::steps::Sites;
use crate::time::YEAR_S;
use crate::{Name, Result, limits};

/// What is known of one pulsar apart from its events.
#[derive(Clone, Debug)]
pub(crate) struct Pulsar {
    pub(crate) key: Name,
    /// Whether `--only` and `--exclude` let it in.
    pub(crate) selected: bool,
    /// Empty unless the weights use it.
    pub(crate) noise: NoiseModel,
    pub(crate) red_variance_s2: f64,
    /// The backends of its TOAs so far, if it has noise. The empty name stands for none.
    /// Each has the data sets that it is in.
    pub(crate) backends: BTreeMap<Name, BTreeSet<Name>>,
}

impl Pulsar {
    /// Refuses a TOA whose noise cannot be told.
    #[inline]
    pub(crate) fn check(&self, toa: &Toa) -> Result<()> {
        if self.noise.is_empty() {
            return Ok(());
        }
        let toa = toa.arrival();
        self.noise.white_noise(toa.backend, toa.dataset).map(drop)
    }

    /// Each backend that it has had, with its data set.
    pub(crate) fn receivers(&self) -> impl Iterator<Item = (&Name, &Name)> + Clone {
        self.backends
            .iter()
            .flat_map(|(backend, datasets)| datasets.iter().map(move |dataset| (backend, dataset)))
    }
}

/// The settings, and what they make of each pulsar.
#[derive(Clone, Debug)]
pub(crate) struct Registry {
    pub(crate) settings: Settings,
    pub(crate) grid: Grid,
    pub(crate) atlas: Atlas,
    pub(crate) noise: NoiseBook,
    pub(super) sites: Sites,
    /// The places of the rules among `sites` that a backend has fitted.
    sites_met: BTreeSet<usize>,
    selection: Selection,
    pub(crate) toa_filter: ToaFilter,
    /// The keys of pulsars that the filters kept from being read at all.
    pub(crate) unopened: BTreeSet<Name>,
    slots: HashMap<Name, usize>,
    pulsars: Vec<Pulsar>,
}

impl Registry {
    pub(crate) fn new(settings: Settings, catalogue: Catalogue, noise: NoiseBook) -> Result<Self> {
        Ok(Self {
            grid: settings.check()?,
            sites: Sites::new(&settings.backend_source)?,
            sites_met: BTreeSet::new(),
            unopened: BTreeSet::new(),
            selection: Selection::new(&settings, &catalogue),
            toa_filter: ToaFilter::new(&settings),
            settings,
            atlas: Atlas::new(catalogue),
            noise,
            slots: HashMap::default(),
            pulsars: Vec::new(),
        })
    }

    /// The place in [`Self::pulsars`] of the pulsar called `name`.
    #[inline]
    pub(crate) fn slot(&mut self, name: &Name) -> Result<usize> {
        self.known_slot(name).map_or_else(|| self.enrol(name), Ok)
    }

    /// As `slot`, for a name that has been met.
    #[inline]
    pub(crate) fn known_slot(&self, name: &Name) -> Option<usize> {
        self.slots.get(name).copied()
    }

    /// The shared key of the pulsar called `name`.
    pub(crate) fn key(&mut self, name: &Name) -> Result<Name> {
        self.slot(name).map(|slot| self.pulsars[slot].key.clone())
    }

    #[inline]
    pub(crate) fn pulsars(&self) -> &[Pulsar] {
        &self.pulsars
    }

    /// Whether the filters keep `event`, of the pulsar in `slot`.
    ///
    /// Joins and leaves before `--from-mjd` are kept, since they still govern what follows.
    #[inline]
    pub(crate) fn keeps(&self, slot: usize, event: &Event) -> bool {
        self.pulsars[slot].selected
            && match event {
                Event::Toa(toa) => self.grid.holds(toa.mjd) && self.toa_filter.admits(toa),
                _ => event.mjd().is_some_and(|mjd| mjd < self.grid.to),
            }
    }

    /// The names in `--only` and `--exclude` that no event has used.
    pub(crate) fn unmatched_filters(&self) -> impl Iterator<Item = &Name> {
        self.selection.strays(|key| self.slots.contains_key(key) || self.unopened.contains(key))
    }

    /// The rules of `--backend-source` that no backend has taken.
    pub(crate) fn unmatched_sites(&self) -> impl Iterator<Item = &String> {
        let rules = self.settings.backend_source.iter().enumerate();
        rules.filter(|(place, _)| !self.sites_met.contains(place)).map(|(_, rule)| rule)
    }

    /// Every name that an event has used.
    pub(crate) fn spellings(&self) -> impl Iterator<Item = &Name> {
        self.slots.keys()
    }

    /// Every name of the pulsars that were not read.
    pub(crate) fn unopened_names(&self) -> Vec<Name> {
        self.unopened.iter().flat_map(|key| self.atlas.catalogue.names(key)).collect()
    }

    /// Every name that noise keys may give the pulsars.
    pub(crate) fn all_names(&self) -> Vec<Name> {
        self.pulsars
            .iter()
            .map(|pulsar| &pulsar.key)
            .chain(&self.unopened)
            .flat_map(|key| self.atlas.catalogue.names(key))
            .collect()
    }

    /// Notes the backends of `toas`, which are those of the pulsar in `slot`.
    pub(super) fn note_backends(&mut self, slot: usize, toas: &[Toa]) {
        let toas = toas.iter().filter(|toa| self.toa_filter.admits(toa));
        if self.sites_met.len() < self.settings.backend_source.len() {
            let found = toas.clone().filter_map(|toa| self.sites.find(toa.backend.as_ref()?));
            self.sites_met.extend(found.map(|(place, _)| place));
        }
        let Pulsar { noise, backends, .. } = &mut self.pulsars[slot];
        for toa in toas.take_while(|_| !noise.is_empty()).map(Toa::arrival) {
            if !backends.get(toa.backend).is_some_and(|datasets| datasets.contains(toa.dataset)) {
                backends.entry(toa.backend.into()).or_default().insert(toa.dataset.into());
            }
        }
    }

    /// Gives the pulsar with `key` the noise of the names that its TOAs bear, which may have a telescope's suffix.
    pub(crate) fn settle_noise(&mut self, key: &Name, toas: &[Toa]) -> Result<NoiseModel> {
        let spelled: BTreeSet<_> = toas.iter().map(|toa| &toa.pulsar).collect();
        let slot = self.slot(key)?;
        if self.settings.weights == Weights::Noise && spelled.iter().all(|name| is_suffixed(name)) {
            let names: Vec<_> = spelled.into_iter().map(|name| Name::pulsar(name)).collect();
            let own = self.noise.model(&names, self.settings.interpretation())?;
            if !own.is_empty() {
                self.pulsars[slot].noise = own;
            }
        }
        Ok(self.pulsars[slot].noise.clone())
    }

    /// As `settle_noise`, after a change to how the noise is read.
    pub(crate) fn settle_noise_again(&mut self, name: &Name, toas: &[Toa]) -> Result<NoiseModel> {
        let slot = self.slot(name)?;
        let Pulsar { key, selected, .. } = self.pulsars[slot].clone();
        self.pulsars[slot].noise = self.describe(key.clone(), selected)?.noise;
        self.settle_noise(&key, toas)
    }

    /// Adds noise values beneath those already known.
    pub(crate) fn underlay_noise(&mut self, book: NoiseBook) -> Result<()> {
        let concerned =
            |pulsar: &Pulsar| book.entries(&self.atlas.catalogue.names(&pulsar.key)).next().is_some();
        let slots: Vec<_> = (0..self.pulsars.len()).filter(|&slot| concerned(&self.pulsars[slot])).collect();
        self.noise.underlay(book);
        for slot in slots {
            self.pulsars[slot] =
                self.describe(self.pulsars[slot].key.clone(), self.pulsars[slot].selected)?;
        }
        Ok(())
    }

    fn describe(&self, key: Name, selected: bool) -> Result<Pulsar> {
        let noise = if selected && self.settings.weights == Weights::Noise {
            self.noise.model(&self.atlas.catalogue.names(&key), self.settings.interpretation())?
        } else {
            NoiseModel::default()
        };
        let span_s = self.settings.noise_span_years * YEAR_S;
        let achromatic = noise.power_laws().filter(|(_, index)| *index == 0.0);
        let red_variance_s2 = achromatic.fold(0.0, |sum, (process, _)| sum + process.variance_s2(span_s));
        Ok(Pulsar { key, selected, noise, red_variance_s2, backends: BTreeMap::new() })
    }

    #[cold]
    fn enrol(&mut self, name: &Name) -> Result<usize> {
        let key = self.atlas.catalogue.key(name);
        let slot = self.slots.get(&key).copied().unwrap_or(self.pulsars.len());
        limits::check_pulsars(slot + 1, name)?;
        if slot == self.pulsars.len() {
            self.pulsars.push(self.describe(key.clone(), self.selection.admits(&key))?);
            self.slots.insert(key, slot);
        }
        self.slots.insert(name.clone(), slot);
        Ok(slot)
    }
}
