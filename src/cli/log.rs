//! Messages on standard error.

use std::fmt;

use tracing::{Event, Level, Subscriber};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::prelude::*;
use tracing_subscriber::registry::LookupSpan;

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
        match *event.metadata().level() {
            Level::ERROR => out.write_str("error: ")?,
            Level::WARN => out.write_str("warning: ")?,
            _ => {}
        }
        context.format_fields(out.by_ref(), event)?;
        writeln!(out)
    }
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
