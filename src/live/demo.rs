//! A simulated array for `serve --demo`.

use std::time::Duration;

use super::batch::Batch;
use super::writer::Handle;
use crate::simulation::{Recipe, Simulation};
use crate::stream::Event;
use crate::time::DAY_NS;
use crate::{Name, Result};

/// The first years come at once, so that the page opens on something to see.
const HEAD_START_DAYS: i64 = 5 * 365;
const STEP_DAYS: i64 = 15;
const STEP: Duration = Duration::from_millis(750);

/// Feeds twenty years of two observatories, one for each half of the sky.
pub(super) async fn feed(handle: &Handle) -> Result<()> {
    let recipe = Recipe {
        count: 32,
        start_mjd: 53_000.0,
        years: 20.0,
        joining: 0.55,
        missed: 0.1,
        gwb_log10_a: Some(-14.6),
        clock_us: 1.5,
        ephemeris_m: 300.0,
        ..Recipe::default()
    };
    let [north, south] = ["north", "south"].map(Name::from);
    let mut events: Vec<_> = Simulation::new(&recipe)?.events().collect();
    for event in &mut events {
        if let Event::Toa(toa) = event {
            toa.source = Some(if toa.pulsar.contains('+') { &north } else { &south }.clone());
        }
    }
    let mut until = events.first().and_then(Event::mjd).map(|start| start.plus_ns(HEAD_START_DAYS * DAY_NS));
    while !events.is_empty() {
        let due = events.partition_point(|event| event.mjd() < until);
        handle
            .ingest(Batch { events: events.drain(..due).zip(1..).collect(), ..Batch::default() }.into())
            .await?;
        until = until.map(|mjd| mjd.plus_ns(STEP_DAYS * DAY_NS));
        tokio::time::sleep(STEP).await;
    }
    tracing::info!("the demonstration has reached its end");
    Ok(())
}
