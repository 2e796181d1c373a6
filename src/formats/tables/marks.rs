//! Decimal commas and thousands separators.

use crate::formats::files::lines::decode;

/// The decimal mark that a table's numbers have used so far.
#[derive(Default)]
pub(crate) struct Marks {
    pub(crate) mark: Option<u8>,
    /// Whether it was seen where it cannot have marked thousands.
    sure: bool,
}

/// A number's last point or comma.
struct DecimalMark {
    mark: u8,
    at: usize,
    /// False for such as `1,400`.
    sure: bool,
}

fn unsigned(text: &str) -> &str {
    text.trim_start_matches(['+', '-', '\u{2212}'])
}

/// Whether these are the groups of a number written in thousands.
fn are_thousands(groups: &[&str]) -> bool {
    let digits = |group: &&str| group.bytes().all(|byte| byte.is_ascii_digit());
    matches!(groups, [first, rest @ ..] if (1..=3).contains(&first.len()) && !first.starts_with('0')
        && !rest.is_empty() && rest.iter().all(|group| group.len() == 3) && groups.iter().all(digits))
}

impl DecimalMark {
    fn by(cell: &[u8]) -> Option<Self> {
        let at = cell.iter().rposition(|byte| matches!(byte, b'.' | b','))?;
        let (whole, mark, fraction) = (&cell[..at], cell[at], &cell[at + 1..]);
        // Neither 31.01.2024 nor Jan 31, 2024 has a decimal mark.
        (!whole.contains(&mark) && !fraction.starts_with(b" ")).then(|| {
            let sure = fraction.len() != 3 || !are_thousands(&[unsigned(&decode(whole)), &decode(fraction)]);
            Self { mark, at, sure }
        })
    }
}

impl Marks {
    /// Gives one row's numbers a decimal point and no separators. One that could be either ends with a
    /// comma in it, and so is refused. Between commas, `"1,400"` is a decimal only if the table shows it.
    pub(crate) fn tidy<'a>(&mut self, numbers: impl Iterator<Item = &'a mut Vec<u8>>, between_commas: bool) {
        let mut marked: Vec<_> = numbers.filter_map(|cell| Some((DecimalMark::by(cell)?, cell))).collect();
        if self.mark.is_none() {
            let shown = || marked.iter().map(|(shown, _)| shown);
            let first = shown().find(|shown| shown.sure).or_else(|| shown().next());
            self.mark = first.map(|shown| if between_commas && !shown.sure { b'.' } else { shown.mark });
        }
        self.sure |= marked.iter().any(|(shown, _)| shown.sure && Some(shown.mark) == self.mark);
        for (shown, cell) in &mut marked {
            let is_decimal = Some(shown.mark) == self.mark || self.sure && shown.sure;
            cell[shown.at] = if is_decimal { b'.' } else { b',' };
            let whole = decode(&cell[..shown.at]).into_owned();
            let groups: Vec<_> =
                unsigned(&whole).split(['.', ',', ' ', '\'', '\u{a0}', '\u{202f}']).collect();
            if is_decimal && are_thousands(&groups) {
                let sign = if whole.starts_with(['-', '\u{2212}']) { "-" } else { "" };
                cell.splice(..shown.at, format!("{sign}{}", groups.concat()).into_bytes());
            }
        }
    }
}
