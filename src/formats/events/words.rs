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

/// The value of the first `count` bytes of `word`, which are from one to eight digits.
#[inline(always)]
fn value(word: u64, count: usize) -> u64 {
    let ones = (word ^ each_byte(b'0')) << (64 - 8 * count);
    let pairs = (ones.wrapping_mul(10 << 8 | 1) >> 8) & 0x00ff_00ff_00ff_00ff;
    let fours = (pairs.wrapping_mul(100 << 16 | 1) >> 16) & 0x0000_ffff_0000_ffff;
    fours.wrapping_mul(10_000 << 32 | 1) >> 32
}

/// The value of the digits that start `word`, and how many they are.
#[inline(always)]
fn leading(word: u64) -> (u64, usize) {
    let count = others(word).trailing_zeros() as usize / 8;
    (if count == 0 { 0 } else { value(word, count) }, count)
}

/// `before` with up to 19 digits from `at` on appended, and how many. Past [`DIGITS`] in all, it wraps.
#[inline(always)]
fn digits(text: &Window, at: usize, before: u64) -> (u64, usize) {
    let append =
        |before: u64, (value, count): (u64, usize)| before.wrapping_mul(TENS[count]).wrapping_add(value);
    let first = word(text, at);
    if others(first) != 0 {
        let some = leading(first);
        return (append(before, some), some.1);
    }
    let second = leading(word(text, at + 8));
    let (mut value, mut count) = (append(append(before, (value(first, 8), 8)), second), 8 + second.1);
    while count < DIGITS && text[at + count].is_ascii_digit() {
        value = append(value, (u64::from(text[at + count] - b'0'), 1));
        count += 1;
    }
    (value, count)
}

/// The whole days of an MJD, its fraction's digits and their count, and its length.
#[inline(always)]
pub(super) fn date(text: &Window) -> Option<(u64, u64, usize, usize)> {
    let first = word(text, 0);
    if others(first).trailing_zeros() / 8 != 5 {
        return None;
    }
    let days = value(first, 5);
    if text[5] != b'.' {
        return Some((days, 0, 0, 5));
    }
    let (fraction, places) = digits(text, 6, 0);
    Some((days, fraction, places, 6 + places))
}

/// A number times 10^`shift`, correctly rounded, and its length.
#[inline(always)]
pub(super) fn number(text: &Window, shift: i32) -> Option<(f64, usize)> {
    let start = usize::from(text[0] == b'-');
    let (whole, count) = match text[start..] {
        [digit @ b'0'..=b'9', b'.', ..] => (u64::from(digit - b'0'), 1),
        _ => leading(word(text, start)),
    };
    let point = start + count;
    let (mantissa, places, mut end) = match text[point] {
        b'.' => {
            let (mantissa, places) = digits(text, point + 1, whole);
            (mantissa, places, point + 1 + places)
        }
        _ => (whole, 0, point),
    };
    if count == 0 || count + places > DIGITS {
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
    let size = over_power_of_ten(mantissa, usize::try_from(power).ok()?, count + places <= 15)?;
    Some((f64::from_bits(size.to_bits() | (start as u64) << 63), end))
}

/// `mantissa` / 10^`power`. The quotient has over 60 bits, and its last says whether anything remains, so
/// that converting it rounds as the exact ratio would.
#[inline(always)]
fn over_power_of_ten(mantissa: u64, power: usize, is_short: bool) -> Option<f64> {
    let fives = *FIVES.get(power)?;
    let two_to = |exponent: i32| f64::from_bits(((1023 + exponent) as u64) << 52);
    if is_short && fives >> f64::MANTISSA_DIGITS == 0 {
        return Some(mantissa as i64 as f64 / fives as i64 as f64 * two_to(-(power as i32)));
    }
    let (up, down) = ((mantissa | 1).leading_zeros(), fives.leading_zeros());
    let (dividend, divisor) = (u128::from(mantissa << up) << 62, fives << down);
    let quotient = (dividend / u128::from(divisor)) as u64;
    let remains = quotient.wrapping_mul(divisor) != dividend as u64;
    let exponent = down as i32 - up as i32 - 62 - power as i32;
    Some((quotient | u64::from(remains)) as i64 as f64 * two_to(exponent))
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
