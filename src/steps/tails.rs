//! A χ² of three degrees of freedom, as a Gaussian significance.

/// A χ² below this is about 1σ or less, and counts as none.
const NEGLIGIBLE: f64 = 4.0;

/// The square of the z at which a Gaussian's two tails hold as much as the tail beyond `chi_squared`.
///
/// With M the Mills ratio and r² the χ², the tails are 2φ(z)·M(z) and 2φ(r)·(M(r) + r). Neither is formed, since
/// both underflow past 38σ.
pub(super) fn sigma_squared_of_three(chi_squared: f64) -> f64 {
    if chi_squared < NEGLIGIBLE {
        return 0.0;
    }
    let root = chi_squared.sqrt();
    let beyond = mills_ratio(root) + root;
    (0..12).fold(chi_squared, |square, _| chi_squared + 2.0 * (mills_ratio(square.sqrt()) / beyond).ln())
}

/// A Gaussian's tail over its density, by Laplace's continued fraction.
fn mills_ratio(z: f64) -> f64 {
    (1..=40).rev().fold(z, |rest, k| z + f64::from(k) / rest).recip()
}
