//! Numbers and cells, read a word at a time. Anything unusual gives `None`, or stops short of the cell's end.

const TENS: [u64; 9] = [1, 10, 100, 1_000, 10_000, 100_000, 1_000_000, 10_000_000, 100_000_000];

/// The most digits that a `u64` always holds.
const DIGITS: usize = 19;

/// The powers of five that a `u64` holds.
const FIVES: [u64; 28] = {
    let mut fives = [1; 28];
    let mut power = 1;
    while power < fives.len() {
        fives[power] = 5 * fives[power - 1];
        power += 1;
    }
    fives
};

/// 2¹²⁶ over each of those, once that is shifted up to fill a `u64`.
const RECIPROCALS: [u64; FIVES.len()] = {
    let mut reciprocals = FIVES;
    let mut power = 0;
    while power < FIVES.len() {
        reciprocals[power] = ((1u128 << 126) / (FIVES[power] << FIVES[power].leading_zeros()) as u128) as u64;
        power += 1;
    }
    reciprocals
};

const fn each_byte(byte: u8) -> u64 {
    u64::from_le_bytes([byte; 8])
}

/// The text from a cell's start on. Its fixed size spares every read a check.
pub(super) type Window = [u8; 48];

#[inline(always)]
fn word(text: &Window, at: usize) -> u64 {
    u64::from_le_bytes(std::array::from_fn(|place| text[at + place]))
}

/// The top bit of each byte of `word` that is no digit, as far as the first.
#[inline(always)]
fn others(word: u64) -> u64 {
    let values = word ^ each_byte(b'0');
    (values.wrapping_add(each_byte(0x76)) | values) & each_byte(0x80)
}

/// The value of the first `count` bytes of `word`, which are up to eight digits.
#[inline(always)]
fn value(word: u64, count: usize) -> u64 {
    // In two steps, since one cannot shift by 64.
    let ones = (word ^ each_byte(b'0')) << (32 - 4 * count) << (32 - 4 * count);
    let pairs = (ones.wrapping_mul(10 << 8 | 1) >> 8) & 0x00ff_00ff_00ff_00ff;
    let fours = (pairs.wrapping_mul(100 << 16 | 1) >> 16) & 0x0000_ffff_0000_ffff;
    fours.wrapping_mul(10_000 << 32 | 1) >> 32
}

/// How many digits start `word`.
#[inline(always)]
fn leading(word: u64) -> usize {
    others(word).trailing_zeros() as usize / 8
}

/// `before` with the digits in `WORDS` words from `at` on appended, and how many. Past [`DIGITS`] in all, it wraps.
///
/// Their count varies from row to row, so past the first word nothing branches on it.
#[inline(always)]
fn digits<const WORDS: usize>(text: &Window, at: usize, before: u64) -> (u64, usize) {
    let (mut sum, mut total, mut count) = (before, 0, 8);
    for place in 0..WORDS {
        let word = word(text, at + 8 * place);
        count = leading(word) * (count / 8);
        (sum, total) = (sum.wrapping_mul(TENS[count]).wrapping_add(value(word, count)), total + count);
        if place == 0 && count < 8 {
            break;
        }
    }
    (sum, total)
}

/// The whole days of an MJD, its fraction's digits and their count, and its length.
#[inline(always)]
pub(super) fn date(text: &Window) -> Option<(u64, u64, usize, usize)> {
    let first = word(text, 0);
    if leading(first) != 5 {
        return None;
    }
    let days = value(first, 5);
    if text[5] != b'.' {
        return Some((days, 0, 0, 5));
    }
    let (fraction, places) = digits::<2>(text, 6, 0);
    Some((days, fraction, places, 6 + places))
}

/// A number times 10^`shift`, correctly rounded, and its length.
#[inline(always)]
pub(super) fn number(text: &Window, shift: i32) -> Option<(f64, usize)> {
    let start = usize::from(text[0] == b'-');
    let (whole, count) = match text[start..] {
        [digit @ b'0'..=b'9', b'.', ..] => (u64::from(digit - b'0'), 1),
        _ => digits::<1>(text, start, 0),
    };
    let point = start + count;
    let (mut mantissa, mut places, mut end) = match text[point] {
        b'.' => {
            let (mantissa, places) = digits::<3>(text, point + 1, whole);
            (mantissa, places, point + 1 + places)
        }
        _ => (whole, 0, point),
    };
    let mut significant = count + places;
    if significant > DIGITS && whole == 0 {
        // Arrow writes 1.3349845526355112e-6 as 0.0000013349845526355112.
        let zeros = (word(text, point + 1) ^ each_byte(b'0')).trailing_zeros() as usize / 8;
        (mantissa, significant) = digits::<3>(text, point + 1 + zeros, 0);
        places = zeros + significant;
        end = point + 1 + places;
    }
    if count == 0 || significant > DIGITS {
        return None;
    }
    let mut power = places as i32 - shift;
    if let [b'e' | b'E', sign @ (b'-' | b'+'), first @ b'0'..=b'9', second, ..] = text[end..] {
        let (size, length) = match second {
            b'0'..=b'9' => (10 * (first - b'0') + (second - b'0'), 4),
            _ => (first - b'0', 3),
        };
        power += if sign == b'-' { i32::from(size) } else { -i32::from(size) };
        end += length;
    }
    let size = over_power_of_ten(mantissa, usize::try_from(power).ok()?)?;
    Some((f64::from_bits(size.to_bits() | (start as u64) << 63), end))
}

/// What the shortest decimal that rounds to `value` gives, times 10^`shift`, without writing it.
///
/// In the decimal unit of which neighbouring floats are 1 to 10 apart, that decimal is the one multiple of ten that rounds to
/// `value` if there is any, and else the nearest integer: the idea of Giulietti's Schubfach algorithm.
#[inline(always)]
pub(super) fn shifted(value: f64, shift: i32) -> Option<f64> {
    const HIDDEN: u64 = 1 << (f64::MANTISSA_DIGITS - 1);
    let (bits, sign) = (value.abs().to_bits(), value.to_bits() & 1 << 63);
    // The float is `mantissa` / 2^`twos`, and the unit is 10^−`places`.
    let (mantissa, twos) = (bits % HIDDEN + HIDDEN, 1074u32.checked_sub((bits / HIDDEN) as u32)? + 1);
    let places = ((twos * 315_653) >> 20) + 1;
    let (fives, point) = (*FIVES[..26].get(places as usize)?, twos - places);
    let (product, one) = (u128::from(mantissa) * u128::from(fives), 1u64 << point);
    let (whole, fraction) = ((product >> point) as u64, product as u64 & (one - 1));
    let below = whole % 10 * one + fraction;
    let (tens, distance) =
        (whole - whole % 10 + 10 * u64::from(below > 5 * one), below.min(10 * one - below));
    // Below a power of two the floats are closer together.
    if 2 * fraction == one || mantissa == HIDDEN && distance != 0 {
        return None;
    }
    let digits =
        std::hint::select_unpredictable(2 * distance < fives, tens, whole + u64::from(2 * fraction > one));
    let size = over_power_of_ten(digits, usize::try_from(places as i32 - shift).ok()?)?;
    Some(f64::from_bits(size.to_bits() | sign))
}

/// `mantissa` / 10^`power`, correctly rounded.
#[inline(always)]
fn over_power_of_ten(mantissa: u64, power: usize) -> Option<f64> {
    let fives = *FIVES.get(power)?;
    let (up, down) = ((mantissa | 1).leading_zeros(), fives.leading_zeros());
    // The quotient is from this up to 2 more, which seldom round apart.
    let least = ((u128::from(mantissa << up) * u128::from(RECIPROCALS[power])) >> 64) as i64;
    let mut quotient = least as f64;
    if quotient != least.wrapping_add(2) as f64 {
        quotient = divided(mantissa << up, fives << down);
    }
    let exponent = down as i32 - up as i32 - 62 - power as i32;
    Some(quotient * f64::from_bits(((1023 + exponent) as u64) << 52))
}

/// 2⁶² × `dividend` / `divisor`. The quotient has over 60 bits, and its last says whether anything remains, so that
/// converting it rounds as the exact ratio would.
#[cold]
fn divided(dividend: u64, divisor: u64) -> f64 {
    let dividend = u128::from(dividend) << 62;
    let quotient = (dividend / u128::from(divisor)) as u64;
    let remains = quotient.wrapping_mul(divisor) != dividend as u64;
    (quotient | u64::from(remains)) as i64 as f64
}

/// Up to 16 bytes of a cell, and how many: fewer means that a separator, quote or line end is next.
#[inline(always)]
pub(super) fn piece(text: &Window, separator: u8) -> (u128, usize) {
    let stops = |word: u64| {
        let zeros = |bytes: u64| bytes.wrapping_sub(each_byte(1)) & !bytes;
        // Every control character stops a piece, so that none ends in zeros.
        let controls = word.wrapping_sub(each_byte(b' ')) & !word;
        (zeros(word ^ each_byte(separator)) | zeros(word ^ each_byte(b'"')) | controls) & each_byte(0x80)
    };
    let (low, high) = (word(text, 0), word(text, 8));
    // The lowest bit set in `stops` is the top bit of the first byte to leave out.
    let before = |word: u64, stops: u64| {
        (word & ((stops & stops.wrapping_neg()) >> 7).wrapping_sub(1), stops.trailing_zeros() as usize / 8)
    };
    match stops(low) {
        0 => {
            let (high, length) = before(high, stops(high));
            (u128::from(high) << 64 | u128::from(low), 8 + length)
        }
        stops => {
            let (low, length) = before(low, stops);
            (low.into(), length)
        }
    }
}
