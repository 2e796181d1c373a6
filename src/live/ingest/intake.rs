//! What becomes of one delivery: it is taken whole, refused whole, or, from JetStream, set aside whole.

use super::admission::{Admission, Work};
use super::orders::Parcel;
use crate::formats::ReadOptions;
use crate::live::derive::alerts;
use crate::live::state::State;
use crate::live::state::sources::Heard;
use crate::live::wire::batch::{Content, Delivery, Receipt};
use crate::store::{atomically, parcels, rejected};
use crate::{Error, ErrorKind, Result};

/// A refusal, inside the success of the transaction that found it.
type Verdict<T> = Result<Result<T>>;

impl Work<'_> {
    /// Undoes `change` if it is refused. Only the store's own failure ends the transaction.
    pub(crate) fn attempt<T>(&mut self, change: impl FnOnce(&mut Self) -> Result<T>) -> Verdict<T> {
        let raised = self.alerts.len();
        match atomically(self.db, || change(self)) {
            Err(error) if error.kind() == ErrorKind::Io => Err(error),
            Err(error) => {
                self.alerts.truncate(raised);
                *self.state = State::load(self.db)?;
                Ok(Err(error))
            }
            taken => Ok(taken),
        }
    }

    pub(crate) fn deliver(&mut self, delivery: &Delivery) -> Verdict<Receipt> {
        let Some(message) = &delivery.message else {
            let (ticket, verdict) = self.take(delivery)?;
            if let (Some(ticket), Err(_)) = (ticket, &verdict) {
                parcels::close(self.db, ticket, None::<&Receipt>, self.now)?;
            }
            return Ok(verdict);
        };
        let (ticket, verdict) = if rejected::note_read(self.db, message)? {
            self.take(delivery)?
        } else {
            (None, Ok(Receipt::default()))
        };
        if let Err(refusal) = &verdict
            && let Some(id) = rejected::add(self.db, message, ticket, (refusal, delivery.content.is_ok()))?
        {
            let said = format!("message {} is set aside: {refusal}", message.sequence);
            self.alerts.extend(alerts::notice(self.db, "set_aside", &id.to_string(), said, self.now)?);
        }
        self.state.progress.nats_sequence = message.sequence;
        self.state.save_progress(self.db)?;
        Ok(Ok(verdict.unwrap_or_else(|refusal| Receipt {
            set_aside: Some(refusal.to_string()),
            ..Receipt::default()
        })))
    }

    /// Tries again the message that is set aside under `id`, and gives its sequence number if it is now taken.
    pub(crate) fn retry(&mut self, id: i64, reading: &ReadOptions) -> Result<Option<u64>> {
        let message = rejected::get(self.db, id)?;
        let (sequence, delivery) = (message.sequence, Delivery::of_message(message, reading));
        let refusal = self.take(&delivery)?.1.err();
        rejected::tried(self.db, id, refusal.as_ref().map(|refusal| (refusal, delivery.content.is_ok())))?;
        Ok(refusal.is_none().then_some(sequence))
    }

    /// Gives the ticket of the delivery's parcel, if it has one, and the verdict.
    fn take(&mut self, delivery: &Delivery) -> Result<(Option<i64>, Result<Receipt>)> {
        let (speaker, now) = (&delivery.speaker, self.now);
        let when = Heard {
            time: delivery.message.as_ref().map_or(now, |message| message.time_s().min(now)),
            by_stream: delivery.message.is_some(),
        };
        let part = match &delivery.content {
            Ok(Content::Part(part)) => part,
            Ok(Content::Events(batch)) => {
                return Ok((
                    None,
                    self.attempt(|work| Admission::new(work, speaker.bound.as_ref(), when)?.admit(batch))?,
                ));
            }
            Err(error) => return Ok((None, Err(error.clone()))),
        };
        let (ticket, receipt) = parcels::add(
            self.db,
            (&part.label.parcel, speaker.bound.as_deref().unwrap_or_default()),
            (part.label.part, &part.bytes),
            now,
        )?;
        let verdict = match receipt {
            Some(receipt) => Ok(receipt),
            None if part.label.part < part.label.of => Ok(Receipt::default()),
            None if !parcels::is_whole(self.db, ticket, part.label.of)? => Err(Error::invalid(
                "earlier parts of the parcel are missing, so none of it is taken",
                "send it again",
            )),
            None => self.attempt(|work| {
                let receipt = Parcel { db: work.db, ticket, speaker, when }.carry_out(work)?;
                parcels::close(work.db, ticket, Some(&receipt), now).map(|()| receipt)
            })?,
        };
        Ok((Some(ticket), verdict))
    }
}
