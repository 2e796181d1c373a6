//! The reduction: an array's statistics become a few numbers free of clock and ephemeris errors.

use faer::prelude::*;
use ndarray::{Array2, Array3};

use super::joint::{Joint, kronecker};
use super::linalg::{self, Qr, in_panels};
use super::{Degree, Reduction, Statistics};
use crate::coupling::{Coupling, Harmonics};
use crate::sky::hellings_downs;
use crate::{Error, Name, Result};

/// The clean modes d, whose covariance is C = noise + Σ φ(f)·signal\[f\].
#[derive(Clone, Debug, PartialEq)]
pub struct Modes {
    pub(crate) data: Vec<f64>,
    pub(crate) noise: Array2<f64>,
    /// By pulsar, mode and coefficient, with each frequency's sine before its cosine.
    pub(crate) response: Array3<f64>,
    pub(crate) correlation: Array2<f64>,
    pub(crate) frequencies_hz: Vec<f64>,
    pub(crate) span_s: f64,
    pub(crate) pulsars: Vec<Name>,
    pub(crate) reduction: Reduction,
    /// The number of modes, less the share of them that only the nuisance's prior fills.
    pub(crate) degrees_of_freedom: f64,
}

impl Modes {
    /// Combines pulsars whose statistics share one span. Their order does not matter.
    pub(crate) fn combine(pulsars: &mut [Statistics], reduction: &Reduction) -> Result<Self> {
        let harmonics = reduction.check()?;
        pulsars.sort_by(|a, b| a.name.cmp(&b.name));
        check_pulsars(pulsars, reduction, harmonics)?;
        let joint = Joint::new(pulsars, reduction)?;
        let mut q = clean_columns(&joint, reduction, harmonics)?;
        let (count, kept, span_s) = (q.ncols(), 2 * reduction.frequencies, pulsars[0].span_s);
        let data = linalg::apply(q.transpose(), &joint.data);
        let prior_share = q.get(q.nrows() - joint.nuisance.rank.., ..).squared_norm_l2();
        let mut response = Array3::zeros((pulsars.len(), count, kept));
        for (member, mut response) in joint.members.iter().zip(response.outer_iter_mut()) {
            let rows = q.get_mut(member.rows.clone(), ..);
            let own = linalg::product(rows.rb().transpose(), member.r.subcols(0, kept));
            response.indexed_iter_mut().for_each(|(place, value)| *value = own[place]);
            // With WᵢᵀQᵢ in place of each Qᵢ, the noise is one product.
            linalg::solve_upper(member.lower.transpose(), rows);
        }
        let noise = linalg::gram(q.transpose());
        let correlation = |(a, b): (usize, usize)| {
            if a == b { 1.0 } else { hellings_downs(pulsars[a].position.dot(pulsars[b].position)) }
        };
        Ok(Self {
            data,
            noise: Array2::from_shape_fn((count, count), |place| noise[place]),
            response,
            correlation: Array2::from_shape_fn((pulsars.len(), pulsars.len()), correlation),
            frequencies_hz: (1..=reduction.frequencies).map(|k| k as f64 / span_s).collect(),
            span_s,
            pulsars: pulsars.iter().map(|pulsar| pulsar.name.clone()).collect(),
            reduction: *reduction,
            degrees_of_freedom: count as f64 - prior_share,
        })
    }

    /// The modes d.
    pub fn data(&self) -> &[f64] {
        &self.data
    }

    /// The kept frequencies k/T.
    pub fn frequencies_hz(&self) -> &[f64] {
        &self.frequencies_hz
    }

    /// T, the array's span.
    pub fn span_s(&self) -> f64 {
        self.span_s
    }

    /// The pulsars, in the order of their names.
    pub fn pulsars(&self) -> &[Name] {
        &self.pulsars
    }

    /// The settings that made the modes.
    pub fn reduction(&self) -> &Reduction {
        &self.reduction
    }
}

fn check_pulsars(pulsars: &[Statistics], reduction: &Reduction, harmonics: Harmonics) -> Result<()> {
    for pair in pulsars.windows(2) {
        let [a, b] = [&pair[0], &pair[1]];
        if a.name == b.name {
            let message = format!("the statistics of {} are given twice", a.name);
            return Err(Error::invalid(message, "compute each pulsar's once, from all of its TOAs"));
        }
        if a.span_s != b.span_s {
            let fault = format!("for {}, but {} for {}", a.name, b.span_s, b.name);
            return Err(Error::value("span_s", a.span_s, &fault, "give every pulsar the whole array's span"));
        }
    }
    if let Some(short) = pulsars.iter().find(|pulsar| pulsar.pairs < reduction.pairs()) {
        let message = format!("the statistics of {} hold {} frequencies", short.name, short.pairs);
        return Err(Error::invalid(message, format!("compute them with {}", reduction.pairs())));
    }
    if reduction.lmax != Degree::All {
        let informative = pulsars.iter().filter(|pulsar| pulsar.is_informative());
        let sky: Vec<_> = informative.map(|pulsar| (pulsar.position, 1.0)).collect();
        Coupling::new(&sky, &harmonics)?.basis().map_err(|error| {
            let help = format!(
                "{}; --lmax all needs only {}",
                error.help().unwrap_or_default(),
                harmonics.nuisance() + 1
            );
            error.with_help(help)
        })?;
    }
    Ok(())
}

/// The columns of Q that follow the nuisance's, with the signs that make R's diagonal positive.
fn clean_columns(joint: &Joint, reduction: &Reduction, harmonics: Harmonics) -> Result<Mat<f64>> {
    let (members, rows, nulled) = (&joint.members, joint.data.len(), joint.nuisance.rank);
    let mut others = match reduction.lmax {
        Degree::All => kronecker(members, rows, (members.len(), reduction.frequencies), |pulsar, _, k| {
            f64::from(pulsar == k)
        }),
        Degree::Up(_) => {
            kronecker(members, rows, (harmonics.clean(), reduction.frequencies), |_, member, k| {
                member.y[harmonics.nuisance() + k]
            })
        }
    }?;
    in_panels(&mut others, &|panel| joint.nuisance.rotate(panel));
    let clean = Qr::new(others.get(nulled.., ..).to_owned());
    let (r, count) = (clean.r(), others.ncols().min(rows - nulled));
    drop(others);
    let mut q = Mat::zeros(rows, count);
    (0..count).for_each(|k| q[(nulled + k, k)] = if k < r.nrows() { r[(k, k)].signum() } else { 1.0 });
    in_panels(&mut q, &|mut panel| {
        clean.unrotate(panel.rb_mut().get_mut(nulled.., ..));
        joint.nuisance.unrotate(panel);
    });
    Ok(q)
}
