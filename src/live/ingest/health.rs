//! What is stuck, and why.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::Error;

/// A job of the server. Each has its own fault, which only that job's success clears.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Duty {
    Store,
    Writer,
    Log,
    Records,
    Nats,
    Consuming,
    Publishing,
    SetAside,
    Reload,
}

impl Duty {
    /// In the order above, with their names in the status and the metrics.
    pub(crate) const ALL: [(Self, &str); 9] = [
        (Self::Store, "store"),
        (Self::Writer, "writer"),
        (Self::Log, "log"),
        (Self::Records, "records"),
        (Self::Nats, "nats"),
        (Self::Consuming, "nats_events"),
        (Self::Publishing, "nats_records"),
        (Self::SetAside, "set_aside"),
        (Self::Reload, "reload"),
    ];

    pub(crate) fn name(self) -> &'static str {
        Self::ALL[self as usize].1
    }
}

#[derive(Clone, Default)]
pub(crate) struct Health(Arc<Mutex<BTreeMap<Duty, Error>>>);

impl Health {
    fn lock(&self) -> MutexGuard<'_, BTreeMap<Duty, Error>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Notes how `duty` last went, and logs a fault as it begins, changes and ends.
    pub(crate) fn report(&self, duty: Duty, fault: Option<&Error>) {
        let before = match fault {
            Some(fault) => self.lock().insert(duty, fault.clone()),
            None => self.lock().remove(&duty),
        };
        match (before, fault) {
            (Some(_), None) => tracing::info!("the fault in `{}` has cleared", duty.name()),
            (Some(before), Some(fault)) if before.message() == fault.message() => {}
            (_, Some(fault)) => tracing::error!("{fault}"),
            (None, None) => {}
        }
    }

    pub(crate) fn has_fault(&self, duty: Duty) -> bool {
        self.lock().contains_key(&duty)
    }

    pub(crate) fn faults(&self) -> BTreeMap<Duty, Error> {
        self.lock().clone()
    }
}
