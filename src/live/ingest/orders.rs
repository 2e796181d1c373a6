//! Carries out a parcel's order, once all its parts are in the store.

mod replace;

use std::io::{BufRead, BufReader, Read};

use rusqlite::Connection;

use super::admission::{Admission, Work};
use crate::formats::ReadOptions;
use crate::live::state::sources::Heard;
use crate::live::wire::batch::{Batch, Receipt, Speaker, forbidden};
use crate::live::wire::parcel::{Amendment, Order, Section};
use crate::store::journal::log_amendment;
use crate::store::setup::Setup;
use crate::store::{META, designs, folders, log, parcels, rejected};
use crate::stream::Event;
use crate::{Error, Result, limits};

/// About how much of a parcel is in memory at once.
const CHUNK_BYTES: usize = 256 << 10;

/// A whole parcel in the store.
pub(crate) struct Parcel<'a> {
    pub(crate) db: &'a Connection,
    pub(crate) ticket: i64,
    pub(crate) speaker: &'a Speaker,
    pub(crate) when: Heard,
}

impl Parcel<'_> {
    /// Its first line, and a reader of the rest.
    fn open(&self) -> Result<(Vec<u8>, impl BufRead)> {
        let (mut order, mut bytes) = (Vec::new(), BufReader::new(parcels::Reader::new(self.db, self.ticket)));
        bytes.by_ref().take(limits::ORDER_BYTES + 1).read_until(b'\n', &mut order)?;
        Ok((order, bytes))
    }

    /// Shows `visit` each event with its number, from 1.
    fn each(&self, mut visit: impl FnMut(Event, u64) -> Result<()>) -> Result<()> {
        let (mut bytes, mut before) = (self.open()?.1, 0);
        loop {
            let mut chunk = Vec::new();
            bytes.by_ref().take(CHUNK_BYTES as u64).read_to_end(&mut chunk)?;
            bytes.by_ref().take(limits::LINE_BYTES as u64 + 1).read_until(b'\n', &mut chunk)?;
            if chunk.is_empty() {
                return Ok(());
            }
            let read = Batch::parse(&chunk, &ReadOptions::default())
                .and_then(|mut batch| self.speaker.sign(&mut batch).map(|()| batch));
            let batch = read.map_err(|error| {
                let line = before + error.line().unwrap_or(1);
                error.moved_to("parcel", line)
            })?;
            for (event, _) in batch.events {
                before += 1;
                visit(event, before)?;
            }
        }
    }

    pub(crate) fn carry_out(&self, work: &mut Work) -> Result<Receipt> {
        let order = Order::parse(&self.open()?.0)?;
        if let Order::Amend(amendment) = order {
            return self.amend(amendment, work);
        }
        let mut admission = Admission::new(work, self.speaker.bound.as_ref(), self.when)?;
        match order {
            Order::Replace { version, fixed } => self.replace(version, fixed, &mut admission),
            Order::Follow { folder, files, present } => self.follow(&folder, &files, present, &mut admission),
            Order::Withdraw | Order::Amend(_) => self.withdraw(&mut admission),
        }?;
        admission.conclude()
    }

    fn withdraw(&self, admission: &mut Admission) -> Result<()> {
        let mut absent = 0;
        self.each(|event, line| {
            admission.remove(log::key(&event), line).map(|found| absent += u64::from(!found))
        })?;
        if absent > 0 {
            admission.receipt.warnings.push(format!(
                "{absent} of the events are not in the log: give them just as `ptamodes export` writes them"
            ));
        }
        Ok(())
    }

    fn follow(
        &self,
        folder: &str,
        sections: &[Section],
        present: Option<Vec<String>>,
        admission: &mut Admission,
    ) -> Result<()> {
        let name = format!("{folder}/{}", self.speaker.bound.as_deref().unwrap_or_default());
        let folder = folders::Folder { db: self.db, name: &name, ticket: self.ticket };
        let has_rows = designs::exist(self.db)?;
        let (mut files, mut outdated, mut end) = (Vec::new(), Vec::new(), 0u64);
        for section in sections {
            let file = folder.file(&section.name, section.whole)?;
            end = end.saturating_add(section.events);
            files.push((end, file, section.unsure));
            outdated.extend(file.filter(|_| section.whole));
        }
        outdated.extend(present.map(|present| folder.keep_only(present)).transpose()?.unwrap_or_default());
        let file_at = |line: u64| match files.get(files.partition_point(|(end, ..)| *end < line)) {
            Some(&(end, file, unsure)) => Ok((file, unsure && line == end)),
            None => Err(Error::invalid(
                "the parcel has more events than its files",
                "send it with `ptamodes send`",
            )),
        };
        self.each(|event, line| file_at(line)?.0.map_or(Ok(()), |file| folder.hold(file, log::key(&event))))?;
        // What has gone goes first, since what replaces it may have its id.
        for file in outdated {
            folder.release(file, |key| admission.remove(key, 0).map(drop))?;
        }
        // So does a TOA whose row has changed, since a new fit need not change its residual.
        let whole: Vec<_> =
            files.iter().zip(sections).filter(|(_, section)| section.whole).map(|(file, _)| file.1).collect();
        if has_rows && !whole.is_empty() {
            self.each(|event, line| {
                let ((file, unsure), key) = (file_at(line)?, log::key(&event));
                let is_said = file.is_some() && !unsure && whole.contains(&file);
                if is_said && admission.has_other_row(&event, key)? && !folder.is_held_from_before(key)? {
                    admission.remove(key, 0)?;
                }
                Ok(())
            })?;
        }
        self.each(|event, line| match file_at(line)? {
            (Some(_), false) => admission.add(&event, log::key(&event), line),
            _ => Ok(()),
        })
    }

    fn amend(&self, amendment: Amendment, work: &mut Work) -> Result<Receipt> {
        let Amendment { add, retire, dismiss } = &amendment;
        if let Some(bound) = &self.speaker.bound
            && !(add.is_empty() && dismiss.is_empty() && retire.iter().all(|source| source == bound))
        {
            let message = format!("the token is bound to {bound}, and can only retire that source");
            return Err(forbidden(message, "use a token that is bound to no source"));
        }
        log_amendment(self.db, &amendment, work.now)?;
        for source in retire {
            work.state.sources.retire(self.db, source, self.when.time)?;
        }
        for &sequence in dismiss {
            // A standby may have taken what its primary set aside.
            if !(rejected::dismiss(self.db, sequence)? || self.when.by_stream) {
                let help = "give a `sequence` from /v1/rejected";
                return Err(Error::value("--dismiss", sequence, "but no such message is set aside", help));
            }
        }
        work.state.save_progress(self.db)?;
        let mut setup: Setup = META.get(self.db, "setup")?.unwrap_or_default();
        if !add.is_empty() && setup.added.last() != Some(add) {
            setup.added.push(amendment.add.clone());
            work.rebuild(&setup)?;
        }
        Ok(Receipt { warnings: add.doubts(&work.state.registry), amended: true, ..Receipt::default() })
    }
}
