//! The YAML in which astropy keeps a table's units and time scales, above ECSV and inside Parquet.

use std::collections::BTreeMap;

use yaml_rust2::parser::{Event, Parser};

use super::columns::Column;
use crate::{Error, Result, limits};

/// Nothing that bears on a column lies deeper.
const DEPTH: usize = 6;

const HELP: &str = "write the table again with astropy";

/// What the YAML says of each column.
pub(crate) struct Description {
    /// In the table's order.
    pub(crate) names: Vec<String>,
    units: BTreeMap<String, String>,
    /// By the name of a column that was an object, such as a `Time`: its attributes.
    objects: BTreeMap<String, BTreeMap<String, String>>,
}

impl Description {
    pub(crate) fn parse(yaml: &str) -> Result<Self> {
        if yaml.len() > limits::LINE_BYTES {
            let message = format!("astropy's header is past the limit of {} MiB", limits::LINE_BYTES >> 20);
            return Err(Error::limit(message, "write the table without its `meta`"));
        }
        let (mut columns, mut objects) = (BTreeMap::<usize, [String; 2]>::new(), BTreeMap::new());
        each_scalar(yaml, |path, value| match path {
            [root, place, key] if root == "datatype" => {
                let slot = ["name", "unit"].iter().position(|wanted| wanted == key);
                if let (Ok(place), Some(slot)) = (place.parse(), slot) {
                    columns.entry(place).or_default()[slot] = value;
                }
            }
            [.., group, column, key] if group == "__serialized_columns__" => {
                objects.entry(column.clone()).or_insert_with(BTreeMap::new).insert(key.clone(), value);
            }
            _ => {}
        })?;
        let names = columns.values().map(|[name, _]| name.clone()).collect();
        Ok(Self { names, units: columns.into_values().map(Into::into).collect(), objects })
    }

    /// The names under which to read these columns, and their units.
    pub(crate) fn columns(&self, names: &[String]) -> Result<(Vec<String>, Vec<String>)> {
        names.iter().map(|name| self.column(name)).collect()
    }

    fn column(&self, name: &str) -> Result<(String, String)> {
        let unit = self.units.get(name).cloned().unwrap_or_default();
        let (object, part) = name.rsplit_once('.').unwrap_or((name, ""));
        let attribute =
            |key: &str| self.objects.get(object).and_then(|all| all.get(key)).map_or("", |text| text);
        let class = attribute("__class__").rsplit('.').next().unwrap_or_default();
        Ok(match (class, part) {
            ("Time", "") => (name.to_owned(), format!("{} {}", attribute("format"), attribute("scale"))),
            // A difference of times in the format `jd` is in days, and is refused as such.
            ("TimeDelta", "") => (name.to_owned(), attribute("format").to_owned()),
            ("SkyCoord", "ra" | "dec") if attribute("frame") == "icrs" => (part.to_owned(), unit),
            ("SkyCoord", "ra" | "dec") => {
                let help = format!("save `{object}.icrs`");
                return Err(Error::value(
                    object,
                    attribute("frame"),
                    "where the frame icrs is needed",
                    &help,
                ));
            }
            (_, "mask" | "jd2") if Column::named(object).is_some() => {
                let message = format!("astropy has saved `{object}` in two parts, one of them `{name}`");
                return Err(Error::invalid(
                    message,
                    "save the table as ECSV, with astropy's default settings",
                ));
            }
            _ => (name.to_owned(), unit),
        })
    }
}

/// Shows each scalar with the keys and places that lead to it. Aliases are not followed, so no text can swell.
fn each_scalar(yaml: &str, mut visit: impl FnMut(&[String], String)) -> Result<()> {
    let mut parser = Parser::new_from_str(yaml);
    // For each open collection: whether it is a mapping, and how many nodes it has had.
    let (mut open, mut path) = (Vec::<(bool, usize)>::new(), Vec::<String>::new());
    loop {
        let (event, _) = (parser.next_token())
            .map_err(|cause| Error::invalid(format!("astropy's header cannot be read: {cause}"), HELP))?;
        match event {
            Event::StreamEnd => return Ok(()),
            Event::SequenceEnd | Event::MappingEnd => drop((open.pop(), path.pop())),
            Event::Scalar(..) | Event::Alias(_) | Event::SequenceStart(..) | Event::MappingStart(..) => {
                let mut is_key = false;
                if let (Some((is_mapping, count)), Some(step)) = (open.last_mut(), path.last_mut()) {
                    is_key = *is_mapping && *count % 2 == 0;
                    match &event {
                        Event::Scalar(key, ..) if is_key => step.clone_from(key),
                        _ if is_key => step.clear(),
                        _ if !*is_mapping => *step = count.to_string(),
                        _ => {}
                    }
                    *count += 1;
                }
                match event {
                    Event::Scalar(value, ..) if !is_key && path.len() <= DEPTH => visit(&path, value),
                    Event::SequenceStart(..) | Event::MappingStart(..) => {
                        open.push((matches!(event, Event::MappingStart(..)), 0));
                        path.push(String::new());
                    }
                    _ => {}
                }
            }
            _ => {}
        }
    }
}
