//! One moment of the log, in memory.

use rusqlite::Connection;

use crate::live::state::State;
use crate::pipeline::Log;
use crate::store::{designs, log};
use crate::stream::{Event, Settings, Toa};
use crate::{Error, Result, limits};

/// The log's position, and the log with its settings unless it is too large to hold.
pub(super) fn read(db: &Connection) -> Result<(u64, Result<(Log, Settings)>)> {
    let mut state = State::load(db)?;
    Ok((state.progress.position, gather(db, &mut state)))
}

fn gather(db: &Connection, state: &mut State) -> Result<(Log, Settings)> {
    let past = |limit: String| {
        let help = "run the batch commands on the store, and serve it with --no-analysis";
        Error::limit(format!("the log is past the limit of {limit} for an analysis in the server"), help)
    };
    if state.progress.events > limits::ANALYSED_TOAS {
        let mut toas = 0;
        log::each_whole(db, false, |logged, _| {
            toas += u64::from(state.standing(&logged)?.is_some());
            if toas > limits::ANALYSED_TOAS {
                Err(past(format!("{} TOAs", limits::ANALYSED_TOAS)))
            } else {
                Ok(())
            }
        })?;
    }
    let (mut events, mut rows, mut line, mut numbers) = (Vec::new(), designs::Reader::default(), 0, 0);
    log::each_whole(db, false, |logged, design| {
        line += 1;
        // Old series stay in the log, and would take more memory with every replacement.
        if matches!(logged.0, Event::Toa(_)) && state.standing(&logged)?.is_none() {
            return Ok(());
        }
        let mut event = logged.0;
        rows.complete(db, &mut event, design)?;
        if let Event::Toa(Toa { design: Some(row), .. }) = &event {
            numbers += row.parts().1.len();
        }
        if numbers > limits::ANALYSED_NUMBERS {
            return Err(past(format!("{} numbers in design rows", limits::ANALYSED_NUMBERS)));
        }
        events.push((event, line));
        Ok(())
    })?;
    let (withdrawn, registry) = (line - events.len() as u64, &state.registry);
    let (catalogue, noise) = (registry.atlas.catalogue.clone(), registry.noise.clone());
    Ok((Log { events, withdrawn, catalogue, noise }, registry.settings.clone()))
}
