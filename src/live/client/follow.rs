//! Keeps a server equal to a folder, by polling, which also works on the network disks that observatories use.
//!
//! The server remembers which events each file holds, so the follower needs no memory of earlier runs.

mod conversions;
mod file;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime};

use self::conversions::Conversions;
use self::file::{FollowedFile, SETTLE, Update};
use super::link::OF_THE_LINK;
use super::outbox::Lines;
use super::{Outbox, Sender};
use crate::live::place_name;
use crate::live::wire::parcel::{Order, Section};
use crate::pipeline::{EventFile, Files, Models};
use crate::{ErrorKind, Result};

const POLL: Duration = Duration::from_millis(250);
/// How often to ask whether the server or the stream is still the one that was sent to.
const ASK_EVERY: Duration = Duration::from_secs(2);

struct Follower<'a> {
    sender: Sender,
    outbox: &'a mut Outbox,
    folder: &'a Path,
    /// What the server knows the folder by.
    name: String,
    followed: BTreeMap<PathBuf, FollowedFile>,
    /// The tim files that cannot be converted. The server keeps what it has of them.
    unconverted: Vec<PathBuf>,
    /// When to tell the server which files there are, if it may have others.
    list_due: Option<Instant>,
    /// The par files, and when each was written.
    pars: Vec<(PathBuf, Option<SystemTime>)>,
    /// What tells the server's run or the stream from another, and when that was asked.
    peer: (Option<String>, Instant),
    said: String,
}

impl Sender {
    /// Sends the files in `folder` as they appear and change, until interrupted.
    pub(crate) fn follow(self, folder: &Path, name: Option<String>, outbox: &mut Outbox) -> Result<()> {
        let files = Files::in_folder(folder, &self.inputs)?;
        let name = format!(
            "{}/{}",
            name.map_or_else(|| place_name(folder), Ok)?,
            self.source.as_deref().unwrap_or_default()
        );
        tracing::info!("following {}", folder.display());
        files.warnings().iter().for_each(|warning| tracing::warn!("{warning}"));
        let (peer, list_due) = ((outbox.link.peer(), Instant::now()), Some(Instant::now() + SETTLE));
        let (followed, unconverted, pars, said) = Default::default();
        let mut follower = Follower {
            sender: self,
            outbox,
            folder,
            name,
            followed,
            unconverted,
            list_due,
            pars,
            peer,
            said,
        };
        let mut conversions = Conversions::default();
        loop {
            let inputs = &follower.sender.inputs;
            // A folder that is away for a moment will be back. One that is empty may be a disk that is not mounted.
            match Files::in_folder(folder, inputs).and_then(|files| conversions.add_to(files, folder, inputs))
            {
                Ok(Some(files)) if !files.events.is_empty() => follower.round(&files)?,
                Ok(None) => {}
                Ok(_) if follower.followed.is_empty() => {}
                Ok(_) => follower.say(format!(
                    "{} has no files of events: the server keeps what it had",
                    folder.display()
                )),
                Err(error) => follower.say(error.to_string()),
            }
            std::thread::sleep(POLL);
        }
    }
}

impl Follower<'_> {
    fn say(&mut self, complaint: String) {
        if self.said != complaint {
            tracing::warn!("{complaint}");
            self.said = complaint;
        }
    }

    fn round(&mut self, files: &Files) -> Result<()> {
        self.check_peer();
        self.check_pars(files);
        self.check_names(files);
        self.unconverted.clone_from(&files.tims);
        // Refused files are tried together, since they may only be right together.
        if self.followed.values().filter_map(FollowedFile::retry_at).any(|due| due <= Instant::now()) {
            self.followed
                .values_mut()
                .filter(|file| file.retry_at().is_some())
                .for_each(|file| file.doubt(false));
        }
        let mut updates = Vec::new();
        // While a file is gone, a new one may be the same under another name, and the two changes go together.
        let listing = self.list_due.is_some_and(|due| {
            let waits = |file: &FollowedFile| !(file.is_known() || file.is_settled());
            due <= Instant::now() && (due.elapsed() > 4 * SETTLE || !self.followed.values().any(waits))
        });
        for (path, file) in &mut self.followed {
            if file.is_known() || listing || self.list_due.is_none() {
                updates.extend(file.update(&self.sender, path)?.map(|update| (path.clone(), update)));
            }
        }
        if self.outbox.link.is_jetstream() {
            // JetStream tells of no refusal, so a file goes with others only if it may well depend on them.
            let is_alone =
                |(path, update): &mut (PathBuf, Update)| !(update.whole && self.followed[path].is_known());
            for alone in updates.extract_if(.., is_alone).collect::<Vec<_>>() {
                self.deliver(vec![alone], false)?;
            }
        }
        self.deliver(updates, listing)
    }

    /// Has everything sent again to a server that may have been restored, or a stream that was purged or made anew.
    fn check_peer(&mut self) {
        if self.peer.1.elapsed() < ASK_EVERY {
            return;
        }
        self.peer.1 = Instant::now();
        let Some(peer) = self.outbox.link.peer() else { return };
        if self.peer.0.replace(peer) != self.peer.0 {
            self.followed.values_mut().for_each(|file| file.doubt(true));
            self.list_due = Some(Instant::now());
        }
    }

    /// Par files give the TOAs their positions, so a change to one is a change to them.
    fn check_pars(&mut self, files: &Files) {
        let written =
            |path: &PathBuf| (path.clone(), path.metadata().and_then(|about| about.modified()).ok());
        let pars: Vec<_> = files.pars.iter().map(written).collect();
        if pars == self.pars {
            return;
        }
        match Models::load(&self.sender.inputs, files) {
            Ok(models) => {
                (self.sender.catalogue, self.pars) = (models.catalogue, pars);
                self.followed.values_mut().for_each(|file| file.doubt(false));
            }
            Err(error) => self.say(error.to_string()),
        }
    }

    fn check_names(&mut self, files: &Files) {
        let mut before = std::mem::take(&mut self.followed);
        // A conversion goes by its tim file, which stays where it is from one fit to the next.
        let known_as = |file: &EventFile| file.tim.as_ref().unwrap_or(&file.path).clone();
        let kept: Vec<_> = files.events.iter().map(|file| before.remove(&known_as(file))).collect();
        if !before.is_empty() {
            self.list_due = self.list_due.or(Some(Instant::now() + SETTLE));
        }
        for (file, known) in files.events.iter().zip(kept) {
            let new =
                || if self.list_due.is_none() { FollowedFile::new().empty() } else { FollowedFile::new() };
            self.followed.entry(known_as(file)).or_insert(known.unwrap_or_else(new)).look(&file.path);
        }
    }

    fn relative(&self, path: &Path) -> String {
        path.strip_prefix(self.folder).unwrap_or(path).to_string_lossy().into_owned()
    }

    /// Sends the updates as one change, less any that are refused. With `listing`, the files that have gone are part of it.
    fn deliver(&mut self, mut updates: Vec<(PathBuf, Update)>, mut listing: bool) -> Result<()> {
        let (began, mut refused) = (Instant::now(), Vec::new());
        while listing || !updates.is_empty() {
            let error = match self.send(&updates, listing) {
                Ok(()) => break,
                // One file's refusal must not stop the others. One of the link stops them all.
                Err(error) if error.kind() == ErrorKind::Io || error.field() == Some(OF_THE_LINK) => {
                    return Err(error);
                }
                Err(error) => error,
            };
            let at_fault =
                updates.iter().position(|(path, _)| error.file() == Some(&*path.display().to_string()));
            // A refusal of no line is of something taken away.
            let at_fault =
                at_fault.or_else(|| updates.iter().position(|(_, update)| update.whole).filter(|_| !listing));
            // A refused file may be a gone one under a new name, which must then stand in for it.
            if listing && at_fault.is_none_or(|place| !self.followed[&updates[place].0].is_known()) {
                (listing, self.list_due) = (false, Some(Instant::now() + SETTLE.max(20 * began.elapsed())));
                if at_fault.is_none() {
                    self.say(format!("the files that have gone cannot be withdrawn: {error}"));
                    continue;
                }
            }
            let (path, _) = updates.remove(at_fault.unwrap_or(0));
            refused.push((error.in_file(path.display()), path));
        }
        for (error, path) in refused {
            self.followed.entry(path).and_modify(|file| file.refused(&error, began.elapsed()));
        }
        Ok(())
    }

    fn send(&mut self, updates: &[(PathBuf, Update)], listing: bool) -> Result<()> {
        let (mut lines, mut files) = (Lines::default(), Vec::new());
        for (path, Update { events, whole, unsure, .. }) in updates {
            events.iter().try_for_each(|event| lines.push(event))?;
            files.push(Section {
                name: self.relative(path),
                whole: *whole,
                unsure: *unsure,
                events: events.len() as u64,
            });
        }
        let present = listing
            .then(|| self.followed.keys().chain(&self.unconverted).map(|path| self.relative(path)).collect());
        let receipt =
            self.outbox.parcel(&Order::Follow { folder: self.name.clone(), files, present }, &lines)?;
        self.list_due.take_if(|_| listing);
        for (path, update) in updates {
            self.followed.entry(path.clone()).and_modify(|file| file.taken(update));
            tracing::info!(
                "{}: {} events sent",
                path.display(),
                update.events.len() - usize::from(update.unsure)
            );
        }
        if receipt.removed > 0 {
            tracing::warn!(
                "{} events are withdrawn, since no file in {} holds them now",
                receipt.removed,
                self.folder.display()
            );
        }
        Ok(())
    }
}
