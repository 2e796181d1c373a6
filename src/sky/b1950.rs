//! Positions left in B1950.
//!
//! enterprise precesses an ecliptic position to 1950 whenever the pulsar's name has a `B` in it, as
//! B1855+09 and J1748-2021B have. That moves it by up to 0.7°.

use super::Direction;

/// The J2000 place of `pulsar`, if its name shows that `stated` is its B1950 one.
pub(crate) fn j2000_if_b1950(pulsar: &str, stated: Direction) -> Option<Direction> {
    let corrected = stated.b1950_to_j2000();
    let fits = |place: Direction, slack: f64| {
        let named = if pulsar.starts_with('B') { place.j2000_to_b1950() } else { place };
        Some(steps_from_name(pulsar, named)? <= slack)
    };
    // Names were cut from early positions, so a place just outside one may still be right.
    (pulsar.contains('B') && fits(corrected, 0.1)? && !fits(stated, 1.0)?).then_some(corrected)
}

/// How far `place` is outside what the name spells, in its last digits: minutes of time, and degrees or arcminutes.
fn steps_from_name(name: &str, place: Direction) -> Option<f64> {
    let pair = |at: usize| name.get(at..at + 2)?.parse::<u8>().ok().map(f64::from);
    let sign = match name.as_bytes().get(5)? {
        b'+' => 1.0,
        b'-' => -1.0,
        _ => return None,
    };
    let (ra_deg, dec_deg) = place.equatorial_deg();
    let around = (4.0 * ra_deg - 60.0 * pair(1)? - pair(3)? + 720.0).rem_euclid(1440.0) - 720.0;
    let degrees = sign * dec_deg - pair(6)?;
    let up = pair(8).map_or(degrees, |arcminutes| 60.0 * degrees - arcminutes);
    Some((around - 0.5).abs().max((up - 0.5).abs()) - 0.5)
}
