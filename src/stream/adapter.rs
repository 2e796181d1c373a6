//! The processor as an asynchronous stream.

use std::collections::VecDeque;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use futures_core::Stream;

use super::{Event, Processor, Record};
use crate::Result;

/// Events taken in one poll before other tasks get their turn.
const EVENTS_PER_POLL: usize = 1024;

/// The records of a stream of events. A refused event gives an error, and the stream goes on.
#[derive(Debug)]
#[must_use = "streams do nothing unless polled"]
pub struct RecordStream<S> {
    /// `None` once the events have ended.
    events: Option<Pin<Box<S>>>,
    processor: Processor,
    last: VecDeque<Record>,
}

impl Processor {
    /// Feeds the processor from `events`, and finishes it when they end.
    pub fn into_stream<S: Stream<Item = Event>>(self, events: S) -> RecordStream<S> {
        RecordStream { events: Some(Box::pin(events)), processor: self, last: VecDeque::new() }
    }
}

impl<S: Stream<Item = Event>> Stream for RecordStream<S> {
    type Item = Result<Record>;

    fn poll_next(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let this = self.get_mut();
        for _ in 0..EVENTS_PER_POLL {
            if let Some(record) = this.processor.drain().next().or_else(|| this.last.pop_front()) {
                return Poll::Ready(Some(Ok(record)));
            }
            let Some(events) = &mut this.events else { return Poll::Ready(None) };
            let outcome = match ready!(events.as_mut().poll_next(context)) {
                Some(event) => this.processor.push(event),
                None => {
                    this.events = None;
                    this.processor.finish().map(|records| this.last = records.into())
                }
            };
            if let Err(error) = outcome {
                return Poll::Ready(Some(Err(error)));
            }
        }
        context.waker().wake_by_ref();
        Poll::Pending
    }
}
