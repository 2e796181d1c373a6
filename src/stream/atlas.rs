//! Where each pulsar is, until a join moves it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::sky::{Catalogue, Direction, position_from_name};
use crate::time::Mjd;
use crate::{Error, ErrorKind, Name, Result};

/// The positions that one pulsar's events state.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Stated {
    /// On its earliest TOA that has one.
    pub(crate) on_toa: Option<(Mjd, Direction)>,
    /// On its joins, earliest first.
    on_joins: Vec<(Mjd, Direction)>,
}

/// Positions by pulsar key, from the best authority that has one.
#[derive(Clone, Debug)]
pub(crate) struct Atlas {
    pub(crate) catalogue: Catalogue,
    pub(crate) stated: BTreeMap<Name, Stated>,
    /// Positions on TOAs that the catalogue overruled.
    pub(crate) overruled: BTreeMap<Name, Direction>,
}

impl Atlas {
    pub(crate) fn new(catalogue: Catalogue) -> Self {
        Self { catalogue, stated: BTreeMap::new(), overruled: BTreeMap::new() }
    }

    /// Whether the catalogue sets aside this position on a TOA, which is then noted as such.
    pub(crate) fn overrules(&mut self, key: &Name, position: Direction) -> bool {
        let overrules = self.catalogue.ruling(key).is_some_and(|listed| !listed.agrees_with(position));
        if overrules && self.overruled.get(key).is_none_or(|known| position < *known) {
            self.overruled.insert(key.clone(), position);
        }
        overrules
    }

    /// Notes the position on a TOA, which must agree with the pulsar's other TOAs or with a join.
    /// Says whether it is the earliest so far.
    pub(crate) fn note_toa(&mut self, key: &Name, mjd: Mjd, position: Direction) -> Result<bool> {
        if self.overrules(key, position) {
            return Ok(false);
        }
        let stated = self.stated.entry(key.clone()).or_default();
        if let Some((then, earlier)) = stated.on_toa.filter(|_| self.catalogue.ruling(key).is_none()) {
            let joined = |place: Direction| stated.on_joins.iter().any(|(_, to)| to.agrees_with(place));
            if !(earlier.agrees_with(position) || joined(if mjd < then { earlier } else { position })) {
                return Err(Error::invalid(
                    format!("{key} is at {position} at MJD {mjd}, but at {earlier} at MJD {then}"),
                    "give the right one in --pulsars FILE; only a `join` event can move a pulsar",
                )
                .with_field("ra_deg"));
            }
        }
        let is_earliest = stated.on_toa.is_none_or(|earliest| (mjd, position) < earliest);
        if is_earliest {
            stated.on_toa = Some((mjd, position));
        }
        Ok(is_earliest)
    }

    pub(crate) fn note_join(&mut self, key: &Name, mjd: Mjd, position: Direction) {
        let joins = &mut self.stated.entry(key.clone()).or_default().on_joins;
        let place = joins.partition_point(|join| *join < (mjd, position));
        if joins.get(place) != Some(&(mjd, position)) {
            joins.insert(place, (mjd, position));
        }
    }

    /// Where the pulsar is before any join with a position.
    pub(crate) fn find(&self, key: &Name) -> Option<Direction> {
        self.on_toa(key)
            .or_else(|| self.catalogue.at(key))
            .or_else(|| position_from_name(key))
            .or_else(|| Some(self.stated.get(key)?.on_joins.first()?.1))
    }

    pub(crate) fn position(&self, key: &Name) -> Result<Direction> {
        self.find(key).ok_or_else(|| {
            Error::new(ErrorKind::NoPosition, format!("pulsar {key} has no position"))
                .with_help("give `ra_deg` and `dec_deg` with its events, or list it in --pulsars FILE")
                .with_field("pulsar")
                .about(key)
        })
    }

    /// Where the pulsar is once all its joins have passed.
    pub(crate) fn final_position(&self, key: &Name) -> Result<Direction> {
        match self.stated.get(key).and_then(|stated| stated.on_joins.last()) {
            Some(&(_, position)) => Ok(position),
            None => self.position(key),
        }
    }

    pub(crate) fn on_toa(&self, key: &Name) -> Option<Direction> {
        Some(self.stated.get(key)?.on_toa?.1)
    }

    /// Whether any join of the pulsar has a position.
    pub(crate) fn has_joined(&self, key: &Name) -> bool {
        self.stated.get(key).is_some_and(|stated| !stated.on_joins.is_empty())
    }

    /// Whether only its name places the pulsar.
    pub(crate) fn is_rough(&self, key: &Name) -> bool {
        self.on_toa(key).or_else(|| self.catalogue.at(key)).is_none() && position_from_name(key).is_some()
    }
}
