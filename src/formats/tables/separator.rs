//! What stands between cells, and what marks a comment.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Separator {
    Byte(u8),
    /// Any run of spaces and tabs.
    Spaces,
}

impl Separator {
    /// In the order of preference, where two read a header equally well.
    pub(crate) const ALL: [Self; 5] =
        [Self::Byte(b';'), Self::Byte(b'\t'), Self::Byte(b','), Self::Byte(b'|'), Self::Spaces];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Byte(b',') => "commas",
            Self::Byte(b';') => "semicolons",
            Self::Byte(b'\t') => "tabs",
            Self::Byte(_) => "bars",
            Self::Spaces => "spaces",
        }
    }

    /// The cells of one row, unquoted and trimmed.
    pub(crate) fn split(self, line: &[u8]) -> Vec<Vec<u8>> {
        self.scan(line).0
    }

    /// The cells, and whether the line ends inside a quote. The `csv` crate has no runs of spaces.
    pub(super) fn scan(self, line: &[u8]) -> (Vec<Vec<u8>>, bool) {
        let (mut cells, mut cell) = (Vec::new(), Vec::new());
        let (mut quoted, mut had_quote) = (false, false);
        let mut bytes = line.iter().copied().peekable();
        loop {
            let byte = bytes.next();
            match byte {
                Some(b'"') if quoted => match bytes.next_if_eq(&b'"') {
                    Some(quote) => cell.push(quote),
                    None => quoted = false,
                },
                Some(b'"') if !had_quote && cell.trim_ascii_start().is_empty() => {
                    (quoted, had_quote) = (true, true)
                }
                Some(byte) if quoted || !self.is(byte) => cell.push(byte),
                _ => {
                    if self != Self::Spaces || had_quote || !cell.is_empty() {
                        cells.push(cell.trim_ascii().to_vec());
                    }
                    cell.clear();
                    had_quote = false;
                    if byte.is_none() {
                        return (cells, quoted);
                    }
                }
            }
        }
    }

    pub(super) fn is(self, byte: u8) -> bool {
        match self {
            Self::Byte(separator) => byte == separator,
            Self::Spaces => byte == b' ' || byte == b'\t',
        }
    }
}

pub(crate) fn is_comment(line: &[u8]) -> bool {
    line.trim_ascii_start().starts_with(b"#")
}

/// `line` without the marks that make it a comment.
pub(crate) fn uncommented(line: &[u8]) -> &[u8] {
    let text = if is_comment(line) { line.trim_ascii_start() } else { line };
    &text[text.iter().take_while(|byte| **byte == b'#').count()..]
}
