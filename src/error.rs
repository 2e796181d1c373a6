//! The one error type: where, what, and what to do.

use std::fmt;
use std::io;
use std::path::Path;

/// A result whose error is [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The broad cause of an [`Error`], for callers that act on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// An input or a setting is wrong.
    Invalid,
    /// An event would change an epoch whose record has been given out.
    Closed,
    /// A pulsar has no position.
    NoPosition,
    /// The pulsars are too few, or too regularly placed, to separate the harmonics.
    Underdetermined,
    /// An input is past one of the stated limits.
    Limit,
    /// The operating system, a store or a peer failed.
    Io,
    /// The reader of our output went away.
    BrokenPipe,
    /// The sender's token does not allow it.
    Forbidden,
}

/// A failure, with its place in the input and its remedy where they are known.
#[derive(Clone, Debug)]
pub struct Error(Box<Parts>);

#[derive(Clone, Debug)]
struct Parts {
    kind: ErrorKind,
    message: String,
    help: Option<String>,
    file: Option<String>,
    line: Option<u64>,
    field: Option<String>,
    pulsar: Option<String>,
}

impl Error {
    #[cold]
    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self(Box::new(Parts {
            kind,
            message: message.into(),
            help: None,
            file: None,
            line: None,
            field: None,
            pulsar: None,
        }))
    }

    pub(crate) fn invalid(message: impl Into<String>, help: impl Into<String>) -> Self {
        Self::new(ErrorKind::Invalid, message).with_help(help)
    }

    pub(crate) fn limit(message: impl Into<String>, help: impl Into<String>) -> Self {
        Self::new(ErrorKind::Limit, message).with_help(help)
    }

    /// "`field` is `value`, `fault`", with the field kept apart for the server's answers.
    pub(crate) fn value(field: &str, value: impl fmt::Display, fault: &str, help: &str) -> Self {
        let mut shown: String = value.to_string();
        if let Some((cut, _)) = shown.char_indices().nth(80) {
            shown.replace_range(cut.., "…");
        }
        let shown = shown.replace(char::is_control, "\u{fffd}");
        Self::invalid(format!("{field} is {shown}, {fault}"), help).with_field(field)
    }

    /// For what this build was made without.
    #[cfg(not(all(feature = "live", feature = "parquet")))]
    pub(crate) fn needs_feature(what: &str, feature: &str) -> Self {
        Self::invalid(
            format!("this build of ptamodes lacks the feature `{feature}`, which is needed for {what}"),
            format!("build it with `--features {feature}`, or with the default features"),
        )
    }

    pub(crate) fn io(path: impl AsRef<Path>, cause: io::Error) -> Self {
        Self::from(cause).in_file(path.as_ref().display())
    }

    pub(crate) fn with_help(mut self, help: impl Into<String>) -> Self {
        self.0.help = Some(help.into());
        self
    }

    pub(crate) fn with_field(mut self, field: &str) -> Self {
        self.0.field = Some(field.to_owned());
        self
    }

    pub(crate) fn about(mut self, pulsar: &str) -> Self {
        self.0.pulsar = Some(pulsar.to_owned());
        self
    }

    /// Names the file, unless a deeper caller already has.
    pub(crate) fn in_file(mut self, file: impl fmt::Display) -> Self {
        self.0.file.get_or_insert_with(|| file.to_string());
        self
    }

    /// Names the file, whatever a deeper caller called it.
    pub(crate) fn renamed(mut self, file: impl fmt::Display) -> Self {
        self.0.file = Some(file.to_string());
        self
    }

    /// Puts `subject` and a colon before the message.
    pub(crate) fn of(mut self, subject: impl fmt::Display) -> Self {
        self.0.message = format!("{subject}: {}", self.0.message);
        self
    }

    /// Applies `place`, unless the error is about a whole pulsar: that one belongs at the pulsar's first event.
    pub(crate) fn placed(self, place: impl FnOnce(Self) -> Self) -> Self {
        if self.pulsar().is_some() { self } else { place(self) }
    }

    /// Names the line, unless a deeper caller has already placed the error.
    pub(crate) fn at_line(mut self, line: u64) -> Self {
        if self.0.file.is_none() {
            self.0.line.get_or_insert(line);
        }
        self
    }

    /// Forgets the line, of a text that the user never saw.
    #[cfg(feature = "python")]
    pub(crate) fn unplaced(mut self) -> Self {
        self.0.line = None;
        self
    }

    /// Places the error anew, in the file from which a batch was made.
    pub(crate) fn moved_to(mut self, file: &str, line: u64) -> Self {
        (self.0.file, self.0.line) = (Some(file.to_owned()), Some(line));
        self
    }

    /// The line that lists a row which `--skip-bad` left out.
    pub(crate) fn left_out(&self) -> String {
        format!(
            "left out {}:{}: {}",
            self.file().unwrap_or_default(),
            self.line().unwrap_or(0),
            self.message()
        )
    }

    /// The broad cause.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// What is wrong, without the place or the remedy.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// What to do about it.
    pub fn help(&self) -> Option<&str> {
        self.0.help.as_deref()
    }

    /// The file at fault.
    pub fn file(&self) -> Option<&str> {
        self.0.file.as_deref()
    }

    /// The line, or a binary table's row, counted from 1.
    pub fn line(&self) -> Option<u64> {
        self.0.line
    }

    /// The field or column at fault.
    pub fn field(&self) -> Option<&str> {
        self.0.field.as_deref()
    }

    pub(crate) fn pulsar(&self) -> Option<&str> {
        self.0.pulsar.as_deref()
    }
}

/// The first few of `items`, and how many more there are.
pub(crate) fn some_of(items: impl IntoIterator<Item = impl fmt::Display>) -> String {
    const SHOWN: usize = 6;
    let mut items = items.into_iter();
    let shown = items.by_ref().take(SHOWN).map(|item| item.to_string()).collect::<Vec<_>>().join(", ");
    match items.count() {
        0 => shown,
        more => format!("{shown} and {more} more"),
    }
}

/// A failure of the machine or the network, and not of the input.
pub(crate) fn failure(what: &str, cause: impl fmt::Display) -> Error {
    Error::new(ErrorKind::Io, format!("{what}: {cause}"))
}

/// Whether a warning says that a result must not be used. Files of statistics keep their warnings as text, so the
/// words tell.
pub(crate) fn is_grave(warning: &str) -> bool {
    ["not to be trusted", "Do not publish"].iter().any(|words| warning.contains(words))
}

/// Whether a warning says that χ² rejects the noise model.
pub(crate) fn is_misfit(warning: &str) -> bool {
    warning.starts_with("χ² rejects the noise model")
}

/// The warnings in their order, but with the grave ones at the end, where they are seen.
pub(crate) fn gravest_last(warnings: impl IntoIterator<Item = String>) -> Vec<String> {
    let mut warnings: Vec<_> = warnings.into_iter().collect();
    warnings.sort_by_key(|warning| is_grave(warning));
    warnings
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.0.file, self.0.line) {
            (Some(file), Some(line)) => write!(f, "{file}:{line}: ")?,
            (Some(file), None) => write!(f, "{file}: ")?,
            (None, Some(line)) => write!(f, "line {line}: ")?,
            (None, None) => {}
        }
        f.write_str(&self.0.message)?;
        match &self.0.help {
            Some(help) => write!(f, "\n  help: {help}"),
            None => Ok(()),
        }
    }
}

impl std::error::Error for Error {}

impl From<io::Error> for Error {
    fn from(cause: io::Error) -> Self {
        use io::ErrorKind as Os;
        if let Some(ours) = cause.get_ref().and_then(|inner| inner.downcast_ref::<Self>()) {
            return ours.clone();
        }
        let help = match cause.kind() {
            Os::BrokenPipe => return Self::new(ErrorKind::BrokenPipe, cause.to_string()),
            Os::NotFound => "check the path",
            Os::PermissionDenied => "check its permissions, or choose another path",
            Os::StorageFull => "free some disk space and run the command again",
            Os::UnexpectedEof | Os::InvalidData | Os::InvalidInput => {
                "the file is cut off or damaged: copy it again from where it was made"
            }
            _ => return Self::new(ErrorKind::Io, cause.to_string()),
        };
        Self::new(ErrorKind::Io, cause.to_string()).with_help(help)
    }
}
