//! The two streams: making them, and judging those that are there.

use std::time::Duration;

use async_nats::jetstream::Context;
use serde_json::{Value, json};

use super::{NatsOptions, PAYLOAD_BYTES};
use crate::error::failure;
use crate::{Error, Result};

// Of nats-server's server/errors.json.
const STREAM_NOT_FOUND: u64 = 10059;
const SUBJECTS_OVERLAP: u64 = 10065;

/// Room for a message's headers, which count towards its size.
const HEADER_BYTES: usize = 384;

/// A stream as NATS describes it. The client's own type lacks some of the settings that lose messages.
pub(crate) struct Found {
    pub(crate) name: String,
    info: Value,
    /// Why it will not do.
    pub(crate) fault: Option<Error>,
}

impl Found {
    pub(crate) fn checked(self) -> Result<Self> {
        self.fault.clone().map_or(Ok(self), Err)
    }

    /// With its name, this tells it from every other stream.
    pub(crate) fn created(&self) -> &str {
        self.info["created"].as_str().unwrap_or_default()
    }

    /// The sequence number of its oldest message, or of the next if it has none.
    pub(crate) fn first(&self) -> u64 {
        self.info["state"]["first_seq"].as_u64().unwrap_or(0).max(1)
    }

    /// The number that its first message ever had.
    pub(crate) fn origin(&self) -> u64 {
        self.info["config"]["first_seq"].as_u64().unwrap_or(0).max(1)
    }

    /// The longest that it lets a consumer be idle.
    pub(crate) fn longest_idle(&self) -> Duration {
        let limit = self.info["config"]["consumer_limits"]["inactive_threshold"].as_u64();
        limit.filter(|limit| *limit > 0).map_or(Duration::MAX, Duration::from_nanos)
    }

    pub(crate) fn last(&self) -> u64 {
        self.info["state"]["last_seq"].as_u64().unwrap_or(0)
    }

    /// The most bytes in one message's payload.
    pub(crate) fn capacity(&self, context: &Context) -> usize {
        let own = self.info["config"]["max_msg_size"].as_u64().filter(|size| *size > 0).unwrap_or(u64::MAX);
        let most = context.client().max_payload().min(own.try_into().unwrap_or(usize::MAX));
        most.saturating_sub(HEADER_BYTES).min(PAYLOAD_BYTES)
    }

    fn takes(&self, subject: &str) -> bool {
        let subjects = self.info["config"]["subjects"].as_array().into_iter().flatten();
        subjects.filter_map(Value::as_str).any(|known| overlap(known, subject))
    }

    fn refuse(&mut self, fault: &str) {
        let message = format!("the stream {} {fault}", self.name);
        self.fault
            .get_or_insert(Error::invalid(message, "change it in NATS, or choose another --nats-stream"));
    }

    fn judge(&mut self, subject: &str, replicas: u8) {
        let config = &self.info["config"];
        let is_set = |key: &str| config[key].as_i64().is_some_and(|limit| limit > 0);
        // Under `discard: new` a full stream refuses the sender, who then knows.
        let refuses = config["discard"] == "new";
        let limits = [
            ("max_age", false),
            ("max_bytes", refuses),
            ("max_msgs", refuses),
            ("max_msgs_per_subject", refuses && config["discard_new_per_subject"] == true),
        ];
        let lossy = limits.into_iter().find(|(key, harmless)| is_set(key) && !harmless).map(|(key, _)| key);
        let found = config["num_replicas"].as_u64().unwrap_or(1);
        let faults = [
            (!self.takes(subject), format!("does not take the subject {subject}")),
            (config["storage"] != "file", "is kept in memory".to_owned()),
            (config["retention"] != "limits", "drops messages once they are read".to_owned()),
            (lossy.is_some(), format!("discards old messages, by its {}", lossy.unwrap_or_default())),
            (config["persist_mode"] == "async", "acknowledges messages before it writes them".to_owned()),
            (config["no_ack"] == true, "does not acknowledge messages".to_owned()),
            (config["sealed"] == true, "is sealed".to_owned()),
            (config["subject_transform"].is_object(), "renames the subjects of its messages".to_owned()),
            (found < replicas.into(), format!("has {found} replicas, not {replicas}")),
        ];
        faults.iter().filter(|(is_so, _)| *is_so).for_each(|(_, fault)| self.refuse(fault));
    }
}

/// Whether some subject matches both of these, which may have wildcards.
fn overlap(one: &str, other: &str) -> bool {
    let (mut one, mut other) = (one.split('.'), other.split('.'));
    loop {
        match (one.next(), other.next()) {
            (None, None) | (Some(">"), Some(_)) | (Some(_), Some(">")) => return true,
            (Some(a), Some(b)) if a == b || a == "*" || b == "*" => {}
            _ => return false,
        }
    }
}

impl NatsOptions {
    pub(crate) async fn events_stream(&self, context: &Context) -> Result<Found> {
        let subjects = [self.subject("events"), self.subject("events.>")];
        let mut found = self.stream(context, self.nats_stream.clone(), &subjects).await?;
        if found.takes(&self.subject("records.>")) {
            found.refuse(&format!(
                "also takes {}, which overlaps the stream of records",
                self.subject("records.>")
            ));
        }
        Ok(found)
    }

    pub(crate) async fn records_stream(&self, context: &Context, events: &Found) -> Result<Found> {
        // Under `NAME.*`, the notices of bad messages go to the stream of events.
        let notices = Some(self.subject("rejected")).filter(|subject| !events.takes(subject));
        let subjects: Vec<_> = [self.subject("records.>")].into_iter().chain(notices).collect();
        self.stream(context, format!("{}_RECORDS", self.nats_stream), &subjects).await
    }

    /// Finds the stream or makes it. It must take the first of `subjects`.
    async fn stream(&self, context: &Context, name: String, subjects: &[String]) -> Result<Found> {
        let unopened = |cause: &dyn std::fmt::Display| {
            failure(&format!("the stream {name} cannot be opened"), cause).with_help(
                "run NATS 2.10 or later with JetStream on, and with at least --nats-replicas servers",
            )
        };
        let ask = async |verb: &str, body: Value| -> Result<Value> {
            context.request(format!("STREAM.{verb}.{name}"), &body).await.map_err(|cause| unopened(&cause))
        };
        let mut info = ask("INFO", json!({})).await?;
        if info["error"]["err_code"] == STREAM_NOT_FOUND {
            let config = json!({ "name": name, "subjects": subjects, "storage": "file", "num_replicas": self.nats_replicas });
            info = ask("CREATE", config).await?;
        }
        if info["error"]["err_code"] == SUBJECTS_OVERLAP {
            let message = format!(
                "the subjects of {name}, {}, overlap those of another stream",
                subjects.join(" and ")
            );
            return Err(Error::invalid(
                message,
                "change that stream in NATS, or choose another --nats-stream",
            ));
        }
        if let Some(error) = info.get("error") {
            return Err(unopened(&error["description"].as_str().unwrap_or_default()));
        }
        let mut found = Found { name, info, fault: None };
        found.judge(&subjects[0], self.nats_replicas);
        Ok(found)
    }
}
