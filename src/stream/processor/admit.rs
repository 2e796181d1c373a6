//! Checks each event against what has closed, and files it with its epoch.

use super::{Pace, Processor};
use crate::stream::shelf::Packed;
use crate::stream::{Event, Join, Retract, Sample, Toa, rival_joins};
use crate::time::Mjd;
use crate::{Error, ErrorKind, Name, Result};

impl Processor {
    /// Files an event, and gives the watermark that stands after it.
    #[inline]
    pub(super) fn admit(&mut self, event: Event) -> Result<Option<Mjd>> {
        event.check()?;
        let lateness_ns = self.registry.grid.lateness_ns;
        let progress = match &event {
            Event::Retract(retract) => return self.retract(retract).map(|()| None),
            Event::Watermark(watermark) => {
                let all = self.sources.advance(&watermark.source, watermark.mjd)?;
                self.horizon = self.horizon.max(watermark.mjd);
                return Ok((self.pace == Pace::Watermarks).then_some(all));
            }
            Event::Toa(toa) if self.pace == Pace::Watermarks => Some((toa.mjd, toa.source.clone())),
            Event::Toa(toa) if self.pace == Pace::Ordered => Some((toa.mjd, None)),
            _ => None,
        };
        let kept = self.file(event)?;
        match progress {
            Some((mjd, _)) if kept && self.pace == Pace::Ordered => Ok(Some(mjd.plus_ns(-lateness_ns))),
            Some((mjd, source)) if kept => self.sources.advance(&source, mjd.plus_ns(-lateness_ns)).map(Some),
            _ => Ok(None),
        }
    }

    /// Puts a TOA, join or leave with its epoch, and says whether the filters keep it.
    #[inline]
    fn file(&mut self, event: Event) -> Result<bool> {
        let (Some(pulsar), Some(mjd)) = (event.pulsar(), event.mjd()) else { return Ok(false) };
        let slot = self.registry.slot(pulsar)?;
        let kept = self.registry.keeps(slot, &event);
        let epoch = self.registry.grid.epoch(mjd);
        if let Event::Toa(toa) = &event {
            self.registry.toa_filter.note(toa);
            let pulsar = &self.registry.pulsars()[slot];
            if kept {
                pulsar.check(toa)?;
            }
            if let Some(id) = &toa.id {
                return self.file_version(pulsar.key.clone(), toa, id, kept).map(|()| kept);
            }
        }
        if !kept {
            self.counts.excluded += 1;
        } else {
            self.check_open(mjd)?;
            self.widen(epoch)?;
        }
        match &event {
            Event::Toa(toa) if !kept && toa.position.is_some() => {
                let key = (slot, toa.source.clone(), toa.version);
                let earliest = self.outside.entry(key).or_insert_with(|| toa.clone());
                if (toa.mjd, toa.position) < (earliest.mjd, earliest.position) {
                    *earliest = toa.clone();
                }
            }
            Event::Toa(toa) if kept && self.pace == Pace::Gathered => {
                let sample =
                    Sample::of(toa, self.ledger.kinds.place(&self.registry.pulsars()[slot].key, toa));
                return self.backlog.add(epoch, Packed { sample, id: &[] }).map(|()| true);
            }
            Event::Join(join) if kept => self.note_join(slot, join)?,
            _ => {}
        }
        if kept {
            self.open.entry(epoch).or_insert_with(|| std::mem::take(&mut self.spare)).add(slot, &event);
        }
        Ok(kept)
    }

    /// A TOA with an id goes in the ledger even if filtered out, since it may correct one that is not.
    fn file_version(&mut self, key: Name, toa: &Toa, id: &Name, kept: bool) -> Result<()> {
        let history = self.ledger.history(&toa.source, id)?;
        let (epoch, latest) = (self.registry.grid.epoch(toa.mjd), history.latest().map(|(_, latest)| latest));
        let is_idle_copy = |latest: &Toa| {
            latest.version == toa.version
                && toa.mjd < self.closed_before
                && self.adds_nothing(&key, toa, latest)
        };
        if history.repeats(&key, toa, id)? || latest.is_some_and(is_idle_copy) {
            self.counts.repeated += 1;
            return Ok(());
        }
        let stands = latest.is_none_or(|latest| latest.version <= toa.version);
        if stands {
            latest.map_or(Ok(()), |latest| self.check_open(latest.mjd))?;
            self.check_open(toa.mjd)?;
        }
        if kept {
            self.widen(epoch)?;
        }
        let sample = self.ledger.insert(&history, &key, toa, id)?;
        if stands { self.backlog.add(epoch, Packed { sample, id: id.as_bytes() }) } else { Ok(()) }
    }

    /// Whether another copy of `latest` leaves its pulsar's name and position as they are.
    fn adds_nothing(&self, key: &Name, copy: &Toa, latest: &Toa) -> bool {
        let known = self.registry.atlas.on_toa(key);
        latest.pulsar <= copy.pulsar && copy.position.is_none_or(|position| known == Some(position))
    }

    fn note_join(&mut self, slot: usize, join: &Join) -> Result<()> {
        let known = self.joins.entry((slot, join.mjd)).or_insert_with(|| join.clone());
        if (known.weight, known.position) != (join.weight, join.position) {
            return Err(rival_joins(&join.pulsar, join.mjd));
        }
        if let Some(position) = join.position {
            let key = self.registry.pulsars()[slot].key.clone();
            self.registry.atlas.note_join(&key, join.mjd, position);
        }
        Ok(())
    }

    fn retract(&mut self, retract: &Retract) -> Result<()> {
        let slot = retract.pulsar.as_ref().map(|pulsar| self.registry.slot(pulsar)).transpose()?;
        let reaches = |version: u32| i64::from(version) < retract.floor();
        if let Some(id) = &retract.id {
            if let Some((key, toa)) = self.ledger.history(&retract.source, id)?.latest()
                && reaches(toa.version)
                && !self.retractions.is_retracted(key, toa)
            {
                self.check_open(toa.mjd)?;
            }
        } else if let Some(slot) = slot
            && self
                .closed_versions
                .get(&(retract.source.clone(), slot))
                .is_some_and(|&lowest| reaches(lowest))
        {
            return Err(self.closed("the retraction withdraws TOAs"));
        }
        let key = slot.map(|slot| self.registry.pulsars()[slot].key.clone());
        self.counts.repeated += u64::from(!self.retractions.retract(retract, key));
        Ok(())
    }

    #[inline]
    fn check_open(&self, mjd: Mjd) -> Result<()> {
        if mjd < self.closed_before {
            Err(self.closed(&format!("MJD {mjd} is")).with_field("mjd"))
        } else {
            Ok(())
        }
    }

    #[cold]
    pub(super) fn closed(&self, subject: &str) -> Error {
        Error::new(ErrorKind::Closed, format!("{subject} in an epoch that has closed")).with_help(format!(
            "raise --lateness-days from {}, or give the events as a file, which may be in any order",
            self.registry.settings.lateness_days
        ))
    }

    #[inline]
    fn widen(&mut self, epoch: i64) -> Result<()> {
        let (first, last) =
            self.span.map_or((epoch, epoch), |(first, last)| (first.min(epoch), last.max(epoch)));
        self.registry.grid.check_span(first, last)?;
        self.span = Some((first, last));
        Ok(())
    }
}
