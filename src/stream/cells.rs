//! Records as named values: the one definition behind CSV, Parquet, JSON and Python's columns.

use std::borrow::Cow;

use serde::ser::{Serialize, SerializeMap, Serializer};

use super::{ArrayRecord, Change, EpochRecord, Member, Record, Status};
use crate::coupling::{Coupling, Estimate, Harmonics, Metrics};
use crate::steps::{Cause, Outlier, Step, Surprise};
use crate::time::Mjd;

/// One value of a table. `None` is a value that does not exist.
#[derive(Clone, Debug, PartialEq, serde::Serialize)]
#[serde(untagged)]
pub(crate) enum Cell {
    Integer(i64),
    Number(Option<f64>),
    Text(Option<String>),
}

impl Cell {
    pub(crate) fn integer(&self) -> Option<i64> {
        if let Self::Integer(value) = self { Some(*value) } else { None }
    }

    pub(crate) fn number(&self) -> Option<f64> {
        if let Self::Number(value) = self { *value } else { None }
    }

    pub(crate) fn text(&self) -> Option<&str> {
        if let Self::Text(text) = self { text.as_deref() } else { None }
    }
}

/// One row of a table, with its column names.
#[derive(Clone, Debug, Default)]
pub(crate) struct Cells(pub(crate) Vec<(Cow<'static, str>, Cell)>);

impl Cells {
    pub(crate) fn integer(&mut self, name: &'static str, value: impl TryInto<i64>) {
        self.0.push((name.into(), Cell::Integer(value.try_into().unwrap_or(i64::MAX))));
    }

    pub(crate) fn number(&mut self, name: impl Into<Cow<'static, str>>, value: impl Into<Option<f64>>) {
        self.0.push((name.into(), Cell::Number(value.into().filter(|value| value.is_finite()))));
    }

    pub(crate) fn text(&mut self, name: &'static str, value: Option<impl ToString>) {
        self.0.push((name.into(), Cell::Text(value.map(|value| value.to_string()))));
    }

    pub(crate) fn metrics(&mut self, metrics: &Metrics) {
        self.number("effective_pulsars", metrics.effective_pulsars);
        self.number("condition_number", metrics.condition_number);
        self.number("min_eigenvalue", metrics.min_eigenvalue);
        self.number("max_coupling", metrics.max_coupling);
        self.text("max_coupling_pair", metrics.max_coupling_pair.map(|(n, q)| format!("{n} {q}")));
        self.number("signal_retained", metrics.signal_retained);
        self.number("worst_overlap", metrics.worst_overlap);
        self.number("clock_leak", metrics.clock_leak);
        self.number("ephemeris_leak", metrics.ephemeris_leak);
    }

    /// The values, and then their errors.
    fn estimates(&mut self, stems: &[impl AsRef<str>], unit: &str, estimates: Option<&[Estimate]>) {
        for (suffix, is_error) in [("", false), ("_error", true)] {
            for (place, stem) in stems.iter().enumerate() {
                let estimate = estimates.and_then(|estimates| estimates.get(place));
                let value = estimate.map(|estimate| if is_error { estimate.error } else { estimate.value });
                self.number(format!("{}{suffix}_{unit}", stem.as_ref()), value);
            }
        }
    }
}

impl EpochRecord {
    /// A record with no values, which gives a table its columns before it has rows.
    pub(crate) fn blank(harmonics: Harmonics) -> Self {
        Self {
            epoch: 0,
            start_mjd: Mjd::from_ns(0),
            end_mjd: Mjd::from_ns(0),
            status: Status::Empty,
            harmonics,
            observations: Vec::new(),
            coupling: None,
            metrics: Metrics::default(),
            timing_leak_days: None,
            cleaned: None,
            members: Vec::new(),
            array_metrics: Metrics::default(),
            drift: None,
            mover: None,
            steps: Vec::new(),
            clock_step_s: None,
            provisional_steps: Vec::new(),
            outliers: Vec::new(),
            wander: Vec::new(),
            unwatched: Vec::new(),
        }
    }

    /// Its row of `epochs.csv`.
    pub(crate) fn cells(&self) -> Cells {
        let mut row = Cells::default();
        row.integer("epoch", self.epoch);
        row.number("start_mjd", self.start_mjd.days());
        row.text("status", Some(self.status));
        row.integer("pulsars", self.observations.len());
        row.integer("toas", self.observations.iter().map(|seen| seen.toas).sum::<u64>());
        row.metrics(&self.metrics);
        row.number("timing_leak_days", self.timing_leak_days);
        let cleaned = self.cleaned.as_ref();
        let modes: Vec<_> = (1..=self.harmonics.clean()).map(|mode| format!("mode_{mode}")).collect();
        row.estimates(&modes, "s", cleaned.map(|cleaned| &cleaned.modes[..]));
        let quadrupole = ["a2_m2", "a2_m1", "a2_0", "a2_p1", "a2_p2"];
        row.estimates(&quadrupole, "s", cleaned.map(|cleaned| &cleaned.quadrupole_s[..]));
        row.estimates(&["clock"], "s", cleaned.map(|cleaned| std::slice::from_ref(&cleaned.clock_s)));
        let ephemeris = ["ephemeris_x", "ephemeris_y", "ephemeris_z"];
        row.estimates(&ephemeris, "m", cleaned.map(|cleaned| &cleaned.ephemeris_m[..]));
        row.integer("members", self.members.len());
        row.number("array_condition_number", self.array_metrics.condition_number);
        row.number("array_max_coupling", self.array_metrics.max_coupling);
        row.number("array_signal_retained", self.array_metrics.signal_retained);
        row.number("drift", self.drift);
        row.estimates(&["clock_step"], "s", self.clock_step_s.as_ref().map(std::slice::from_ref));
        row
    }
}

impl Step {
    /// The columns of `steps.csv`, in a row whose values mean nothing.
    pub(crate) fn columns() -> Cells {
        let blank = Self {
            epoch: 0,
            first_epoch: 0,
            start_mjd: Mjd::from_ns(0),
            cause: Cause::Clock,
            also: Vec::new(),
            step_s: Estimate { value: 0.0, error: 0.0 },
            ephemeris_m: None,
            sigma: 0.0,
            onset_mjd: [0.0; 2],
            surprises: Vec::new(),
        };
        blank.cells()
    }

    /// Its row of `steps.csv`.
    pub(crate) fn cells(&self) -> Cells {
        let mut row = Cells::default();
        row.integer("epoch", self.epoch);
        row.number("start_mjd", self.start_mjd.days());
        row.text("kind", Some(self.cause.kind()));
        row.text("name", Some(self.cause.name().map_or("", |name| name)));
        row.number("step_s", self.step_s.value);
        row.number("error_s", self.step_s.error);
        row.number("sigma", self.sigma);
        row.text("also", Some(self.also.iter().map(Cause::token).collect::<Vec<_>>().join(" ")));
        row.text("source", self.cause.source());
        row.number("after_mjd", self.onset_mjd[0]);
        row.number("before_mjd", self.onset_mjd[1]);
        for (place, axis) in ["x", "y", "z"].into_iter().enumerate() {
            row.number(format!("ephemeris_{axis}_m"), self.ephemeris_m.map(|vector| vector[place]));
        }
        row.integer("first_epoch", self.first_epoch);
        row
    }
}

impl Outlier {
    /// The columns of `outliers.csv`, in a row whose values mean nothing.
    pub(crate) fn columns() -> Cells {
        let (pulsar, source, backend, mjd, surprise_s, error_s, expected_s) = Default::default();
        let surprise = Surprise { pulsar, source, backend, mjd, surprise_s, error_s, expected_s };
        Self { epoch: 0, surprise }.cells()
    }

    /// Its row of `outliers.csv`.
    pub(crate) fn cells(&self) -> Cells {
        let (mut row, one) = (Cells::default(), &self.surprise);
        row.integer("epoch", self.epoch);
        row.text("pulsar", Some(&one.pulsar));
        row.text("source", one.source.as_ref());
        row.text("backend", one.backend.as_ref());
        row.number("mjd", one.mjd);
        row.number("surprise_s", one.surprise_s);
        row.number("error_s", one.error_s);
        row.number("sigma", one.surprise_s / one.error_s);
        row
    }
}

impl Serialize for Cells {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|(name, cell)| (name, cell)))
    }
}

impl Serialize for Step {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        self.cells().0.iter().try_for_each(|(name, cell)| map.serialize_entry(name, cell))?;
        map.serialize_entry("message", &self.to_string())?;
        map.serialize_entry("surprises", &self.surprises)?;
        map.end()
    }
}

impl ArrayRecord {
    /// A record with no values, which gives a table its columns before it has rows.
    pub(crate) fn blank(harmonics: Harmonics) -> Self {
        Self {
            mjd: Mjd::from_ns(0),
            change: Change::Join,
            pulsar: Default::default(),
            harmonics,
            members: Vec::new(),
            coupling: None,
            metrics: Metrics::default(),
            drift: None,
            basis_rotation_deg: None,
            metrics_before: Metrics::default(),
        }
    }

    /// Its row of `array.csv`.
    pub(crate) fn cells(&self) -> Cells {
        let mut row = Cells::default();
        row.number("mjd", self.mjd.days());
        row.text("change", Some(self.change));
        row.text("pulsar", Some(&self.pulsar));
        row.integer("members", self.members.len());
        row.metrics(&self.metrics);
        row.number("drift", self.drift);
        row.number("basis_rotation_deg", self.basis_rotation_deg);
        row.number("condition_number_before", self.metrics_before.condition_number);
        row.number("max_coupling_before", self.metrics_before.max_coupling);
        row.number("signal_retained_before", self.metrics_before.signal_retained);
        row.number("signal_retained_effect", self.signal_retained_effect());
        row
    }
}

impl Record {
    pub(crate) fn cells(&self) -> Cells {
        match self {
            Self::Epoch(epoch) => epoch.cells(),
            Self::Array(array) => array.cells(),
        }
    }
}

impl Serialize for Record {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("type", if matches!(self, Self::Epoch(_)) { "epoch" } else { "array" })?;
        for (name, cell) in &self.cells().0 {
            map.serialize_entry(name, cell)?;
        }
        match self {
            Self::Array(array) => {
                serialize_sky(&mut map, array.members.iter(), &array.harmonics, array.coupling.as_ref())?;
            }
            Self::Epoch(epoch) => {
                let seen = || epoch.observations.iter();
                map.serialize_entry("end_mjd", &epoch.end_mjd.days())?;
                serialize_sky(
                    &mut map,
                    seen().map(|seen| &seen.member),
                    &epoch.harmonics,
                    epoch.coupling.as_ref(),
                )?;
                map.serialize_entry("toa_counts", &seen().map(|seen| seen.toas).collect::<Vec<_>>())?;
                map.serialize_entry("residuals_s", &seen().map(|seen| seen.residual_s).collect::<Vec<_>>())?;
                map.serialize_entry("errors_s", &seen().map(|seen| seen.error_s).collect::<Vec<_>>())?;
                let covariance = epoch.cleaned.as_ref().map(|cleaned| &cleaned.covariance_s2);
                map.serialize_entry("covariance_s2", &covariance)?;
                let weights: Vec<_> = epoch.members.iter().map(|member| member.weight).collect();
                map.serialize_entry("member_weights", &weights)?;
                let mover = epoch.mover.as_ref();
                let own = mover.and_then(|mover| seen().find(|seen| seen.member.name == mover.pulsar));
                map.serialize_entry("weight_mover", &mover.map(|mover| &mover.pulsar))?;
                map.serialize_entry("weight_mover_share_before", &mover.map(|mover| mover.share_before))?;
                map.serialize_entry("weight_mover_share", &mover.map(|mover| mover.share))?;
                map.serialize_entry("weight_mover_error_s", &own.map(|seen| seen.error_s))?;
                map.serialize_entry("steps", &epoch.steps)?;
                map.serialize_entry("provisional_steps", &epoch.provisional_steps)?;
                map.serialize_entry(
                    "outliers",
                    &epoch.outliers.iter().map(Outlier::cells).collect::<Vec<_>>(),
                )?;
                map.serialize_entry("wander", &epoch.wander.iter().map(Cause::kind).collect::<Vec<_>>())?;
                map.serialize_entry("unwatched", &epoch.unwatched)?;
                map.serialize_entry("blind", &epoch.is_blind())?;
            }
        }
        map.end()
    }
}

fn serialize_sky<'a, M: SerializeMap>(
    map: &mut M,
    members: impl Iterator<Item = &'a Member> + Clone,
    harmonics: &Harmonics,
    coupling: Option<&Coupling>,
) -> Result<(), M::Error> {
    let (longitudes, latitudes): (Vec<_>, Vec<_>) =
        members.clone().map(|member| member.position.ecliptic_deg()).unzip();
    let labels: Vec<_> = harmonics.labels().iter().map(|harmonic| (harmonic.l, harmonic.m)).collect();
    let basis = coupling.and_then(|coupling| coupling.basis().ok());
    map.serialize_entry("names", &members.clone().map(|member| &member.name).collect::<Vec<_>>())?;
    map.serialize_entry("weights", &members.map(|member| member.weight).collect::<Vec<_>>())?;
    map.serialize_entry("elong_deg", &longitudes)?;
    map.serialize_entry("elat_deg", &latitudes)?;
    map.serialize_entry("harmonics", &labels)?;
    map.serialize_entry("nuisance", &harmonics.nuisance())?;
    map.serialize_entry("eigenvalues", &coupling.map(Coupling::eigenvalues))?;
    map.serialize_entry("K", &coupling.map(Coupling::matrix))?;
    map.serialize_entry("L", &basis.map(|basis| basis.cholesky()))?;
    map.serialize_entry("y_prime", &basis.map(|basis| basis.coefficients()))
}
