//! Messages on standard error.

use std::fmt;
use std::io::Write;
use std::sync::{Mutex, PoisonError};

use tracing::{Event, Level, Subscriber};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::prelude::*;
use tracing_subscriber::registry::LookupSpan;

use crate::error::is_grave;

/// The grave warnings so far, which wait for the command's end. `None` where that may never come.
static GRAVE: Mutex<Option<Vec<String>>> = Mutex::new(None);

/// `error: …`, `warning: …`, or the bare message.
struct Plain;

impl<S: Subscriber + for<'a> LookupSpan<'a>, N: for<'a> FormatFields<'a> + 'static> FormatEvent<S, N>
    for Plain
{
    fn format_event(
        &self,
        context: &FmtContext<'_, S, N>,
        mut out: Writer<'_>,
        event: &Event<'_>,
    ) -> fmt::Result {
        let mut text = String::new();
        context.format_fields(Writer::new(&mut text), event)?;
        match (*event.metadata().level(), GRAVE.lock().unwrap_or_else(PoisonError::into_inner).as_mut()) {
            (Level::WARN, Some(deferred)) if is_grave(&text) => {
                deferred.push(text);
                Ok(())
            }
            (Level::WARN, _) => writeln!(out, "warning: {text}"),
            (Level::ERROR, _) => writeln!(out, "error: {text}"),
            _ => writeln!(out, "{text}"),
        }
    }
}

/// Runs `command`, and then gives its grave warnings, under a line that marks them.
pub(super) fn ending_with_the_gravest<T>(command: impl FnOnce() -> T) -> T {
    let swap = |new| std::mem::replace(&mut *GRAVE.lock().unwrap_or_else(PoisonError::into_inner), new);
    swap(Some(Vec::new()));
    let (outcome, deferred) = (command(), swap(None).unwrap_or_default());
    if !deferred.is_empty() {
        // Nobody is left to tell if the terminal itself has gone.
        let _ = writeln!(std::io::stderr(), "\n*** DO NOT TRUST THIS RESULT ***");
    }
    deferred.iter().for_each(|warning| tracing::warn!("{warning}"));
    outcome
}

pub(super) fn start(quiet: bool) {
    let layer = tracing_subscriber::fmt::layer()
        .log_internal_errors(false)
        .event_format(Plain)
        .with_writer(std::io::stderr);
    let ours = Targets::new().with_target("ptamodes", if quiet { Level::WARN } else { Level::INFO });
    // A program that embeds the command line keeps the subscriber that it has.
    let _ = tracing_subscriber::registry().with(layer).with(ours).try_init();
}

/// A summary: each label, and its text in a column. Sentences are broken into lines, and figures are not.
pub(super) fn labelled(lines: impl IntoIterator<Item = (impl fmt::Display, String)>) -> String {
    const WIDTH: usize = 100;
    let mut rows = Vec::new();
    for (label, text) in lines {
        let mut row = format!("{label:<18}");
        for word in text.split(' ') {
            if row.chars().count() + word.chars().count() > WIDTH && text.ends_with('.') {
                rows.push(std::mem::replace(&mut row, " ".repeat(18)));
            }
            row = format!("{row} {word}");
        }
        rows.push(row);
    }
    rows.join("\n")
}
