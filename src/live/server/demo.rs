//! A simulated array for `serve --demo`.

use std::f64::consts::TAU;
use std::time::Duration;

use crate::Result;
use crate::live::ingest::writer::Handle;
use crate::live::wire::batch::Batch;
use crate::simulation::{Recipe, Simulation};
use crate::stream::{DesignRow, Event, Toa};
use crate::time::{DAY_NS, YEAR_DAYS};

/// The first years come at once, so that the page opens on something to see.
const HEAD_START_DAYS: i64 = 5 * 365;
const STEP_DAYS: i64 = 15;
const STEP: Duration = Duration::from_millis(750);

/// One is in the years that come at once. The next is caught within seconds, while its epoch is still open.
const STEPS: [&str; 4] =
    ["source:site2@54283=2", "backend:site1.2@54925=3", "pulsar:7@55790=6", "clock@56600=-2"];

/// Feeds twenty years of two observatories, each with two backends.
pub(crate) async fn feed(handle: &Handle) -> Result<()> {
    let recipe = Recipe {
        count: 32,
        start_mjd: 53_000.0,
        years: 20.0,
        joining: 0.55,
        missed: 0.1,
        gwb_log10_a: Some(-14.6),
        clock_us: 0.15,
        ephemeris_m: 100.0,
        sources: Some(2),
        backends: Some(2),
        steps: STEPS.into_iter().map(str::parse).collect::<Result<_>>()?,
        ..Recipe::default()
    };
    let mut events: Vec<_> = Simulation::new(&recipe)?.events().collect();
    for event in &mut events {
        if let Event::Toa(toa) = event {
            toa.design = Some(design_row(toa, recipe.start_mjd)?);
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

/// Spin and position; and a jump for each of [`STEPS`], as an observatory would add once it knew of them.
fn design_row(toa: &Toa, start_mjd: f64) -> Result<DesignRow> {
    let years = (toa.mjd.days() - start_mjd) / YEAR_DAYS;
    let (sin, cos) = (TAU * years).sin_cos();
    let jump = |mjd: f64, applies: bool| f64::from(applies && toa.mjd.days() >= mjd);
    DesignRow::new([
        ("Offset", 1.0),
        ("F0", years),
        ("F1", years * years),
        ("ELONG", sin),
        ("ELAT", cos),
        ("JUMP1", jump(54_283.0, toa.source.as_deref() == Some("site2"))),
        ("JUMP2", jump(54_925.0, toa.backend.as_deref() == Some("site1.2"))),
        ("JUMP3", jump(55_790.0, true)),
        ("JUMP4", jump(56_600.0, true)),
    ])
}
