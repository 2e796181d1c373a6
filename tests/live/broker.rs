//! The real `nats-server` that `PTAMODES_NATS_SERVER` names.

use std::collections::BTreeMap;
use std::process::Command;
use std::sync::atomic::{AtomicUsize, Ordering};

use async_nats::jetstream::{self, Context};
use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};

use crate::common::Scratch;
use crate::harness::*;

pub struct Broker {
    _process: Process,
    pub address: String,
    pub url: String,
}

impl Broker {
    pub fn start(scratch: &Scratch) -> Self {
        Self::named(scratch, "only", "127.0.0.1:-1", "")
    }

    /// One that keeps its streams in the folder `name`, with `more` in its configuration.
    pub fn named(scratch: &Scratch, name: &str, listen: &str, more: &str) -> Self {
        let config = format!(
            "server_name: {name}\nlisten: \"{listen}\"\njetstream {{ store_dir: {name}, sync_interval: always }}\n{more}"
        );
        scratch.write(&format!("{name}.conf"), config);
        let mut command = Command::new(std::env::var("PTAMODES_NATS_SERVER").unwrap());
        command.args(["-c", &format!("{name}.conf")]).current_dir(scratch.path(""));
        let mut process = Process::spawn(scratch, command);
        let address = process.awaits("Listening for client connections on ");
        process.awaits("Server is ready");
        Self { _process: process, url: format!("nats://{address}"), address }
    }

    fn with<T>(&self, work: impl AsyncFnOnce(Context) -> T) -> T {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        runtime.block_on(async { work(jetstream::new(async_nats::connect(&self.url).await.unwrap())).await })
    }

    /// A request of JetStream's API, such as `STREAM.INFO.PTAMODES`.
    pub fn ask(&self, what: &str, body: Value) -> Value {
        let body = if body.is_null() { String::new() } else { body.to_string() };
        let ask =
            async |context: Context| context.client().request(format!("$JS.API.{what}"), body.into()).await;
        serde_json::from_slice(&self.with(ask).unwrap().payload).unwrap()
    }

    #[track_caller]
    pub fn order(&self, what: &str, body: Value) {
        let answer = self.ask(what, body);
        assert!(answer.get("error").is_none(), "{answer}");
    }

    pub fn publish(&self, payload: &str) {
        let payload = payload.to_owned().into();
        self.with(async |context| context.publish("ptamodes.events", payload).await.unwrap().await.unwrap());
    }

    /// What a reader of the whole stream of records holds at its end, by key.
    pub fn records(&self) -> BTreeMap<String, Value> {
        self.with(async |context| {
            let ask = async |what: &str, body: Value| -> Value {
                context.request(format!("STREAM.{what}.PTAMODES_RECORDS"), &body).await.unwrap()
            };
            let (state, mut view) = (ask("INFO", json!({})).await["state"].clone(), BTreeMap::new());
            for sequence in state["first_seq"].as_u64().unwrap_or(1)..=state["last_seq"].as_u64().unwrap_or(0)
            {
                let message = ask("MSG.GET", json!({ "seq": sequence })).await;
                let data = BASE64_STANDARD.decode(message["message"]["data"].as_str().unwrap_or_default());
                follow_record(&mut view, serde_json::from_slice(&data.unwrap()).unwrap_or_default());
            }
            view
        })
    }

    /// Waits until the `servers` have read all that the stream holds, by a message that changes no record.
    pub fn drain(&self, scratch: &Scratch, servers: &[&Server]) {
        static COUNT: AtomicUsize = AtomicUsize::new(0);
        let source = format!("drain-{}", COUNT.fetch_add(1, Ordering::Relaxed));
        send(scratch, &self.url, &[json!({ "type": "retract", "source": source, "id": "none" })], &[]);
        for server in servers {
            eventually(|| server.source(&source));
        }
    }
}
