//! The noise of one pulsar.

use std::collections::BTreeSet;

use super::book::Entry;
use super::process::{Count, Span};
use super::selection::{Backends, Selection};
use super::term::White;
use super::{Conventions, Effect, Process, Role, Term, Weight, family};
use crate::sky::Direction;
use crate::timing::Arrival;
use crate::{Error, Name, Result};

/// Everything that the noise files say of one pulsar.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct NoiseModel {
    pub(crate) pulsar: Name,
    /// A TOA has the first white term that takes it, and every other term that does.
    pub(crate) terms: Vec<Term>,
    pub(crate) remarks: Remarks,
}

/// What a user should be told of a pulsar's keys.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Remarks {
    /// The family and the key of those that no model here uses.
    pub(crate) unused: Vec<(String, String)>,
    /// Those that serve some backends alone: their TOAs, what they call those, and the key.
    pub(crate) of_backends: Vec<(Selection, Name, String)>,
    /// Whether the TOA errors already hold the white noise, and the keys left out for that.
    pub(crate) averaged: bool,
    pub(crate) in_errors: Vec<String>,
    /// EQUADs that one of another convention overrode.
    pub(crate) replaced: Vec<String>,
    /// Keys of the whole pulsar that some backend has its own value for.
    pub(crate) shadowed: Vec<String>,
    /// Those whose negative γ was taken by its size.
    pub(crate) negative_gammas: Vec<String>,
    /// Power laws that two files of events give differently, in words.
    pub(crate) rivals: Vec<String>,
    /// The processes whose count of pairs nothing gives.
    pub(crate) uncounted: Vec<Name>,
    pub(crate) conventions: BTreeSet<Conventions>,
    /// Where several data sets time it: whose noise it got, in words.
    pub(crate) shared: Option<String>,
}

impl Remarks {
    pub(super) fn leave_out(&mut self, entry: &Entry) {
        let family =
            if entry.rest.is_empty() { "keys that are just a pulsar's name" } else { family(entry.rest) };
        self.unused.push((family.to_owned(), entry.key.to_owned()));
    }
}

impl NoiseModel {
    /// The pairs of a process whose count nothing gives.
    pub(crate) const ASSUMED_PAIRS: usize = 30;

    pub(crate) fn is_empty(&self) -> bool {
        self.terms.is_empty()
    }

    pub(crate) fn whites(&self) -> impl Iterator<Item = (&Term, &White)> + Clone {
        self.terms.iter().filter_map(|term| {
            if let Effect::White(white) = &term.effect { Some((term, white)) } else { None }
        })
    }

    pub(crate) fn processes(&self) -> impl Iterator<Item = (&Term, &Process)> + Clone {
        self.terms.iter().filter_map(|term| {
            if let Effect::Process(process) = &term.effect { Some((term, process)) } else { None }
        })
    }

    pub(crate) fn has_white(&self) -> bool {
        self.terms.iter().any(|term| matches!(term.effect, Effect::White(_) | Effect::Ecorr { .. }))
    }

    pub(crate) fn has_delays(&self) -> bool {
        self.terms.iter().any(|term| matches!(term.effect, Effect::Delay(_)))
    }

    /// The processes of DM noise: one for each data set at most.
    pub(crate) fn dispersion(&self) -> impl Iterator<Item = (&Term, &Process)> {
        self.processes().filter(|(_, process)| matches!(process.role, Role::Dispersion { .. }))
    }

    /// The processes that every TOA of a data set sees by a power of its radio frequency, each with that power.
    pub(crate) fn power_laws(&self) -> impl Iterator<Item = (&Process, f64)> {
        self.processes().filter_map(|(term, process)| match process.weight {
            Weight::Chromatic(index) if term.selection.is_whole() => Some((process, index)),
            _ => None,
        })
    }

    /// One of its processes, where a posterior samples the first pairs of the red noise on the array's frequencies.
    /// EPTA's higher pairs then go on from those.
    pub(crate) fn beside_sampled(&self, process: &Process) -> Process {
        let mut process = *process;
        let is_counted =
            matches!((process.frequencies.span, process.frequencies.count), (Span::Pulsar, Count::Pairs(_)));
        if process.role == Role::Red && is_counted && self.remarks.conventions.contains(&Conventions::Epta) {
            process.frequencies.span = Span::Array;
        }
        process
    }

    /// The white noise of a backend's TOAs. A model that lists some backends must list them all.
    pub(crate) fn white_noise(&self, backend: &str, dataset: &str) -> Result<White> {
        let whites = self.whites().filter(|(term, _)| term.selection.is_in(dataset));
        if let Some((_, white)) = whites.clone().find(|(term, _)| term.selection.backends.hold(backend)) {
            return Ok(*white);
        }
        let (pulsar, known): (_, Vec<_>) =
            (&self.pulsar, whites.map(|(term, _)| term.name.as_str()).collect());
        if known.is_empty() {
            return Ok(White::default());
        }
        let (value, key) = match backend {
            "" => ("missing", format!("{pulsar}_efac")),
            _ => (backend, format!("{pulsar}_{backend}_efac")),
        };
        let fault = format!("but the noise of {pulsar} covers only {}", known.join(", "));
        Err(Error::value("backend", value, &fault, &format!("add `{key}` to a --noise file")))
    }

    /// Refuses a TOA with no radio frequency that a term needs.
    pub(crate) fn check_frequency(&self, toa: &Arrival) -> Result<()> {
        let needs = |term: &&Term| {
            term.needs_frequency()
                && term.selection.is_in(toa.dataset)
                && term.selection.backends.hold(toa.backend)
        };
        let Some(term) = self.terms.iter().take_while(|_| toa.freq_mhz.is_nan()).find(needs) else {
            return Ok(());
        };
        let fault =
            format!("at MJD {}, but {} has chromatic noise: `{}`", toa.mjd, self.pulsar, term.label());
        let help =
            "give every TOA its radio frequency, or leave out the keys of DM, scattering and band noise";
        Err(Error::value("freq_mhz", "missing", &fault, help))
    }

    /// The sum of its delays, for the pulsar at `position`.
    pub(crate) fn delay_s(&self, toa: &Arrival, position: Direction) -> f64 {
        let each = self.terms.iter().map(|term| match &term.effect {
            Effect::Delay(delay) if term.selection.holds(toa) => delay.at_s(toa, position),
            _ => 0.0,
        });
        each.sum()
    }

    /// The keys that give it again, whatever other noise the pulsar comes with.
    pub(crate) fn keys(&self) -> Vec<(String, f64)> {
        let pulsar = &self.pulsar;
        let mut keys: Vec<_> = self.terms.iter().flat_map(|term| term.keys(pulsar)).collect();
        let least = self.terms.iter().find_map(|term| match term.effect {
            Effect::Ecorr { least_toas, .. } => Some(least_toas as f64),
            _ => None,
        });
        keys.push((format!("{pulsar}_{}", super::keys::WHOLE), 1.0));
        keys.extend(least.map(|least| (format!("{pulsar}_ecorr_nmin"), least)));
        keys.extend(
            self.remarks
                .conventions
                .iter()
                .map(|conventions| (format!("{pulsar}_conventions_{conventions}"), 1.0)),
        );
        keys
    }

    /// Whether `backend` has no EFAC of its own or of the whole pulsar's, though others have.
    pub(crate) fn lacks_efac(&self, backend: &str, dataset: &str) -> bool {
        let by_backend =
            |term: &Term| term.selection.is_in(dataset) && term.selection.backends != Backends::All;
        self.whites().any(|(term, white)| by_backend(term) && white.efac.is_some())
            && self.white_noise(backend, dataset).is_ok_and(|white| white.efac.is_none())
    }
}
