//! All that the posterior needs of an array: each pulsar's S and z, with its red noise left in.

use faer::Mat;

use crate::sky::{Catalogue, Direction};
use crate::time::DAY_S;
use crate::{Error, Name, Result, limits, linalg, word_enum};

/// How far below zero rounding may leave an eigenvalue of S, as a share of the top one.
const ROUNDING: f64 = 1e-10;

/// The least eigenvalue that a factorisation can rely on, likewise.
const MARGIN: f64 = 1e-14;

/// Spans agree to this share: a difference that turns the highest frequency's phase by 10⁻⁵.
const SAME_SPAN: f64 = 1e-8;

word_enum! {
    /// Where the noise in a pulsar's P came from.
    pub(crate) enum NoiseSource as "noise" {
        /// Statistics that do not say.
        #[default]
        Fixed = "fixed",
        Given = "given",
        /// The TOAs' errors alone.
        Errors = "errors",
        Fitted = "fitted",
    }
}

/// S and z under one draw of all a pulsar's noise but the red.
#[derive(Clone, Debug)]
pub(crate) struct NoiseDraw {
    pub(crate) information: Mat<f64>,
    pub(crate) projection: Vec<f64>,
    /// −ln Z, where Z is the likelihood of the pulsar alone, integrated over its red noise.
    pub(crate) log_weight: f64,
    pub(super) lift: f64,
}

/// One pulsar's statistics.
#[derive(Clone, Debug)]
pub(crate) struct SampledPulsar {
    pub(crate) name: Name,
    pub(crate) position: Direction,
    /// S = FᵀP⁻¹F.
    pub(crate) information: Mat<f64>,
    /// z = FᵀP⁻¹r.
    pub(crate) projection: Vec<f64>,
    /// What S needs on its diagonal to be safely positive.
    pub(super) lift: f64,
    pub(crate) noise: NoiseSource,
    /// Where there are any, a posterior uses these in place of that S and z.
    pub(crate) draws: Vec<NoiseDraw>,
}

impl SampledPulsar {
    /// Refuses what no data could have given.
    pub(crate) fn new(
        name: &str,
        position: Direction,
        given: Mat<f64>,
        projection: Vec<f64>,
    ) -> Result<Self> {
        let help = "S must be FᵀP⁻¹F and z must be FᵀP⁻¹r, in seconds and in double precision";
        let refuse = |fault: String| Err(Error::invalid(fault, help));
        let width = projection.len();
        if let Some(j) = projection.iter().position(|value| !value.is_finite()) {
            return refuse(format!("`projection` of {name} is {} at [{j}]", projection[j]));
        }
        let (top, places) = (given.norm_max(), || (0..width).flat_map(|j| (0..width).map(move |k| (j, k))));
        if let Some((j, k)) = places().find(|&place| !given[place].is_finite()) {
            return refuse(format!("`information` of {name} is {} at [{j}, {k}]", given[(j, k)]));
        }
        if let Some((j, k)) = places().find(|&(j, k)| (given[(j, k)] - given[(k, j)]).abs() > 1e-6 * top) {
            let (here, there) = (given[(j, k)], given[(k, j)]);
            return refuse(format!(
                "`information` of {name} is not symmetric: {here:e} at [{j}, {k}], and {there:e} opposite"
            ));
        }
        // One TOA good to a day holds more than the least, and a million good to a picosecond less than the most.
        if top != 0.0 && !(1e-30..=1e30).contains(&top) {
            return refuse(format!("`information` of {name} reaches {top:e} s⁻², which no pulsar's does"));
        }
        let information = Mat::from_fn(width, width, |j, k| 0.5 * (given[(j, k)] + given[(k, j)]));
        let Some((values, vectors)) = linalg::eigen(information.as_ref()) else {
            return refuse(format!("`information` of {name} has no eigenvalues"));
        };
        let (least, top) = (values[0], values[width - 1].max(0.0));
        if least < -ROUNDING * top {
            return refuse(format!(
                "`information` of {name} is not positive: its eigenvalues run from {least:.2e} to {top:.2e}"
            ));
        }
        let turned = linalg::apply(vectors.transpose(), &projection);
        // No signal is 100 s, nor any noise 10⁴σ; and where S is lost in rounding z can only be noise.
        let is_unfounded = |(value, z): (&f64, &f64)| {
            if *value > 1e-12 * top { z.abs() > 100.0 * top + 1e4 * top.sqrt() } else { z * z > 1e-4 * top }
        };
        if values.iter().zip(&turned).any(is_unfounded) {
            return refuse(format!("`projection` of {name} is far larger than its `information` allows"));
        }
        let lift = (MARGIN * top - least).max(0.0);
        Ok(Self {
            name: Name::pulsar(name),
            position,
            information,
            projection,
            lift,
            noise: NoiseSource::Fixed,
            draws: Vec::new(),
        })
    }

    /// Adds a draw of its noise, unless no data could have given it.
    pub(crate) fn add_draw(
        &mut self,
        information: Mat<f64>,
        projection: Vec<f64>,
        log_weight: f64,
    ) -> Result<()> {
        let name = format!("draw {} of {}", self.draws.len(), self.name);
        if !log_weight.is_finite() {
            let help = "give −ln Z, or −inf for a draw that is not there";
            return Err(Error::value(
                &format!("`draw_log_weight` of {name}"),
                log_weight,
                "which is no weight",
                help,
            ));
        }
        // A factorisation settles nearly every one, in a twentieth of the time of the eigenvalues.
        let lift = MARGIN * information.diagonal().column_vector().sum();
        let lifted =
            |lift: f64| &information + Mat::<f64>::identity(projection.len(), projection.len()) * lift;
        let is_sound = |lower: Mat<f64>| {
            let mut whitened = projection.clone();
            linalg::solve_lower(lower.as_ref(), linalg::column_mut(&mut whitened));
            linalg::dot(&whitened, &whitened) < 1e8 && information == information.transpose() && lift < 1e16
        };
        self.draws.push(if linalg::cholesky(lifted(0.5 * lift)).is_some_and(is_sound) {
            NoiseDraw { information, projection, log_weight, lift }
        } else {
            let Self { information, projection, lift, .. } =
                Self::new(&name, self.position, information, projection)?;
            NoiseDraw { information, projection, log_weight, lift }
        });
        Ok(())
    }

    pub(crate) fn is_informative(&self) -> bool {
        self.information.norm_max() > 0.0
    }
}

/// The statistics of an array, or of part of one.
#[derive(Clone, Debug)]
pub(crate) struct ArrayStatistics {
    pub(crate) pulsars: Vec<SampledPulsar>,
    /// Where the span starts.
    pub(crate) start_mjd: f64,
    /// The last TOA, where it is known.
    pub(crate) end_mjd: Option<f64>,
    /// T: F holds the sines and cosines at k/T.
    pub(crate) span_s: f64,
    /// What their making warned of.
    pub(crate) warnings: Vec<String>,
    /// The units that DM noise was taken in, if there was any.
    pub(crate) dm_units: Option<String>,
}

impl ArrayStatistics {
    /// How many sine-cosine pairs they are on.
    pub(crate) fn components(&self) -> usize {
        self.pulsars.first().map_or(0, |pulsar| pulsar.projection.len() / 2)
    }

    /// How many pulsars hold any information.
    pub(crate) fn informative(&self) -> usize {
        self.pulsars.iter().filter(|pulsar| pulsar.is_informative()).count()
    }

    /// The most draws of its noise that any pulsar has.
    pub(crate) fn noise_draws(&self) -> usize {
        self.pulsars.iter().map(|pulsar| pulsar.draws.len()).max().unwrap_or_default()
    }

    pub(crate) fn frequencies_hz(&self) -> Vec<f64> {
        (1..=self.components()).map(|k| k as f64 / self.span_s).collect()
    }

    /// Refuses a span that cannot be meant, or that ends before the data do.
    pub(crate) fn check_span(&self) -> Result<()> {
        if !(DAY_S..=1e5 * DAY_S).contains(&self.span_s) {
            let help = "give the whole array's span, in seconds";
            return Err(Error::value("span_s", self.span_s, "which is not the span of an array", help));
        }
        if !(1e4..=1e5).contains(&self.start_mjd) {
            let help = "give the date of the whole array's first TOA";
            return Err(Error::value(
                "start_mjd",
                self.start_mjd,
                "which is not an MJD of pulsar timing",
                help,
            ));
        }
        match self.end_mjd.filter(|end| *end > self.start_mjd + self.span_s / DAY_S + 1.0) {
            Some(end) => Err(Error::value(
                "span_s",
                self.span_s,
                &format!("but the TOAs run from MJD {:.1} to {end:.1}", self.start_mjd),
                "make the statistics with the whole array's --span-s",
            )),
            None => Ok(()),
        }
    }

    pub(crate) fn has_span(&self, span_s: f64) -> bool {
        (self.span_s / span_s - 1.0).abs() <= SAME_SPAN
    }

    /// Joins parts that were made apart on the same frequencies, each with the name of its file. Pulsars are put in
    /// the order of their names.
    pub(crate) fn join(mut parts: Vec<(String, Self)>) -> Result<Self> {
        parts.sort_by(|a, b| a.1.span_s.total_cmp(&b.1.span_s));
        let Some((_, first)) = parts.first() else {
            return Err(Error::invalid("no pulsar is left", "check --only and --exclude"));
        };
        let mut whole = Self { pulsars: Vec::new(), warnings: Vec::new(), dm_units: None, ..*first };
        let mut pulsars = Vec::new();
        for (file, part) in &parts {
            whole.start_mjd = whole.start_mjd.min(part.start_mjd);
            whole.end_mjd = whole.end_mjd.into_iter().chain(part.end_mjd).reduce(f64::max);
            whole.warnings.extend(part.warnings.iter().cloned());
            pulsars.extend(part.pulsars.iter().map(|pulsar| (pulsar, file)));
        }
        whole.check_span()?;
        whole.warnings.sort();
        whole.warnings.dedup();
        whole.take_dm_units(&parts);
        pulsars.sort_by_key(|(pulsar, file)| (&pulsar.name, *file));
        limits::check_pulsars(pulsars.len(), pulsars.last().map_or("", |(pulsar, _)| &pulsar.name))?;
        let catalogue = Catalogue::default();
        let keys: Vec<_> = pulsars.iter().map(|(pulsar, _)| catalogue.key(&pulsar.name)).collect();
        for (place, (pulsar, file)) in pulsars.iter().enumerate() {
            let is_twin =
                |other: &usize| keys[*other] == keys[place] || is_renamed(pulsars[*other].0, pulsar);
            if let Some((twin, other)) = (0..place).find(is_twin).map(|other| pulsars[other]) {
                let (name, twin) = (&pulsar.name, &twin.name);
                let message =
                    format!("one pulsar is given twice: as {twin} in {other}, and as {name} in {file}");
                let help = "give it once; to combine two sets of its TOAs, make statistics of both together";
                return Err(Error::invalid(message, help));
            }
        }
        whole.pulsars = pulsars.into_iter().map(|(pulsar, _)| pulsar.clone()).collect();
        Ok(whole)
    }

    fn take_dm_units(&mut self, parts: &[(String, Self)]) {
        let mut stated = parts.iter().filter_map(|(file, part)| Some((file, part.dm_units.as_ref()?)));
        let Some((origin, units)) = stated.next() else { return };
        match stated.find(|(_, other)| *other != units) {
            None => self.dm_units = Some(units.clone()),
            Some((file, other)) => self.warnings.push(format!(
                "DM noise was taken in {units}'s units for {origin}, but in {other}'s for {file}; if they are of \
                 one release, make both with the same --dm-units"
            )),
        }
    }
}

/// Whether a B name and a J name are at one place, the first perhaps in B1950 coordinates, and in no cluster.
fn is_renamed(old: &SampledPulsar, new: &SampledPulsar) -> bool {
    let is_plain = |pulsar: &SampledPulsar, letter| {
        pulsar.name.starts_with(letter) && !pulsar.name.ends_with(char::is_alphabetic)
    };
    let places = || [old.position, old.position.b1950_to_j2000()];
    is_plain(old, 'B') && is_plain(new, 'J') && places().iter().any(|place| place.agrees_with(new.position))
}
