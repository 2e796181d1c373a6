//! How far the analysis has got.

use rusqlite::Connection;
use serde_json::{Map, Value, json};

use super::evidence::Evidence;
use super::{Analyst, Product, ProductInfo, publish, stored};
use crate::live::state::Progress;
use crate::store::{META, results};
use crate::time::rfc3339;
use crate::{Error, ErrorKind, Name, Result};

pub(crate) const STATES: [&str; 4] = ["waiting", "running", "current", "failed"];

fn log_position(db: &Connection) -> Result<u64> {
    Ok(META.get::<Progress>(db, "progress")?.unwrap_or_default().position)
}

impl Analyst {
    /// The answer to `/v1/analysis`.
    pub(crate) fn describe(&self, db: &Connection) -> Result<Value> {
        let (activity, mut all, log_position) = (self.activity().clone(), stored(db)?, log_position(db)?);
        all.retain(|product, _| self.plan.products().any(|wanted| wanted == *product));
        let (mut products, mut states, mut failures) = (Map::new(), Vec::new(), Vec::new());
        for product in self.plan.products() {
            let made = all.get(&product);
            let is_current = made.is_some_and(|made| {
                made.position == log_position && made.recipe == self.plan.recipe(product)
            });
            let failure = activity.failed.get(&product).filter(|_| !is_current);
            let state = match failure {
                _ if is_current => "current",
                _ if activity.running.contains(&product) => "running",
                Some((position, _)) if *position == log_position => "failed",
                _ => "waiting",
            };
            let [succeeded, failed] = activity.runs.get(&product).copied().unwrap_or_default();
            let description = json!({
                "state": state,
                "position": made.map(|made| made.position),
                "computed": made.map(|made| rfc3339(made.computed)),
                "seconds": made.map(|made| made.seconds),
                "error": failure.map(|(_, error)| error.message()),
                "help": failure.and_then(|(_, error)| error.help()),
                "successes": succeeded,
                "failures": failed,
            });
            products.insert(product.name().to_owned(), description);
            states.push(state);
            failures.extend(failure.map(|(_, error)| (product, error)));
        }
        let oldest: Option<&ProductInfo> = all.values().min_by_key(|made| made.position);
        let left_out: Vec<(Name, usize)> = META.get(db, "left_out")?.unwrap_or_default();
        let evidence = all
            .contains_key(&Product::Posterior)
            .then(|| results::evidence::<Evidence>(db, 1))
            .transpose()?;
        Ok(json!({
            "state": (["running", "waiting", "failed"].into_iter().find(|state| states.contains(state)).unwrap_or("current")),
            "position": oldest.map(|made| made.position),
            "log_position": log_position,
            "computed": oldest.map(|made| rfc3339(made.computed)),
            "error": failures.first().map(|(product, error)| format!("{}: {}", product.name(), error.message())),
            "help": failures.first().and_then(|(_, error)| error.help()),
            "warnings": publish::warnings(all.iter()),
            "left_out": left_out.into_iter().map(|(pulsar, toas)| json!({ "pulsar": pulsar, "toas": toas })).collect::<Value>(),
            "products": products,
            "evidence": evidence.and_then(|mut rows| rows.pop()),
        }))
    }

    pub(crate) fn makes(&self, product: Product) -> bool {
        self.plan.products().any(|wanted| wanted == product)
    }

    /// The position of the stored `product`, or why there is none yet.
    pub(crate) fn position_of(&self, db: &Connection, product: Product) -> Result<u64> {
        if let Some(made) = stored(db)?.get(&product) {
            return Ok(made.position);
        }
        let activity = self.activity().clone();
        let waiting = format!("the analysis starts once the log has been quiet for {:?}", self.plan.after);
        let (cause, help) = match activity.failed.get(&product) {
            _ if log_position(db)? == 0 => ("the log is empty", Some("give it TOAs with `ptamodes send`")),
            _ if !activity.running.is_empty() => ("the analysis is running", None),
            Some((_, error)) => (error.message(), error.help()),
            None => (&*waiting, None),
        };
        let error = Error::new(ErrorKind::Io, format!("there is no result yet: {cause}"));
        Err(error.with_help(help.unwrap_or("ask again later; /v1/analysis says how far it has got")))
    }
}
