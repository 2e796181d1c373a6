//! Puts results in the store, with their record and their alerts, in one transaction.

use serde_json::json;

use super::compute::Output;
use super::{Plan, Product, ProductInfo, stored};
use crate::Result;
use crate::error::{gravest_last, is_misfit};
use crate::live::derive::alerts;
use crate::live::ingest::admission::Work;
use crate::store::results::{self, Packed};
use crate::store::{META, records};
use crate::time::rfc3339;

/// Stores what was made of the log at `position`.
pub(super) fn publish(
    work: &mut Work,
    plan: &Plan,
    position: u64,
    outputs: Vec<(Product, Output)>,
) -> Result<()> {
    let (db, now, occasion) = (work.db, work.now, position.to_string());
    let (mut all, products): (_, Vec<_>) =
        (stored(db)?, outputs.iter().map(|(product, _)| *product).collect());
    for (product, Output { files, warnings, seconds, sampled, findings }) in outputs {
        results::clear(db, product.name())?;
        files.iter().try_for_each(|file| results::put(db, product.name(), file))?;
        all.insert(
            product,
            ProductInfo { position, computed: now, seconds, recipe: plan.recipe(product), sampled, warnings },
        );
        if let Some((mut evidence, error)) = findings {
            (evidence.position, evidence.computed) = (position, rfc3339(now));
            results::add_evidence(db, &evidence)?;
            work.alerts.extend(alerts::while_found(db, "error_found", &occasion, error, now)?);
        }
    }
    // Under a fit of the noise the statistics may pass where the modes, which have only the given noise, do not.
    let misfit = [Product::Statistics, Product::Modes, Product::Refit].into_iter().find_map(|product| {
        let warning = all.get(&product)?.warnings.iter().find(|text| is_misfit(text))?;
        Some(format!("in the {}, {warning}", product.name()))
    });
    work.alerts.extend(alerts::while_found(db, "noise_model", &occasion, misfit, now)?);
    META.put(db, "analysis", &all)?;
    announce(work, position, &products)
}

/// Notes that the stored posterior is that of the log at `position` too, with this `summary`.
pub(super) fn carry_forward(work: &mut Work, position: u64, summary: &Packed) -> Result<()> {
    let mut all = stored(work.db)?;
    all.entry(Product::Posterior).or_default().position = position;
    results::put(work.db, Product::Posterior.name(), summary)?;
    META.put(work.db, "analysis", &all)?;
    announce(work, position, &[Product::Posterior])
}

fn announce(work: &Work, position: u64, products: &[Product]) -> Result<()> {
    let (all, is_posterior) = (stored(work.db)?, products == [Product::Posterior]);
    let evidence =
        if is_posterior { results::evidence::<serde_json::Value>(work.db, 1)?.pop() } else { None };
    let record = json!({
        "type": "analysis",
        "position": position,
        "products": products,
        "time": rfc3339(work.now),
        "warnings": warnings(products.iter().map(|product| (product, &all[product]))),
        "evidence": evidence,
    });
    let worker = if products[0] == Product::Refit { Product::Modes } else { products[0] };
    records::revise(work.db, "analysis", &format!("analysis:{}", worker.name()), Some(&record))
}

/// The warnings of some products, each once. One that they do not all give says whose it is.
pub(super) fn warnings<'a>(
    products: impl Iterator<Item = (&'a Product, &'a ProductInfo)> + Clone,
) -> Vec<String> {
    let mut met = foldhash::HashSet::default();
    let distinct =
        products.clone().flat_map(|(_, made)| &made.warnings).filter(|warning| met.insert(*warning));
    gravest_last(distinct.map(|warning| {
        let own = products.clone().filter(|(_, made)| made.warnings.contains(warning));
        let names: Vec<_> = own.map(|(product, _)| product.name()).collect();
        if names.len() == products.clone().count() {
            warning.clone()
        } else {
            format!("{}: {warning}", names.join(", "))
        }
    }))
}
