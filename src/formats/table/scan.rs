//! Numbers and cells, read a word at a time. Each gives `None` for anything unusual, or near the text's end.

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

const fn each_byte(byte: u8) -> u64 {
    u64::from_le_bytes([byte; 8])
}

#[inline(always)]
fn word(text: &[u8], at: usize) -> Option<u64> {
    Some(u64::from_le_bytes(*text.get(at..)?.first_chunk()?))
}

/// `before` with the digits from `at` on appended, and where they end. Past [`DIGITS`] it wraps.
#[inline(always)]
pub(super) fn digits(text: &[u8], mut at: usize, mut before: u64) -> Option<(u64, usize)> {
    loop {
        let values = word(text, at)? ^ each_byte(b'0');
        let others = (values.wrapping_add(each_byte(0x76)) | values) & each_byte(0x80);
        let count = others.trailing_zeros() / 8;
        let ones = values.unbounded_shl(64 - 8 * count);
        let pairs = (ones.wrapping_mul(10 << 8 | 1) >> 8) & 0x00ff_00ff_00ff_00ff;
        let fours = (pairs.wrapping_mul(100 << 16 | 1) >> 16) & 0x0000_ffff_0000_ffff;
        let eight = fours.wrapping_mul(10_000 << 32 | 1) >> 32;
        before = before.wrapping_mul(TENS[count as usize]).wrapping_add(eight);
        if others != 0 {
            return Some((before, at + count as usize));
        }
        at += 8;
    }
}

/// The number at `at` times 10^`shift`, correctly rounded, and where it ends.
#[inline(always)]
pub(super) fn number(text: &[u8], at: usize, shift: i32) -> Option<(f64, usize)> {
    let negative = *text.get(at)? == b'-';
    let start = at + usize::from(negative);
    let (whole, point) = match *text.get(start..)? {
        [digit @ b'0'..=b'9', b'.', ..] => (u64::from(digit - b'0'), start + 1),
        _ => digits(text, start, 0)?,
    };
    let (mantissa, mut end) =
        if text[point] == b'.' { digits(text, point + 1, whole)? } else { (whole, point) };
    let places = end.saturating_sub(point + 1);
    if point == start || point - start + places > DIGITS {
        return None;
    }
    let mut power = shift - places as i32;
    if text[end] | 0x20 == b'e' {
        let (sign, size, length) = match *text.get(end + 1..)? {
            [sign, tens @ b'0'..=b'9', ones @ b'0'..=b'9', ..] => {
                (sign, 10 * (tens - b'0') + (ones - b'0'), 4)
            }
            [sign, ones @ b'0'..=b'9', ..] => (sign, ones - b'0', 3),
            _ => return None,
        };
        power += match sign {
            b'-' => -i32::from(size),
            b'+' => i32::from(size),
            _ => return None,
        };
        end += length;
    }
    let size = over_power_of_ten(mantissa, usize::try_from(-power).ok()?)?;
    Some((f64::from_bits(size.to_bits() | u64::from(negative) << 63), end))
}

/// `mantissa` / 10^`power`. The quotient has over 60 bits, and its last says whether anything remains, so
/// that converting it rounds as the exact ratio would.
#[inline(always)]
fn over_power_of_ten(mantissa: u64, power: usize) -> Option<f64> {
    let fives = *FIVES.get(power)?;
    let two_to = |exponent: i32| f64::from_bits(((1023 + exponent) as u64) << 52);
    if (mantissa | fives) >> f64::MANTISSA_DIGITS == 0 {
        return Some(mantissa as i64 as f64 / fives as i64 as f64 * two_to(-(power as i32)));
    }
    let (up, down) = ((mantissa | 1).leading_zeros(), fives.leading_zeros());
    let (dividend, divisor) = (u128::from(mantissa << up) << 62, fives << down);
    let quotient = (dividend / u128::from(divisor)) as u64;
    let remains = quotient.wrapping_mul(divisor) != dividend as u64;
    let exponent = down as i32 - up as i32 - 62 - power as i32;
    Some((quotient | u64::from(remains)) as i64 as f64 * two_to(exponent))
}

/// Up to 16 bytes of the cell at `at`, and how many: fewer means that a separator, quote or line end is next.
#[inline(always)]
pub(super) fn piece(text: &[u8], at: usize, separator: u8) -> Option<(u128, usize)> {
    let stops = |word: u64| {
        let zeros = |bytes: u64| bytes.wrapping_sub(each_byte(1)) & !bytes;
        // Every control character stops a piece, so that none ends in zeros.
        let controls = word.wrapping_sub(each_byte(b' ')) & !word;
        (zeros(word ^ each_byte(separator)) | zeros(word ^ each_byte(b'"')) | controls) & each_byte(0x80)
    };
    let (low, high) = (word(text, at)?, word(text, at + 8)?);
    let length = (u128::from(stops(high)) << 64 | u128::from(stops(low))).trailing_zeros() / 8;
    let kept = !u128::MAX.unbounded_shl(8 * length);
    Some(((u128::from(high) << 64 | u128::from(low)) & kept, length as usize))
}
