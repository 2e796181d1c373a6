//! The rows of a text table, into a batch.

use super::batch::{Batcher, Draft, Tree};
use super::scan::{Rules, next_line, padded};
use crate::formats::tables::header::Header;
use crate::formats::tables::separator::Separator;
use crate::formats::tables::split::Shapes;
use crate::stream::Toa;
use crate::time::DateOrder;

pub(super) struct TableRows {
    rules: Rules,
    separator: Separator,
    root: u32,
}

struct Row<'a> {
    draft: Draft<'a>,
    last: &'a [u8],
    next: usize,
}

impl TableRows {
    /// `None` where rows have no fixed number of cells, or hold more than a batch does.
    pub(super) fn new(header: &Header, order: Option<DateOrder>, batcher: &mut Batcher) -> Option<Self> {
        let (rules, separator) = (Rules::new(&header.layout, order), header.separator);
        (!header.ends_in_flags && header.layout.design.is_empty()).then(|| Self {
            rules,
            separator,
            root: batcher.tree.node(),
        })
    }

    /// Takes as many of the rows that start `text` as it can, and gives their length.
    pub(super) fn read(&self, text: &[u8], shapes: &mut Shapes, batcher: &mut Batcher) -> usize {
        match self.separator {
            Separator::Byte(separator) => self.read_all::<false>(text, separator, shapes, batcher),
            Separator::Spaces => self.read_all::<true>(text, b' ', shapes, batcher),
        }
    }

    #[inline(never)]
    fn read_all<const SPACES: bool>(
        &self,
        text: &[u8],
        separator: u8,
        shapes: &mut Shapes,
        batcher: &mut Batcher,
    ) -> usize {
        let (mut at, mut seen) = (0, *shapes);
        while let Some(row) = self.row(text, at, (separator, SPACES), &mut batcher.tree)
            && batcher.take(row.draft)
        {
            seen.note(row.last);
            at = row.next;
        }
        *shapes = seen;
        at
    }

    /// Notes that the parser made `toa` of `line`.
    pub(super) fn learn(&self, line: &[u8], toa: &Toa, batcher: &mut Batcher) {
        let between = match self.separator {
            Separator::Byte(separator) => (separator, false),
            Separator::Spaces => (b' ', true),
        };
        let line = padded(line);
        batcher.learn(toa, |tree| Some(self.row(&line, 0, between, tree)?.draft));
    }

    #[inline(always)]
    fn row<'a>(
        &self,
        text: &'a [u8],
        mut at: usize,
        (separator, spaces): (u8, bool),
        tree: &mut Tree,
    ) -> Option<Row<'a>> {
        let past_spaces = |at: usize| match spaces {
            true => at + text[at..].iter().take_while(|byte| matches!(byte, b' ' | b'\t')).count(),
            false => at,
        };
        at = past_spaces(at);
        // A comment may be indented.
        if matches!(text.get(at)?, b'#' | ..=b' ') {
            return None;
        }
        let (mut draft, mut last) = (Draft::new(self.root), 0..0);
        for (place, &role) in self.rules.roles.iter().enumerate() {
            if place > 0 {
                let next =
                    if spaces { past_spaces(at) } else { at + usize::from(*text.get(at)? == separator) };
                at = (next > at && !(spaces && *text.get(next)? < b' ')).then_some(next)?;
            }
            let mut stop = separator;
            let is_quoted = *text.get(at)? == b'"';
            if is_quoted {
                (at, stop) = (at + 1, b'"');
            }
            last = at..self.rules.cell(role, (text, at, stop), &mut draft, tree)?;
            at = last.end;
            if is_quoted {
                at = (*text.get(at)? == b'"').then_some(at + 1)?;
            }
        }
        Some(Row { draft, next: next_line(text, past_spaces(at))?, last: text[last].trim_ascii() })
    }
}
