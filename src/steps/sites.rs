//! Which source a backend belongs to.

use crate::name::fits_pattern;
use crate::{Error, Name, Result};

/// The rules of `--backend-source`, in order.
#[derive(Clone, Debug, Default)]
pub(crate) struct Sites(Vec<(String, Name)>);

impl Sites {
    /// Reads rules such as `*GUPPI=Green Bank`.
    pub(crate) fn new(rules: &[String]) -> Result<Self> {
        let rule = |text: &String| {
            let sides = text.split_once('=').map(|(pattern, source)| (pattern.trim(), source.trim()));
            let sides = sides.filter(|(pattern, source)| !pattern.is_empty() && !source.is_empty());
            sides.map(|(pattern, source)| (pattern.to_owned(), source.into())).ok_or_else(|| {
                let help = "write it as '*GUPPI=Green Bank', where * stands for any text";
                Error::value("--backend-source", text, "which is not BACKEND=SOURCE", help)
            })
        };
        rules.iter().map(rule).collect::<Result<_>>().map(Self)
    }

    /// The place and the source of the first rule that fits `backend`.
    pub(crate) fn find(&self, backend: &str) -> Option<(usize, &Name)> {
        let place = self.0.iter().position(|(pattern, _)| fits_pattern(pattern, backend))?;
        Some((place, &self.0[place].1))
    }
}
