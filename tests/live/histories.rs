//! After any order of delivery, and any mishaps on the way, the latest revisions equal a replay.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicU64, Ordering};

use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

use crate::broker::Broker;
use crate::common::{Scratch, assert_mentions};
use crate::harness::*;

/// The pulsars that get a new backend, that are refitted, and that are in a followed file.
const UPGRADED: &str = "J1713+0747";
const REFITTED: &str = "J1744-1134";
const FOLLOWED: &str = "J2010-1323";

/// A history with every kind of event, and the events that stand at its end, worked out apart.
fn history(rng: &mut ChaCha8Rng) -> (Vec<Value>, Vec<Value>) {
    let (mut all, mut standing) = (Vec::new(), Vec::new());
    let day = |rng: &mut ChaCha8Rng| 55_000.0 + f64::from(rng.random_range(0..1600)) / 4.0;
    for (place, pulsar) in PULSARS.into_iter().enumerate() {
        let source = ["a", "b", "c"][place % 3];
        let (refitted, dropped) = (rng.random_bool(0.25), rng.random_bool(0.08));
        let floor = u32::from(refitted) * 5;
        if refitted || dropped {
            all.push(json!({ "type": "retract", "source": source, "pulsar": pulsar, "version": (!dropped).then_some(floor) }));
        }
        for number in 0..rng.random_range(3..24) {
            let draw = |rng: &mut ChaCha8Rng, version: u32, id: Option<&str>| {
                // Each fit moves the position a little, as real ones do.
                let ra_deg = (place % 2 == 0 && rng.random_bool(0.5))
                    .then_some(29.0 * place as f64 + 1e-3 * f64::from(version));
                let more = json!({
                    "source": source, "id": id, "version": version, "error_s": 1e-7 * rng.random_range(1.0..4.0),
                    "ra_deg": ra_deg, "dec_deg": ra_deg.map(|_| 13.0 * place as f64 - 70.0),
                });
                with(toa(pulsar, day(rng), rng.random_range(-1e-6..1e-6)), more)
            };
            let id = rng.random_bool(0.5).then(|| format!("{pulsar}/{number}"));
            let mut last = Some(draw(rng, floor, id.as_deref()));
            all.extend(last.clone());
            if refitted {
                all.push(draw(rng, 1, id.as_deref()));
            }
            if id.is_some() && rng.random_bool(0.3) {
                last = Some(draw(rng, floor + 2, id.as_deref()));
                all.extend(last.clone());
            }
            if id.is_some() && rng.random_bool(0.2) {
                let version = [None, Some(floor), Some(floor + 3)][rng.random_range(0..3)];
                all.push(json!({ "type": "retract", "source": source, "id": id, "version": version }));
                last = last.filter(|_| version == Some(floor));
            }
            standing.extend(last.filter(|_| !dropped));
        }
        let mut changes = vec![
            json!({ "type": "leave", "pulsar": pulsar, "mjd": day(rng) }),
            json!({ "type": "join", "pulsar": pulsar, "mjd": day(rng), "weight": 0.5 }),
            json!({ "type": "join", "pulsar": pulsar, "mjd": day(rng) + 0.1, "ra_deg": 7.0 * place as f64, "dec_deg": 40 }),
            json!({ "type": "watermark", "source": source, "mjd": day(rng) + 60.0 }),
        ];
        changes.retain(|_| rng.random_bool(0.2));
        all.extend(changes.clone());
        standing.extend(changes);
    }
    (all, standing)
}

/// Something that is acknowledged once it is done.
#[derive(Clone)]
enum Deed {
    Batch(Vec<Value>),
    Replace(Vec<Value>),
    AddNoise,
}

/// An observatory, which does no more than the manual's runbook says.
struct Site<'a> {
    scratch: &'a Scratch,
    flags: Vec<&'a str>,
    broker: Option<&'a Broker>,
    server: Option<Server>,
    follower: Option<Process>,
    /// What the followed file holds.
    file: Vec<Value>,
    /// The batches that were refused for their backend.
    refused: Vec<Deed>,
    /// What was acknowledged since the backup, and how much of that no stream holds.
    since_backup: Option<(Vec<Deed>, usize)>,
}

impl Site<'_> {
    fn server(&self) -> &Server {
        self.server.as_ref().unwrap()
    }

    fn url(&self) -> String {
        self.broker.map_or_else(|| self.server().url.clone(), |broker| broker.url.clone())
    }

    fn start(&mut self) {
        let nats = self.broker.iter().flat_map(|broker| ["--nats", &broker.url]);
        self.server = None;
        self.server =
            Some(Server::start(self.scratch, &self.flags.iter().copied().chain(nats).collect::<Vec<_>>()));
        if !self.file.is_empty() && self.broker.is_none() {
            self.follow();
        }
    }

    fn follow(&mut self) {
        let command = self.scratch.command(&["send", "--follow", "folder", "--to", &self.url()]);
        self.follower = Some(Process::spawn(self.scratch, command));
    }

    fn perform(&mut self, deed: &Deed) -> bool {
        match deed {
            Deed::Batch(events) if events.is_empty() => return true,
            Deed::Batch(events) if self.broker.is_none() => {
                let answer = self.server().try_post(&lines(events));
                assert!(answer.status == 200 || answer.json()["field"] == "backend", "{}", answer.text);
                return answer.status == 200;
            }
            Deed::Batch(events) => send(self.scratch, &self.url(), events, &[]),
            Deed::Replace(events) => {
                send(self.scratch, &self.url(), events, &["--replace", "--batch-size", "7"])
            }
            Deed::AddNoise => self.scratch.ok(&["amend", "--noise", "new.json", "--to", &self.url()]).stderr,
        };
        true
    }

    fn act(&mut self, deed: Deed) {
        if !self.perform(&deed) {
            return self.refused.push(deed);
        }
        self.since_backup.iter_mut().for_each(|(deeds, _)| deeds.push(deed.clone()));
        if matches!(deed, Deed::AddNoise) {
            std::mem::take(&mut self.refused).into_iter().for_each(|deed| self.act(deed));
        }
    }

    fn drain(&self) {
        self.broker.iter().for_each(|broker| broker.drain(self.scratch, &[self.server()]));
    }

    /// Waits until the log holds just the TOAs of the followed file.
    fn await_file(&self) {
        let of_file = |events: &[Value]| tell_apart(events, |event| event["pulsar"] == FOLLOWED);
        eventually(|| {
            std::thread::sleep(std::time::Duration::from_millis(200));
            (of_file(&logged(self.scratch, "store.db")) == of_file(&self.file)).then_some(())
        });
    }

    fn rewrite_file(&mut self, rng: &mut ChaCha8Rng) {
        self.await_file();
        self.file = series(FOLLOWED, 55_003.0, rng.random_range(5..30), rng.random_range(-1e-6..1e-6));
        for (event, id) in self.file.iter_mut().zip(0..rng.random_range(0..9)) {
            event["id"] = json!(format!("row {id}"));
        }
        self.scratch.write("folder/fit.jsonl", lines(&self.file));
        if self.follower.is_none() {
            self.follow();
        }
    }

    fn back_up(&mut self) {
        self.drain();
        self.scratch.ok(&["backup", "--store", "store.db", "--out", "backup.db"]);
        self.since_backup = Some((Vec::new(), 0));
    }

    fn restore(&mut self) {
        let Some((deeds, lost)) = self.since_backup.clone() else { return };
        self.server = None;
        std::fs::copy(self.scratch.path("backup.db"), self.scratch.path("store.db")).unwrap();
        let serve = ["serve", "--store", "store.db", "--listen", "127.0.0.1:0"];
        assert_mentions(&self.scratch.refused(&serve), &["store.db-wal"]);
        for stale in ["store.db-wal", "store.db-shm"] {
            std::fs::remove_file(self.scratch.path(stale)).unwrap();
        }
        self.start();
        let lost = if self.broker.is_some() { lost } else { deeds.len() };
        assert!(deeds[..lost].iter().all(|deed| self.perform(deed)));
    }

    fn recreate_stream(&mut self) {
        let Some(broker) = self.broker else { return };
        self.drain();
        broker.order("STREAM.DELETE.PTAMODES", Value::Null);
        self.since_backup.iter_mut().for_each(|(deeds, lost)| *lost = deeds.len());
    }
}

/// The `chosen` events in an order of their own, each by what tells it from the others.
fn tell_apart(events: &[Value], chosen: impl Fn(&Value) -> bool) -> Vec<String> {
    let describe = |event: &Value| {
        let kind = event["type"].as_str().unwrap_or("toa");
        let numbers = ["mjd", "residual_s", "version"].map(|key| event[key].as_f64().unwrap_or(0.0));
        let is_final = kind == "retract" && event["version"].is_null();
        format!(
            "{kind} {} {} {} {:.6} {:?} {is_final}",
            event["pulsar"],
            event["source"],
            event["id"],
            numbers[0],
            &numbers[1..]
        )
    };
    let mut all: Vec<_> = events.iter().filter(|event| chosen(event)).map(describe).collect();
    all.sort();
    all
}

fn live_through(seed: u64, by_stream: bool) {
    let (rng, scratch) = (&mut ChaCha8Rng::seed_from_u64(seed), &Scratch::new());
    let (mut events, mut standing) = history(rng);
    for (backend, first_mjd) in [("OLD", 55_001.0), ("NEW", 55_050.0)] {
        let upgraded = all_with(&series(UPGRADED, first_mjd, 4, 2e-7), json!({ "backend": backend }));
        events.extend(upgraded.clone());
        standing.extend(upgraded);
    }
    let mut fit = series(REFITTED, 55_002.0, 20, 1e-7);
    events.extend(fit.clone());
    events.extend_from_within(..events.len() / 4);
    events.shuffle(rng);
    if rng.random_bool(0.5) {
        events.sort_by_key(|event| event["mjd"].as_f64().map_or(55_200, |mjd| mjd as i64) / 20);
    }
    let filters = ["--from-mjd", "55040", "--to-mjd", "55350", "--exclude", PULSARS[3]];
    let filters = if rng.random_bool(0.5) { &filters[..] } else { &[] };
    let flags = [filters, &["--leave-after-days", "70", "--noise", "old.json"]].concat();
    write_noise(scratch, UPGRADED);
    let broker = by_stream.then(|| Broker::start(scratch));
    let (server, follower, file, refused, since_backup) = Default::default();
    let broker = broker.as_ref();
    let mut site =
        Site { scratch, flags: flags.clone(), broker, server, follower, file, refused, since_backup };
    site.start();

    let mut mishaps = vec!["noise", "kill", "kill", "backup", "restore", "restore", "stream", "stream"];
    mishaps.extend(["cut", "cut", "replace", "file", "file"].into_iter().filter(|_| rng.random_bool(0.7)));
    mishaps.resize(mishaps.len() + events.len() / 15, "batch");
    mishaps.shuffle(rng);
    let mut rest = &events[..];
    for mishap in mishaps {
        match mishap {
            "noise" => site.act(Deed::AddNoise),
            "kill" => site.start(),
            "backup" => site.back_up(),
            "restore" => site.restore(),
            "stream" => site.recreate_stream(),
            "file" => site.rewrite_file(rng),
            "replace" => {
                fit = series(REFITTED, 55_004.0, 30, 3e-7);
                site.act(Deed::Replace(fit.clone()));
            }
            "cut" => {
                let never = lines(&series(REFITTED, 55_006.0, 80, 9e-7));
                scratch.write("never.jsonl", &never);
                let flags = ["never.jsonl", "--replace", "--batch-size", "5"];
                send_cut_short(scratch, &site.url(), &flags, rng.random_range(1..never.len() as u64));
            }
            _ => site.act(Deed::Batch(
                rest.split_off(..rng.random_range(1..30).min(rest.len())).unwrap().to_vec(),
            )),
        }
        if rng.random_bool(0.7) {
            site.server().status();
        }
    }
    site.act(Deed::Batch(rest.to_vec()));
    site.await_file();
    site.drain();
    // A parcel whose first parts went with a stream stays aside.
    let is_waiting = |row: &Value| !row["reason"].as_str().unwrap().contains("earlier parts");
    eventually(|| (!site.server().records("/v1/rejected").iter().any(is_waiting)).then_some(()));

    let is_plain = |event: &Value| {
        ![FOLLOWED, REFITTED].contains(&event["pulsar"].as_str().unwrap_or_default()) && event["id"] != "none"
    };
    let once = Vec::from_iter(BTreeSet::from_iter(tell_apart(&events, is_plain)));
    assert_eq!(tell_apart(&logged(scratch, "store.db"), is_plain), once);
    let amended = [&flags[..], &["new.json"]].concat();
    for events in [[standing, fit, site.file.clone()].concat(), logged(scratch, "store.db")] {
        replay(scratch, &events, &amended);
        site.server().assert_equals_replay(scratch);
    }
    site.server().awaits_health(200, "ok");

    let before = site.server().get("/v1/epochs").text;
    drop(site);
    assert_eq!(Server::start(scratch, &[&flags[..], &["--rebuild"]].concat()).get("/v1/epochs").text, before);
}

/// Runs `count` seeds, or as many as `PTAMODES_SEEDS` says, several at once since they mostly wait.
fn for_seeds(count: u64, by_stream: bool) {
    let count = std::env::var("PTAMODES_SEEDS").map_or(count, |count| count.parse().unwrap());
    let next = AtomicU64::new(0);
    let work = || {
        for seed in
            std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed)).take_while(|seed| *seed < count)
        {
            let seed = 2 * seed + u64::from(by_stream);
            std::thread::Builder::new()
                .name(format!("seed {seed}"))
                .spawn(move || live_through(seed, by_stream))
                .unwrap()
                .join()
                .unwrap();
        }
    };
    std::thread::scope(|scope| (0..8).for_each(|_| drop(scope.spawn(work))));
}

#[test]
fn any_delivery_order_ends_as_replay() {
    for_seeds(24, false);
}

#[test]
#[cfg_attr(not(nats_server), ignore = "needs PTAMODES_NATS_SERVER")]
fn any_delivery_order_through_jetstream_ends_as_replay() {
    for_seeds(8, true);
}
