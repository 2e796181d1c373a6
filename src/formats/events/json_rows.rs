//! Lines of JSON, into a batch: those that have the keys and the spacing of an earlier one.

use std::ops::Range;

use super::batch::{Batcher, Draft, Tree};
use super::scan::{Role, Rules, next_line, padded};
use crate::stream::Toa;

/// The most patterns remembered: a file has one for each set of keys.
const PATTERNS: usize = 16;

/// A line without its values.
pub(super) struct Pattern {
    rules: Rules,
    root: u32,
    /// What stands before the first value, and after each.
    texts: Vec<Box<[u8]>>,
}

impl Pattern {
    /// `values` are where those of `line` are, less their quotes.
    pub(super) fn new(line: &[u8], values: &[Range<usize>], rules: Rules, root: u32) -> Self {
        let starts = [0].into_iter().chain(values.iter().map(|value| value.end));
        let ends = values.iter().map(|value| value.start).chain([line.len()]);
        Self { rules, root, texts: starts.zip(ends).map(|(start, end)| line[start..end].into()).collect() }
    }

    /// The row at `at`, and where the next starts.
    fn row<'a>(&self, text: &'a [u8], mut at: usize, tree: &mut Tree) -> Option<(Draft<'a>, usize)> {
        let past = |at: usize, known: &[u8]| text.get(at..)?.starts_with(known).then_some(at + known.len());
        let mut draft = Draft::new(self.root);
        at = past(at, &self.texts[0])?;
        for (&role, after) in self.rules.roles.iter().zip(&self.texts[1..]) {
            let stop = *after.first()?;
            let end = self.rules.cell(role, (text, at, stop), &mut draft, tree)?;
            let is_plain = match (role, &text[at..end]) {
                (Role::Label, _) => true,
                (Role::Id, b"NaN") => false,
                (Role::Id | Role::Unused, cell) if stop == b'"' => !cell.contains(&b'\\'),
                (Role::Unused, b"true" | b"false") => true,
                (Role::Id | Role::Unused, cell)
                    if !cell.iter().all(|byte| b"0123456789+-.eE".contains(byte)) =>
                {
                    false
                }
                (_, cell) => {
                    stop == b'"' || matches!(cell, [b'0'..=b'9'] | [b'-' | b'0'..=b'9', .., b'0'..=b'9'])
                }
            };
            at = past(end, after).filter(|_| is_plain)?;
        }
        Some((draft, next_line(text, at)?))
    }
}

#[derive(Default)]
pub(super) struct JsonRows(Vec<Pattern>);

impl JsonRows {
    /// Takes as many of the rows that start `text` as it can, and gives their length.
    pub(super) fn read(&mut self, text: &[u8], batcher: &mut Batcher) -> usize {
        let mut at = 0;
        while let Some((draft, next)) = self.row(text, at, &mut batcher.tree)
            && batcher.take(draft)
        {
            at = next;
        }
        at
    }

    /// Notes that the parser made `toa` of `line`. `pattern` gives its pattern, from a root.
    pub(super) fn learn(
        &mut self,
        line: &[u8],
        toa: &Toa,
        batcher: &mut Batcher,
        pattern: impl FnOnce(u32) -> Option<Pattern>,
    ) {
        let line = padded(line);
        batcher.learn(toa, |tree| {
            if let Some((draft, _)) = self.row(&line, 0, tree) {
                return Some(draft);
            }
            let new = (self.0.len() < PATTERNS).then(|| pattern(tree.node()))??;
            let (draft, _) = new.row(&line, 0, tree)?;
            self.0.push(new);
            Some(draft)
        });
    }

    /// The pattern that fits is tried first on the next row.
    fn row<'a>(&mut self, text: &'a [u8], at: usize, tree: &mut Tree) -> Option<(Draft<'a>, usize)> {
        let (place, row) =
            self.0.iter().enumerate().find_map(|(place, known)| Some((place, known.row(text, at, tree)?)))?;
        if place > 0 {
            self.0.swap(0, place);
        }
        Some(row)
    }
}
