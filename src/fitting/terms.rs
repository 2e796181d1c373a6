//! The terms that a fit has: all that the TOAs can feel, and any others that were given.

use std::collections::{BTreeMap, BTreeSet};

use super::timing::Timing;
use crate::Name;
use crate::noise::{
    Backends, Count, Delay, DmUnits, Effect, Frequencies, NoiseModel, PowerLaw, Process, Role, Selection,
    Span, Term, Weight, White,
};
use crate::spectral::Frame;
use crate::time::DAY_S;
use crate::timing::{Arrival, Series};

/// The shortest period of DM and fast noise, and their most pairs.
const FINEST: (f64, usize) = (40.0 * DAY_S, 100);
/// Likewise for the solar wind, which is felt once a year.
const FINEST_WIND: (f64, usize) = (180.0 * DAY_S, 30);
const SCATTERING_PAIRS: usize = 30;
/// TOAs whose ln ν has a weighted deviation under this are in one band.
const ONE_BAND: f64 = 0.01;
/// A process is absorbed if the timing model leaves less than this share of the square of its middle waves.
const ABSORBED: f64 = 2e-3;
/// The solar wind is felt if the stated errors give its density to this many electrons a cm³.
const FELT: f64 = 3.0;
/// The fewest observations at which backends must meet to share an ECORR.
const MEETINGS: usize = 3;

const QUIET: PowerLaw = PowerLaw::new(-16.0, 3.0);

/// The terms of a fit, and why any of the usual ones is not among them.
pub(super) struct Listed {
    pub(super) model: NoiseModel,
    pub(super) left_out: Vec<(String, String)>,
}

pub(super) fn term(name: impl Into<Name>, selection: Selection, effect: Effect) -> Term {
    Term { name: name.into(), selection, effect, origin: "the fit".into() }
}

impl Listed {
    pub(super) fn new(series: &Series, timing: &Timing, given: &NoiseModel, frame: Frame) -> Self {
        let toas = series.arrivals();
        let model = NoiseModel { pulsar: series.name.clone(), terms: white(&toas), ..Default::default() };
        let mut listed = Self { model, left_out: Vec::new() };
        listed.add_processes(series, &toas, timing, frame);
        given.terms.iter().for_each(|term| listed.add_given(term, series, &toas, frame));
        listed
    }

    fn add_processes(&mut self, series: &Series, toas: &[Arrival], timing: &Timing, frame: Frame) {
        let own_s = series.span_s();
        let reaching = |span_s: f64, (period_s, most): (f64, usize)| ((span_s / period_s) as usize).min(most);
        let process = |span_s, first: usize, count, weight, role| {
            let frequencies = Frequencies::harmonics(Span::Seconds(span_s), Count::Pairs(count));
            let frequencies = Frequencies { kept: (first, usize::MAX), ..frequencies };
            (first < count).then_some(Effect::Process(Process { law: QUIET, frequencies, weight, role }))
        };
        let mut add = |name: &str, effect: Option<Effect>| {
            self.model.terms.extend(effect.map(|effect| term(name, Selection::default(), effect)));
        };
        add("red_noise", process(frame.span_s, 0, frame.pairs, Weight::ACHROMATIC, Role::Red));
        add(
            "hf_noise",
            process(
                frame.span_s,
                frame.pairs,
                reaching(frame.span_s, FINEST),
                Weight::ACHROMATIC,
                Role::Other,
            ),
        );

        let mut leave_out = |name: &str, cause: &str| self.left_out.push((name.to_owned(), cause.to_owned()));
        if let Some(cause) = lacks_bands(toas) {
            return ["dm_gp", "chrom_gp", "n_earth", "gp_sw"]
                .into_iter()
                .for_each(|name| leave_out(name, cause));
        }
        // The χ² of a delay, before and after the timing model is fitted to it.
        let fitted = |delay: &dyn Fn(&Arrival) -> f64| {
            let mut delays: Vec<_> = toas.iter().map(delay).collect();
            let before: f64 = delays.iter().zip(toas).map(|(delay, toa)| (delay / toa.error_s).powi(2)).sum();
            (before, timing.remove(&mut delays))
        };
        let is_absorbed = |weight: Weight| {
            let each = [3.0, 4.0, 5.0].map(|cycles| {
                let turns = |toa: &Arrival| cycles * toa.mjd.days_since(toas[0].mjd) * DAY_S / own_s;
                fitted(&|toa| weight.at(toa, series.position) * (std::f64::consts::TAU * turns(toa)).cos())
            });
            each.iter().all(|(before, after)| *after < ABSORBED * before)
        };
        let dispersion = Role::Dispersion { units: DmUnits::Enterprise, in_doubt: false };
        let chromatic = [
            ("dm_gp", reaching(own_s, FINEST), Weight::Chromatic(2.0), dispersion),
            (
                "chrom_gp",
                reaching(own_s, FINEST).min(SCATTERING_PAIRS),
                Weight::Chromatic(4.0),
                Role::Scattering,
            ),
        ];
        let absorbed = "the timing model absorbs it";
        for (name, count, weight, role) in chromatic {
            if is_absorbed(weight) {
                leave_out(name, absorbed)
            } else {
                add(name, process(own_s, 0, count, weight, role))
            }
        }
        let is_felt = fitted(&|toa| FELT * Weight::SolarWind.at(toa, series.position)).1 > 1.0;
        if is_absorbed(Weight::Chromatic(2.0)) || !is_felt {
            let cause = if is_felt { absorbed } else { "the TOAs cannot feel it" };
            return ["n_earth", "gp_sw"].into_iter().for_each(|name| leave_out(name, cause));
        }
        add("gp_sw", process(own_s, 0, reaching(own_s, FINEST_WIND), Weight::SolarWind, Role::Other));
        add("", Some(Effect::Delay(Delay::SolarWind { n_earth: 0.0 })));
    }

    /// Adds `given`, unless it takes no TOA, or one of the terms has its name or does what it does.
    fn add_given(&mut self, given: &Term, series: &Series, toas: &[Arrival], frame: Frame) {
        let label = given.label();
        let is_listed = self.model.terms.iter().any(|term| term.label() == label)
            || self.left_out.iter().any(|(name, _)| *name == label);
        let is_new = match given.effect {
            Effect::White(_) => false,
            Effect::Ecorr { .. } => {
                let groups = shared(&given.selection, toas);
                let mut known =
                    self.model.terms.iter().filter(|term| matches!(term.effect, Effect::Ecorr { .. }));
                given.name.contains("ecorr")
                    && !groups.is_empty()
                    && known.all(|term| shared(&term.selection, toas) != groups)
            }
            Effect::Process(process) => {
                !process.basis(&given.selection, toas, series.position, frame.span_s).grid.pairs.is_empty()
            }
            Effect::Delay(_) => true,
        };
        if is_new && !is_listed && toas.iter().any(|toa| given.selection.holds(toa)) {
            let mut term = given.clone();
            match &mut term.effect {
                Effect::Ecorr { least_toas, .. } => *least_toas = 2,
                Effect::Process(process) => {
                    *process = process.settled(&given.selection, toas, series.position, frame.span_s)
                }
                _ => {}
            }
            self.model.remarks.conventions.extend(term.selection.conventions());
            self.model.terms.push(term);
        }
    }
}

/// Why chromatic noise cannot be told from achromatic, if it cannot.
fn lacks_bands(toas: &[Arrival]) -> Option<&'static str> {
    if toas.iter().any(|toa| toa.freq_mhz.is_nan()) {
        return Some("not every TOA has a radio frequency");
    }
    let mean = |value: &dyn Fn(f64) -> f64| {
        let sum = |value: &dyn Fn(f64) -> f64| {
            toas.iter().map(|toa| value(toa.freq_mhz.min(1e6).ln()) / toa.error_s.powi(2)).sum::<f64>()
        };
        sum(value) / sum(&|_| 1.0)
    };
    let middle = mean(&|log| log);
    (mean(&|log| (log - middle).powi(2)).sqrt() < ONE_BAND)
        .then_some("in one band it cannot be told from red noise")
}

/// The rows of each observation of two TOAs or more that `selection` makes.
fn shared(selection: &Selection, toas: &[Arrival]) -> Vec<Vec<usize>> {
    let mut groups = Vec::new();
    selection.observations(toas, |rows| groups.extend((rows.len() > 1).then(|| rows.to_vec())));
    groups
}

/// EFAC and EQUAD for each backend, ECORR for each with simultaneous TOAs, and ECORR across those that observe at once.
fn white(toas: &[Arrival]) -> Vec<Term> {
    let backends: BTreeSet<_> = toas.iter().map(|toa| toa.backend).collect();
    let own = |backend: &str| Selection::from(Backends::Exactly(backend.into()));
    let white = Effect::White(White { efac: Some(1.0), log10_t2equad: Some(-8.0), log10_tnequad: None });
    let ecorr = Effect::Ecorr { log10_s: -7.0, least_toas: 2 };
    let mut terms: Vec<_> = backends.iter().map(|backend| term(*backend, own(backend), white)).collect();
    let simultaneous = backends.iter().filter(|backend| !shared(&own(backend), toas).is_empty());
    terms.extend(simultaneous.map(|backend| term(*backend, own(backend), ecorr)));

    let mut meetings = BTreeMap::<_, usize>::new();
    for rows in shared(&Selection::default(), toas) {
        // A key joins its backends with this sign.
        let met: BTreeSet<_> = rows
            .iter()
            .map(|row| toas[*row].backend)
            .filter(|name| !name.is_empty() && !name.contains('+'))
            .collect();
        for pair in met.iter().flat_map(|a| met.iter().filter(move |b| a < *b).map(move |b| (*a, *b))) {
            *meetings.entry(pair).or_default() += 1;
        }
    }
    let mut sets: Vec<BTreeSet<&str>> = Vec::new();
    for ((a, b), _) in meetings.into_iter().filter(|(_, count)| *count >= MEETINGS) {
        let joined =
            sets.extract_if(.., |set| set.contains(a) || set.contains(b)).flatten().chain([a, b]).collect();
        sets.push(joined);
    }
    sets.sort();
    terms.extend(sets.into_iter().map(|set| {
        let names = Vec::from_iter(set);
        let selection = Backends::Named(names.iter().map(|name| Name::from(*name)).collect()).into();
        term(format!("basis_ecorr_{}", names.join("+")), selection, ecorr)
    }));
    terms
}
