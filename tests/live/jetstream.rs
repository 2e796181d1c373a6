//! JetStream, with the real `nats-server` that `PTAMODES_NATS_SERVER` names.

use std::net::TcpListener;
use std::process::Command;

use serde_json::{Value, json};

use crate::broker::Broker;
use crate::common::{Scratch, assert_mentions, fixture};
use crate::harness::*;

fn free_ports<const N: usize>() -> [u16; N] {
    [(); N]
        .map(|()| TcpListener::bind("127.0.0.1:0").unwrap())
        .map(|listener| listener.local_addr().unwrap().port())
}

#[test]
#[cfg_attr(not(nats_server), ignore = "needs PTAMODES_NATS_SERVER")]
fn killing_the_leader_and_then_the_server_loses_nothing() {
    let (scratch, ports) = (Scratch::new(), free_ports::<3>());
    let routes = ports.map(|port| format!("\"nats://127.0.0.1:{port}\"")).join(", ");
    let start = |place: usize| {
        Broker::named(
            &scratch,
            &format!("n{place}"),
            "127.0.0.1:-1",
            &format!("cluster {{ name: pta, listen: \"127.0.0.1:{}\", routes: [{routes}] }}", ports[place]),
        )
    };
    let mut cluster: Vec<_> = (0..3).map(start).collect();
    let urls = cluster.iter().map(|broker| &*broker.url).collect::<Vec<_>>().join(",");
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
    server.awaits_events(60);
    let info = cluster[0].ask("STREAM.INFO.PTAMODES", Value::Null);
    let leader = info["cluster"]["leader"].as_str().unwrap();
    feed(&events[60..600]);
    server.awaits_events(90);
    drop(cluster.remove(leader[1..].parse().unwrap()));
    feed(&events[600..1200]);
    server.awaits_events(700);
    drop(server);
    feed(&events[1200..]);
    drop(pipe);
    let server = Server::start(&scratch, &flags);
    assert!(sender.child.wait().unwrap().success(), "{}", sender.log());

    server.awaits_events(events.len());
    assert_eq!(server.status()["events"], events.len());
    replay(&scratch, &events, &[]);
    server.assert_equals_replay(&scratch);
}

#[test]
#[cfg_attr(not(nats_server), ignore = "needs PTAMODES_NATS_SERVER")]
fn standby_and_restored_backup_agree_and_bad_messages_are_set_aside() {
    let scratch = Scratch::new();
    let broker = Broker::start(&scratch);
    let url = broker.url.clone();
    let mut main = Server::start(&scratch, &["--nats", &url]);
    main.process.awaits("as the consumer ");
    scratch.ok(&["backup", "--store", "store.db", "--out", "empty.db"]);
    broker.publish("{\"pulsar\": 3");
    scratch.ok(&["send", &fixture("array.csv"), "--to", &url, "--batch-size", "200"]);
    scratch.ok(&["replay", &fixture("array.csv"), "--out", "run"]);
    let check = |server: &Server| {
        server.awaits_events(std::fs::read_to_string(fixture("array.csv")).unwrap().lines().count() - 1);
        server.assert_equals_replay(&scratch);
        assert_mentions(server.records("/v1/rejected")[0]["reason"].as_str().unwrap(), &["cannot be read"]);
    };
    check(&main);
    eventually(|| (broker.records() == main.view()).then_some(()));
    check(&Server::start(&scratch, &["--store", "standby.db", "--nats", &url]));

    assert_eq!(main.process.terminate(), Some(0));
    std::fs::rename(scratch.path("empty.db"), scratch.path("store.db")).unwrap();
    check(&Server::start(&scratch, &["--nats", &url]));
}

#[test]
#[cfg_attr(not(nats_server), ignore = "needs PTAMODES_NATS_SERVER")]
fn stream_that_could_lose_messages_is_refused() {
    let scratch = Scratch::new();
    let broker = Broker::start(&scratch);
    let serve = ["serve", "--store", "store.db", "--listen", "127.0.0.1:0", "--nats", &broker.url];
    for (setting, cause) in [
        (json!({ "storage": "memory" }), "kept in memory"),
        (json!({ "retention": "workqueue" }), "once they are read"),
        (json!({ "max_msgs_per_subject": 1 }), "max_msgs_per_subject"),
        (json!({ "max_age": 1_000_000_000_000u64 }), "max_age"),
        (json!({ "subjects": ["ptamodes.>"] }), "overlaps"),
        (json!({ "subjects": ["elsewhere"] }), "does not take"),
    ] {
        broker.order(
            "STREAM.CREATE.PTAMODES",
            with(json!({ "name": "PTAMODES", "subjects": ["ptamodes.events"] }), setting),
        );
        assert_mentions(&scratch.refused(&["send", &fixture("array.csv"), "--to", &broker.url]), &[cause]);
        assert_mentions(&scratch.refused(&serve), &[cause]);
        broker.order("STREAM.DELETE.PTAMODES", Value::Null);
    }

    let sound = json!({ "name": "PTAMODES", "subjects": ["ptamodes.*"], "max_msgs": 100, "discard": "new" });
    broker.order("STREAM.CREATE.PTAMODES", sound.clone());
    send(&scratch, &broker.url, &rounds(0..2), &[]);
    let server = Server::start(&scratch, &["--nats", &broker.url]);
    server.awaits_events(24);
    broker.order("STREAM.UPDATE.PTAMODES", with(sound.clone(), json!({ "discard": "old" })));
    server.awaits_health(503, "max_msgs");
    broker.order("STREAM.UPDATE.PTAMODES", sound);
    server.awaits_health(200, "ok");
}

#[test]
#[cfg_attr(not(nats_server), ignore = "needs PTAMODES_NATS_SERVER")]
fn batches_and_records_fit_a_small_max_payload() {
    let scratch = Scratch::new();
    let broker = Broker::named(&scratch, "small", "127.0.0.1:-1", "max_payload: 4096");
    let server = Server::start(&scratch, &["--nats", &broker.url]);
    send(&scratch, &broker.url, &rounds(0..12), &["--retry-for", "0s"]);
    server.awaits_events(144);
    let published = eventually(|| Some(broker.records()).filter(|view| view.keys().eq(server.view().keys())));
    assert_eq!(published["epoch:3"]["abridged"], true);
    assert_eq!(published["epoch:3"]["clock_s"], server.view()["epoch:3"]["clock_s"]);
}

#[test]
#[cfg_attr(not(nats_server), ignore = "needs PTAMODES_NATS_SERVER")]
fn broker_that_goes_and_returns_empty_is_a_fault_and_then_made_good() {
    let scratch = Scratch::new();
    let broker = Broker::start(&scratch);
    let (server, address) = (Server::start(&scratch, &["--nats", &broker.url]), broker.address.clone());
    broker.publish("first junk");
    send(&scratch, &broker.url, &rounds(0..5), &[]);
    server.awaits_events(60);
    drop(broker);
    server.awaits_health(503, "NATS cannot be reached");

    let broker = Broker::named(&scratch, "empty", &address, "");
    eventually(|| broker.ask("STREAM.INFO.PTAMODES", Value::Null).get("state").map(drop));
    broker.publish("second junk");
    send(&scratch, &broker.url, &rounds(5..9), &[]);
    server.awaits_events(108);
    eventually(|| (broker.records() == server.view()).then_some(()));
    server.awaits_health(200, "ok");
    let starts: Vec<_> =
        server.records("/v1/rejected").iter().map(|row| row["payload_start"].clone()).collect();
    assert!(starts == ["second junk", "first junk"] && server.has_alert("stream_replaced"));
}

#[test]
#[cfg_attr(not(nats_server), ignore = "needs PTAMODES_NATS_SERVER")]
fn messages_purged_or_deleted_unread_are_counted_with_no_later_one() {
    let scratch = Scratch::new();
    let broker = Broker::start(&scratch);
    send(&scratch, &broker.url, &rounds(0..5), &["--batch-size", "12"]);
    broker.order("STREAM.PURGE.PTAMODES", json!({ "seq": 3 }));
    broker.order("STREAM.MSG.DELETE.PTAMODES", json!({ "seq": 5 }));
    let server = Server::start(&scratch, &["--nats", &broker.url]);
    eventually(|| server.get("/metrics").text.contains("ptamodes_lost_messages_total 3\n").then_some(()));
    assert!(server.status()["events"] == 24 && server.has_alert("messages_lost"));

    eventually(|| Some(broker.records()).filter(|view| *view == server.view()));
    send(&scratch, &broker.url, &rounds(0..5), &[]);
    server.awaits_events(60);
    broker.order("STREAM.PURGE.PTAMODES_RECORDS", Value::Null);
    eventually(|| Some(broker.records()).filter(|view| *view == server.view()));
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
    let broker = Broker::named(&scratch, "secure", "127.0.0.1:-1", config);
    let address = &broker.address;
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
    server.awaits_events(24);
}

#[test]
#[cfg_attr(not(nats_server), ignore = "needs PTAMODES_NATS_SERVER")]
fn stream_that_starts_late_and_limits_its_consumers_is_read_with_nothing_lost() {
    let scratch = Scratch::new();
    let broker = Broker::start(&scratch);
    let limits = json!({ "inactive_threshold": 600_000_000_000u64 });
    let stream = json!({ "name": "PTAMODES", "subjects": ["ptamodes.*"], "first_seq": 1000, "consumer_limits": limits });
    broker.order("STREAM.CREATE.PTAMODES", stream);
    let server = Server::start(&scratch, &["--nats", &broker.url]);
    broker.publish(&rounds(0..1)[0].to_string());
    let status = eventually(|| Some(server.status()).filter(|status| status["events"] == 1));
    assert_eq!((&status["nats_lost"], &status["alerts"]), (&json!(0), &json!([])));
}
