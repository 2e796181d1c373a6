//! JetStream, with the real `nats-server` that `PTAMODES_NATS_SERVER` names.

use std::net::TcpListener;
use std::process::Command;

use async_nats::jetstream::{self, Context};
use serde_json::Value;

use crate::common::{Scratch, assert_mentions, fixture};
use crate::harness::*;

fn free_ports<const N: usize>() -> [u16; N] {
    [(); N]
        .map(|()| TcpListener::bind("127.0.0.1:0").unwrap())
        .map(|listener| listener.local_addr().unwrap().port())
}

/// Starts one NATS server, and gives its address.
fn nats(scratch: &Scratch, name: &str, more: &str) -> (Process, String) {
    let config = format!(
        "server_name: {name}\nlisten: \"127.0.0.1:-1\"\njetstream {{ store_dir: {name}, sync_interval: always }}\n{more}"
    );
    scratch.write(&format!("{name}.conf"), config);
    let mut command = Command::new(std::env::var("PTAMODES_NATS_SERVER").unwrap());
    command.args(["-c", &format!("{name}.conf")]).current_dir(scratch.path(""));
    let mut process = Process::spawn(scratch, command);
    let address = process.awaits("Listening for client connections on ");
    process.awaits("Server is ready");
    (process, address)
}

fn with_jetstream<T>(url: &str, work: impl AsyncFnOnce(Context) -> T) -> T {
    tokio::runtime::Runtime::new()
        .unwrap()
        .block_on(async { work(jetstream::new(async_nats::connect(url).await.unwrap())).await })
}

fn await_events(server: &Server, count: usize) {
    eventually(|| (server.status()["events"].as_u64().unwrap() >= count as u64).then_some(()));
}

#[test]
#[cfg_attr(not(nats_server), ignore = "needs PTAMODES_NATS_SERVER")]
fn killing_the_leader_and_then_the_server_loses_nothing() {
    let (scratch, ports) = (Scratch::new(), free_ports::<3>());
    let routes = ports.map(|port| format!("\"nats://127.0.0.1:{port}\"")).join(", ");
    let start = |place: usize| {
        nats(
            &scratch,
            &format!("n{place}"),
            &format!("cluster {{ name: pta, listen: \"127.0.0.1:{}\", routes: [{routes}] }}", ports[place]),
        )
    };
    let mut cluster: Vec<_> = (0..3).map(start).collect();
    let urls = cluster.iter().map(|(_, address)| format!("nats://{address}")).collect::<Vec<_>>().join(",");
    let events = rounds(0..150);
    scratch.write("events.jsonl", lines(&events));
    let flags = ["--nats", &urls, "--nats-replicas", "3"];
    let mut server = Server::start(&scratch, &flags);
    server.process.awaits("as the consumer");

    // The sender's pipe is fed by thirds, so that each kill falls in mid-flow.
    let mut send = scratch.command(&[
        "send",
        "-",
        "--to",
        &urls,
        "--nats-replicas",
        "3",
        "--batch-size",
        "6",
        "--retry-for",
        "2m",
    ]);
    send.stdin(std::process::Stdio::piped());
    let mut sender = Process::spawn(&scratch, send);
    let mut pipe = sender.child.stdin.take().unwrap();
    let mut feed = |part: &[Value]| std::io::Write::write_all(&mut pipe, lines(part).as_bytes()).unwrap();
    feed(&events[..60]);
    await_events(&server, 60);
    let leader = with_jetstream(&format!("nats://{}", cluster[0].1), async |context| {
        context.get_stream("PTAMODES").await.unwrap().cached_info().cluster.clone().unwrap().leader.unwrap()
    });
    feed(&events[60..600]);
    await_events(&server, 90);
    drop(cluster.remove(leader[1..].parse().unwrap()));
    feed(&events[600..1200]);
    await_events(&server, 700);
    drop(server);
    feed(&events[1200..]);
    drop(pipe);
    let server = Server::start(&scratch, &flags);
    assert!(sender.child.wait().unwrap().success(), "{}", sender.log());

    await_events(&server, events.len());
    assert_eq!(server.status()["events"], events.len());
    replay(&scratch, &events, &[]);
    server.assert_equals_replay(&scratch);
}

#[test]
#[cfg_attr(not(nats_server), ignore = "needs PTAMODES_NATS_SERVER")]
fn standby_and_restored_backup_agree_and_bad_messages_are_set_aside() {
    let scratch = Scratch::new();
    let (_nats, address) = nats(&scratch, "only", "");
    let url = format!("nats://{address}");
    let mut main = Server::start(&scratch, &["--nats", &url]);
    let name = main.process.awaits("as the consumer ");
    scratch.ok(&["backup", "--store", "store.db", "--out", "empty.db"]);
    with_jetstream(&url, async |context| {
        context.publish("ptamodes.events", "{\"pulsar\": 3".into()).await.unwrap().await.unwrap()
    });
    scratch.ok(&["send", &fixture("array.csv"), "--to", &url, "--batch-size", "200"]);
    scratch.ok(&["replay", &fixture("array.csv"), "--out", "run"]);
    let check = |server: &Server| {
        await_events(server, std::fs::read_to_string(fixture("array.csv")).unwrap().lines().count() - 1);
        server.assert_equals_replay(&scratch);
        assert_mentions(server.records("/v1/rejected")[0]["reason"].as_str().unwrap(), &["cannot be read"]);
    };
    check(&main);
    check(&Server::start(&scratch, &["--store", "standby.db", "--nats", &url]));

    let last = main.records("/v1/epochs").pop().unwrap();
    let published = || {
        with_jetstream(&url, async |context| {
            let records = context.get_stream("PTAMODES_RECORDS").await.unwrap();
            let message = records
                .get_last_raw_message_by_subject(&format!("ptamodes.records.epoch.{name}"))
                .await
                .ok()?;
            serde_json::from_slice::<Value>(&message.payload).ok()
        })
    };
    eventually(|| published().filter(|record| *record == last));

    assert_eq!(main.process.terminate(), Some(0));
    std::fs::rename(scratch.path("empty.db"), scratch.path("store.db")).unwrap();
    check(&Server::start(&scratch, &["--nats", &url]));
}

#[test]
#[cfg_attr(not(nats_server), ignore = "needs PTAMODES_NATS_SERVER")]
fn stream_that_could_lose_messages_is_refused() {
    let scratch = Scratch::new();
    let (_nats, address) = nats(&scratch, "only", "");
    let url = format!("nats://{address}");
    with_jetstream(&url, async |context| {
        let (name, subjects) = ("PTAMODES".to_owned(), vec!["ptamodes.events".to_owned()]);
        let config = jetstream::stream::Config {
            name,
            subjects,
            storage: jetstream::stream::StorageType::Memory,
            ..Default::default()
        };
        context.create_stream(config).await.unwrap();
    });
    assert_mentions(&scratch.refused(&["send", &fixture("array.csv"), "--to", &url]), &["kept in memory"]);
}

#[test]
#[cfg_attr(not(nats_server), ignore = "needs PTAMODES_NATS_SERVER")]
fn credentials_and_mutual_tls_work() {
    let scratch = Scratch::new();
    for (name, more) in [
        ("ca", ""),
        (
            "host",
            "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:127.0.0.1",
        ),
    ] {
        let args = format!(
            "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name} -keyout {name}.key -out {name}.pem {more}"
        );
        assert!(
            Command::new("openssl")
                .args(args.split_whitespace())
                .current_dir(scratch.path(""))
                .output()
                .unwrap()
                .status
                .success()
        );
    }
    let config = "tls { cert_file: host.pem, key_file: host.key, ca_file: ca.pem, verify: true }\nauthorization { user: site, password: secret }";
    let (_nats, address) = nats(&scratch, "secure", config);
    scratch.write("creds", "site:secret\n");
    scratch.write("events.jsonl", lines(&rounds(0..2)));
    let tls = ["--nats-ca", "ca.pem", "--nats-cert", "host.pem", "--nats-key", "host.key"];
    let server = Server::start(
        &scratch,
        &[&["--nats", &format!("tls://{address}"), "--nats-creds", "creds"], &tls[..]].concat(),
    );
    let [right, wrong] = ["secret", "guessed"].map(|password| format!("tls://site:{password}@{address}"));
    let message = scratch.refused(&[&["send", "events.jsonl", "--to", &wrong], &tls[..]].concat());
    assert!(message.contains("credentials") && !message.contains("guessed"));
    assert_mentions(&scratch.refused(&["send", "events.jsonl", "--to", &right]), &["--nats-ca"]);
    scratch.ok(&[&["send", "events.jsonl", "--to", &right], &tls[..]].concat());
    await_events(&server, 24);
}
