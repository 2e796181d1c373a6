//! After any order of delivery, and kills in the middle of an analysis, every route equals its batch command.

use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

use crate::broker::Broker;
use crate::common::Scratch;
use crate::fitted::*;
use crate::harness::*;

/// The words after `send`.
type Deed = Vec<String>;

/// Writes what is to stand to the folder `final`, and gives chains of deeds. Only the order within a chain counts.
fn history(scratch: &Scratch, rng: &mut ChaCha8Rng) -> Vec<Vec<Deed>> {
    let mut count = 0;
    let mut deed = |bytes: &[u8], flags: &[&str]| -> Deed {
        count += 1;
        scratch.write(&format!("sent/{count}"), bytes);
        [&format!("sent/{count}")[..]].iter().chain(flags).map(|word| word.to_string()).collect()
    };
    let (mut chains, mut loose, mut pulsars) = (Vec::new(), Vec::new(), PULSARS);
    pulsars.shuffle(rng);
    for (place, pulsar) in pulsars.into_iter().enumerate() {
        let (mut toas, old) =
            (fit_of(pulsar, rng.random::<u32>().into()), fit_of(pulsar, rng.random::<u32>().into()));
        let other_rows = |toas: &[Value]| all_with(toas, json!({ "design": { "Offset": 2 } }));
        match place {
            // A file, sent twice; and one that replaces another.
            0 | 1 => {
                scratch.write(&format!("final/{pulsar}.feather"), as_feather(&toas));
                let first = deed(&as_feather(if place == 0 { &toas } else { &old }), &[]);
                let mut chain = vec![first, deed(&as_feather(&toas), &["--replace"][..place])];
                chain.shuffle(rng);
                chains.push(chain);
                continue;
            }
            // The same residuals under a new timing model.
            2 => {
                scratch.write(&format!("final/{pulsar}.csv"), as_table(&toas));
                loose.extend(other_rows(&toas));
                chains.push(vec![deed(as_table(&toas).as_bytes(), &["--replace", "--batch-size", "7"])]);
                continue;
            }
            // Two sources, in one timing model or in two.
            3 | 4 => {
                for (number, toa) in toas.iter_mut().enumerate() {
                    toa["source"] = json!(["north", "south"][number % 2]);
                    toa["fit"] = if place == 3 { json!("joint") } else { toa["source"].clone() };
                }
            }
            // Corrections.
            5 => {
                let named = |toas: &[Value], version: u32| -> Vec<Value> {
                    (toas.iter().zip(0..))
                        .map(|(toa, id)| with(toa.clone(), json!({ "id": id, "version": version })))
                        .collect()
                };
                loose.extend(named(&other_rows(&toas)[..20], 1).into_iter().chain(named(&old, 0)));
                toas = named(&toas, 2);
            }
            // Some never get a row.
            6 => toas = [&toas[..35], &without_rows(&toas[35..])].concat(),
            // None does.
            7 => toas = without_rows(&toas),
            // A mistake, which is taken back.
            8 => chains.push(
                [&[][..], &["--withdraw"]].map(|flags| deed(lines(&old[..9]).as_bytes(), flags)).into(),
            ),
            _ => {}
        }
        scratch.write(&format!("final/{pulsar}.jsonl"), lines(&toas));
        loose.extend([without_rows(&toas[..25]), toas[10..].to_vec(), toas].concat());
    }
    loose.shuffle(rng);
    chains.extend(loose.chunks(150).map(|batch| vec![deed(lines(batch).as_bytes(), &[])]));
    chains
}

fn live_through(seed: u64, by_stream: bool) {
    let (rng, scratch) = (&mut ChaCha8Rng::seed_from_u64(seed), &Scratch::new());
    let mut chains = history(scratch, rng);
    let noise = PULSARS.iter().flat_map(|pulsar| {
        [("efac", 1.1), ("red_noise_log10_A", -14.5), ("red_noise_gamma", 3.0)]
            .map(|(key, value)| (format!("{pulsar}_{key}"), json!(value)))
    });
    scratch.write("noise.json", Value::Object(noise.collect()).to_string());
    let broker = by_stream.then(|| Broker::start(scratch));
    let start = |store: &str| {
        let nats: Vec<_> = broker.iter().flat_map(|broker| ["--nats", &broker.url]).collect();
        Server::start(
            scratch,
            &[&["--store", store, "--noise", "noise.json", "--posterior"], &nats[..], &AT_ONCE, &BRIEF]
                .concat(),
        )
    };
    let mut server = start("store.db");
    while !chains.is_empty() {
        let place = rng.random_range(0..chains.len());
        let (deed, url) =
            (chains[place].remove(0), broker.as_ref().map_or(&server.url, |broker| &broker.url));
        scratch.ok(&["send", "--to", url]
            .into_iter()
            .chain(deed.iter().map(|word| &**word))
            .collect::<Vec<_>>());
        chains.retain(|chain| !chain.is_empty());
        if chains.len() < 2 || rng.random_bool(0.2) {
            eventually(|| (server.get("/v1/analysis").json()["state"] != "waiting").then_some(()));
            drop(server);
            server = start("store.db");
        }
    }
    let standby = by_stream.then(|| start("standby.db"));
    let servers: Vec<_> = [&server].into_iter().chain(&standby).collect();
    broker.iter().for_each(|broker| broker.drain(scratch, &servers));
    let analysis = server.awaits_analysis("current");
    assert_eq!(analysis["left_out"][0]["toas"], 5);
    let export = if seed % 4 < 2 { "export.jsonl" } else { "export.csv" };
    scratch.ok(&["export", "--store", "store.db", "--out", export]);
    for inputs in [export, "final"] {
        assert_equals_batch(scratch, &server, &[inputs, "--noise", "noise.json"], Some(&BRIEF));
    }
    if let Some(standby) = &standby {
        assert_eq!(standby.awaits_analysis("current")["position"], analysis["position"]);
        assert_eq!(logged(scratch, "standby.db"), logged(scratch, "store.db"));
        assert_equals_batch(scratch, standby, &["store.db"], Some(&BRIEF));
        let announced = || {
            broker.as_ref().unwrap().ask(
                "STREAM.MSG.GET.PTAMODES_RECORDS",
                json!({ "last_by_subj": "ptamodes.records.analysis.*" }),
            )
        };
        eventually(|| announced().get("message").map(drop));
    }
}

fn for_seeds(count: u64, by_stream: bool) {
    let count = std::env::var("PTAMODES_SEEDS").map_or(count, |count| count.parse().unwrap());
    for seed in (0..count).map(|seed| 2 * seed + u64::from(by_stream)) {
        println!("seed {seed}");
        live_through(seed, by_stream);
    }
}

#[test]
fn any_delivery_order_ends_as_the_batch_commands() {
    for_seeds(2, false);
}

#[test]
#[cfg_attr(not(nats_server), ignore = "needs PTAMODES_NATS_SERVER")]
fn any_delivery_order_through_jetstream_ends_as_the_batch_commands_on_a_standby_too() {
    for_seeds(1, true);
}
