//! Repeats, corrections, retractions and watermarks.

use ptamodes::ErrorKind;
use ptamodes::stream::{Event, Processor, Record, Retract, Settings, Watermark};
use tokio_stream::StreamExt;

use crate::common::{Scratch, assert_mentions};
use crate::{mjd, process, toa};

const A: &str = "J0030+0451";

fn from(source: &str, id: Option<&str>, version: u32, days: f64, residual_s: f64) -> Event {
    let mut toa = toa(A, days, residual_s, 1.0);
    (toa.source, toa.id, toa.version) = (Some(source.into()), id.map(Into::into), version);
    toa.into()
}

/// Each observed epoch's number, TOAs and mean, which must not depend on the direction of delivery.
fn means(events: &[Event]) -> Vec<(i64, u64, f64)> {
    let [forward, backward] = [events.to_vec(), events.iter().rev().cloned().collect()].map(|events| {
        let epochs = process(Settings::default(), events).epochs;
        epochs
            .iter()
            .flat_map(|epoch| epoch.observations.iter().map(|seen| (epoch.epoch, seen.toas, seen.residual_s)))
            .collect::<Vec<_>>()
    });
    assert_eq!(forward, backward);
    forward
}

#[test]
fn repeats_count_once_but_other_ids_and_sources_do_not() {
    let same = |source, id| from(source, id, 0, 50_001.0, 1.0);
    assert_eq!(
        means(&[
            same("a", None),
            same("a", None),
            same("b", None),
            same("a", Some("1")),
            same("a", Some("1")),
            same("a", Some("2"))
        ]),
        [(0, 4, 1.0)]
    );
}

#[test]
fn highest_version_stands_wherever_it_falls() {
    let events = [
        from("a", Some("1"), 0, 50_001.0, 1.0),
        from("a", Some("1"), 2, 50_031.0, 2.0),
        from("a", Some("1"), 1, 50_061.0, 3.0),
    ];
    assert_eq!(means(&events), [(1, 1, 2.0)]);
}

#[test]
fn retraction_withdraws_its_sources_lower_versions() {
    let base = [
        from("a", None, 0, 50_001.0, 1.0),
        from("a", Some("1"), 1, 50_002.0, 2.0),
        from("b", Some("1"), 0, 50_003.0, 6.0),
    ];
    let after = |retract: Retract| means(&[&base[..], &[retract.into()]].concat());
    let a = || Some("a".into());
    assert_eq!(after(Retract::series(a(), A, Some(1))), [(0, 2, 4.0)]);
    assert_eq!(after(Retract::series(a(), A, None)), [(0, 1, 6.0)]);
    assert_eq!(after(Retract::toa(a(), "1", Some(1))), [(0, 3, 3.0)]);
    assert_eq!(after(Retract::toa(a(), "1", None)), [(0, 2, 3.5)]);
}

#[test]
fn other_content_under_one_version_is_refused() {
    let mut processor = Processor::new(Settings::default()).unwrap();
    processor.push(from("a", Some("1"), 0, 50_001.0, 1.0)).unwrap();
    assert_eq!(processor.push(from("a", Some("1"), 0, 50_001.0, 2.0)).unwrap_err().field(), Some("version"));
}

#[test]
fn epoch_closes_when_every_source_has_passed_it_and_then_refuses_changes() {
    let mut processor = Processor::new(Settings::default()).unwrap();
    let mut closes = |event: Event| {
        processor.push(event).unwrap();
        processor.drain().filter(|record| matches!(record, Record::Epoch(_))).count()
    };
    assert_eq!(closes(from("a", Some("1"), 0, 50_001.0, 1.0)) + closes(from("b", None, 0, 50_002.0, 1.0)), 0);
    assert_eq!(closes(from("a", None, 0, 50_200.0, 1.0)) + closes(from("b", None, 0, 50_036.9, 1.0)), 0);
    assert_eq!(closes(from("b", None, 0, 50_037.0, 1.0)), 1);
    assert_eq!(closes(Watermark::new(Some("b".into()), mjd(50_060.0)).into()), 1);
    let late = [
        from("b", None, 0, 50_059.0, 1.0),
        from("a", Some("1"), 1, 50_201.0, 1.0),
        Retract::toa(Some("a".into()), "1", None).into(),
        Retract::series(Some("b".into()), A, None).into(),
    ];
    for event in late {
        let error = processor.push(event).unwrap_err();
        assert!(error.kind() == ErrorKind::Closed && error.to_string().contains("--lateness-days"));
    }
    assert_eq!((processor.finish().unwrap().len(), processor.counts().used), (5, 6));
}

#[tokio::test]
async fn stream_adapter_gives_records_as_epochs_close() {
    let (sender, events) = tokio::sync::mpsc::unbounded_channel();
    let events = tokio_stream::wrappers::UnboundedReceiverStream::new(events);
    let mut records = Processor::new(Settings::default()).unwrap().into_stream(events);
    for days in [50_001.0, 50_040.0, 50_002.0] {
        sender.send(toa(A, days, 0.0, 1.0).into()).unwrap();
    }
    assert!(matches!(records.next().await, Some(Ok(Record::Array(_)))));
    assert!(matches!(records.next().await, Some(Ok(Record::Epoch(epoch))) if epoch.epoch == 0));
    assert_eq!(records.next().await.unwrap().unwrap_err().kind(), ErrorKind::Closed);
    drop(sender);
    assert!(matches!(records.next().await, Some(Ok(Record::Epoch(epoch))) if epoch.epoch == 1));
    assert!(records.next().await.is_none());
}

#[test]
fn file_may_correct_its_past_and_every_event_is_accounted_for() {
    let scratch = Scratch::new();
    let rows = "type,pulsar,mjd,residual_s,error_s,id,version\n\
                ,J0030+0451,50001,1e-6,1e-6,a,\n,J0030+0451,50002,2e-6,1e-6,b,\n,J0030+0451,50003,3e-6,1e-6,,\n\
                ,J0030+0451,50003,3e-6,1e-6,,\n,J1909-3744,50004,0,1e-6,,\n,J0030+0451,50100,0,1e-6,,\n\
                ,J0030+0451,50001,5e-6,1e-6,a,1\nretract,,,,,b,\n";
    scratch.write("events.csv", rows);
    scratch.ok(&["replay", "events.csv", "--out", "run", "--exclude", "J1909-3744"]);
    let run: serde_json::Value = serde_json::from_str(&scratch.read("run/run.json")).unwrap();
    assert_eq!(
        run["counts"],
        serde_json::json!({ "read": 8, "used": 4, "repeated": 1, "excluded": 1, "withdrawn": 2, "refused": 0 })
    );
    assert_eq!(scratch.table("run/epochs.csv")[0]["toas"], "2");
    let piped = scratch.pipe(&["replay", "-"], rows.as_bytes());
    assert_eq!(piped.code, Some(1));
    assert_mentions(&piped.stderr, &["<stdin>:8", "--lateness-days"]);
}
