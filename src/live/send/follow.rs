//! Watches a folder by polling, which also works on the network disks that observatories use.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime};

use super::{Outbox, Sender};
use crate::pipeline::{Files, Models};
use crate::stream::Event;
use crate::{Error, Result};

const POLL: Duration = Duration::from_millis(500);
/// A file that stays unreadable this long is at fault, and no longer just half written.
const PATIENCE: Duration = Duration::from_secs(2);

#[derive(Default)]
struct Watched {
    /// Its length and time of change when last read.
    stamp: Option<(u64, SystemTime)>,
    /// How many of its events have been sent, and a hash of them.
    sent: (usize, u64),
    /// What to say if it does not change again, and since when.
    complaint: Option<(String, Instant)>,
}

pub(super) fn run(sender: &mut Sender, folder: &Path, outbox: &mut Outbox) -> Result<()> {
    let (mut watched, mut pars) = (BTreeMap::<PathBuf, Watched>::new(), Vec::new());
    let mut files = Files::in_folder(folder, &sender.inputs)?;
    tracing::info!("following {}", folder.display());
    files.warning().iter().for_each(|warning| tracing::warn!("{warning}"));
    loop {
        if files.pars != pars
            && let Ok(models) =
                Models::load(&sender.inputs, &files).inspect_err(|error| tracing::warn!("{error}"))
        {
            (sender.catalogue, pars) = (models.catalogue, files.pars.clone());
        }
        watched.retain(|path, _| files.events.binary_search(path).is_ok());
        for path in &files.events {
            let file = watched.entry(path.clone()).or_default();
            let stamp = path.metadata().and_then(|about| Ok((about.len(), about.modified()?))).ok();
            if std::mem::replace(&mut file.stamp, stamp) != stamp {
                let complaint = catch_up(sender, path, &mut file.sent, outbox)?;
                file.complaint = complaint.map(|complaint| (complaint, Instant::now()));
            } else if let Some((complaint, _)) =
                file.complaint.take_if(|(_, since)| since.elapsed() >= PATIENCE)
            {
                tracing::warn!("{complaint}");
            }
        }
        std::thread::sleep(POLL);
        // A folder that is away for a moment will be back.
        files = Files::in_folder(folder, &sender.inputs)
            .inspect_err(|error| tracing::warn!("{error}"))
            .unwrap_or(files);
    }
}

/// Sends what is new in one file, and gives what is wrong with the rest of it.
fn catch_up(
    sender: &Sender,
    path: &Path,
    sent: &mut (usize, u64),
    outbox: &mut Outbox,
) -> Result<Option<String>> {
    let name = path.display().to_string();
    let bytes = match std::fs::read(path) {
        Ok(bytes) => bytes,
        Err(cause) => return Ok(Some(Error::io(path, cause).to_string())),
    };
    // A last line with no end may still be being written. Other files are only whole or broken.
    let by_lines = !(bytes.contains(&0) || bytes.trim_ascii_start().starts_with(b"["));
    let whole = if by_lines {
        bytes.iter().rposition(|byte| b"\r\n".contains(byte)).map_or(0, |end| end + 1)
    } else {
        bytes.len()
    };
    let mut events = Vec::new();
    let read = sender.read(&bytes[..whole], &name, |event| {
        events.push(event);
        Ok(())
    });
    let hash = |count: usize| fingerprint(events.iter().take(count).map(|outgoing| &outgoing.event));
    let known = if hash(sent.0) == sent.1 { sent.0 } else { 0 };
    let all = (events.len(), hash(events.len()));
    match events
        .into_iter()
        .skip(known)
        .try_for_each(|event| outbox.push(event))
        .and_then(|()| outbox.flush())
    {
        // One file's refusal must not stop the others. Any other is of the link, and stops them all.
        Err(error) if error.file().is_some() => return Ok(Some(error.to_string())),
        outcome => outcome?,
    }
    if all.0 > known {
        tracing::info!("{name}: {} events sent", all.0 - known);
    }
    *sent = all;
    Ok(match read {
        Err(error) => Some(error.to_string()),
        Ok(_) if whole < bytes.trim_ascii_end().len() => {
            Some(format!("{name}: its last line has no end, and waits for one"))
        }
        Ok(warnings) => (!warnings.is_empty()).then(|| warnings.join("\nwarning: ")),
    })
}

fn fingerprint<'a>(events: impl Iterator<Item = &'a Event>) -> u64 {
    use std::hash::Hasher;
    let mut hasher = std::hash::DefaultHasher::new();
    events.for_each(|event| hasher.write(&postcard::to_stdvec(event).unwrap_or_default()));
    hasher.finish()
}
