//! All pulsars' rows stacked, with the nuisance harmonics factorised first.

use std::ops::Range;

use faer::{Mat, MatRef};
use rayon::prelude::*;

use super::basis::deviations_s;
use super::linalg::{self, Qr};
use super::{Reduction, Statistics};
use crate::noise::{FIDUCIAL, PowerLaw};
use crate::{Error, ErrorKind, Result};

/// Numbers in one stacked matrix: 2 GB.
const MOST_ENTRIES: usize = 1 << 28;

/// One pulsar's statistics, whitened for Φ.
pub(super) struct WhitenedPulsar {
    /// W⁻¹ = chol(I + RΦRᵀ).
    pub(super) lower: Mat<f64>,
    /// WR.
    pub(super) r: Mat<f64>,
    /// Its place in the stack.
    pub(super) rows: Range<usize>,
    /// The harmonics at its position, nuisance first.
    pub(super) y: Vec<f64>,
}

/// The rows [y ⊗ WR] of every pulsar, and under them those of the nuisance's prior.
pub(super) struct Joint {
    pub(super) members: Vec<WhitenedPulsar>,
    /// Wx, and zeros on the prior's rows.
    pub(super) data: Vec<f64>,
    /// The QR of the nuisance columns, whose rank is full.
    pub(super) nuisance: Qr,
    /// √Φ.
    pub(super) fiducial_s: Vec<f64>,
}

impl Joint {
    pub(super) fn new(pulsars: &[Statistics], reduction: &Reduction) -> Result<Self> {
        Self::whitened_for(FIDUCIAL, pulsars, reduction)
    }

    pub(super) fn whitened_for(
        common: PowerLaw,
        pulsars: &[Statistics],
        reduction: &Reduction,
    ) -> Result<Self> {
        let harmonics = reduction.check()?;
        let (pairs, nulled) = (reduction.pairs(), harmonics.nuisance());
        let informative = pulsars.iter().filter(|pulsar| pulsar.is_informative()).count();
        if informative <= nulled {
            let message = format!(
                "{informative} pulsars are too few to leave anything once {nulled} harmonics are removed"
            );
            return Err(Error::new(ErrorKind::Underdetermined, message)
                .with_help("add pulsars, or choose a smaller --null"));
        }
        let fiducial_s = deviations_s(common, reduction.frequencies, pulsars[0].span_s);
        let whitened: Vec<_> = pulsars.par_iter().map(|pulsar| pulsar.whitened(pairs, &fiducial_s)).collect();
        let (mut members, mut data) = (Vec::new(), Vec::new());
        for (pulsar, outcome) in pulsars.iter().zip(whitened) {
            let (lower, r, x) = outcome?;
            let rows = data.len()..data.len() + x.len();
            members.push(WhitenedPulsar { lower, r, rows, y: harmonics.at(pulsar.position) });
            data.extend(x);
        }
        let (prior, columns) = (data.len(), nulled * 2 * pairs);
        data.resize(prior + columns, 0.0);
        let mut stacked = kronecker(&members, data.len(), (nulled, pairs), |_, member, k| member.y[k])?;
        (0..columns).for_each(|k| stacked[(prior + k, k)] = 1e6 / reduction.null_scale_us);
        let nuisance = Qr::new(stacked);
        if nuisance.rank < columns {
            let (fault, help) = ("which is lost in rounding beside TOA errors this small", "lower it");
            return Err(Error::value("--null-scale-us", reduction.null_scale_us, fault, help));
        }
        Ok(Self { members, data, nuisance, fiducial_s })
    }
}

/// [pattern ⊗ WR] for some patterns and the first pairs, in a matrix of `rows` rows.
///
/// `pattern` is given a pulsar's number, the pulsar, and the pattern's number.
pub(super) fn kronecker(
    members: &[WhitenedPulsar],
    rows: usize,
    (patterns, pairs): (usize, usize),
    pattern: impl Fn(usize, &WhitenedPulsar, usize) -> f64,
) -> Result<Mat<f64>> {
    let width = 2 * pairs;
    if rows.saturating_mul(patterns * width) > MOST_ENTRIES {
        return Err(Error::limit(
            format!("a {rows} × {} matrix is past the limit of {MOST_ENTRIES} numbers", patterns * width),
            "lower --frequencies, --null-frequencies or --lmax",
        ));
    }
    let mut out = Mat::zeros(rows, patterns * width);
    for (place, member) in members.iter().enumerate() {
        let r: MatRef<f64> = member.r.subcols(0, width);
        for k in 0..patterns {
            let block = linalg::scaled(r, &vec![pattern(place, member, k); width]);
            out.get_mut(member.rows.clone(), k * width..(k + 1) * width).copy_from(block);
        }
    }
    Ok(out)
}
