//! Which of a table's columns give which fields.

use super::columns::{Column, FIELDS, Field, Form, Unit};
use crate::{Error, Result};

/// In a table, a design matrix's columns have this before their names.
pub(crate) const DESIGN_PREFIX: &str = "design_";

/// The columns that tell of a TOA's timing model, by their places.
#[derive(Clone, Debug, Default)]
pub(crate) struct DesignColumns {
    /// Those of one number each.
    pub(crate) numbers: Vec<usize>,
    /// `design`, which holds the whole row in a format that can nest one.
    pub(crate) whole: Option<usize>,
    pub(crate) fit: Option<usize>,
}

impl DesignColumns {
    fn among(names: &[String]) -> Self {
        let named = |wanted: &str| names.iter().position(|name| name.eq_ignore_ascii_case(wanted));
        let is_number = |place: &usize| {
            let start = names[*place].split_at_checked(DESIGN_PREFIX.len());
            // pandas flattens an object with a point, and people write a space.
            start.is_some_and(|(start, _)| {
                start.replace([' ', '.', '-'], "_").eq_ignore_ascii_case(DESIGN_PREFIX)
            })
        };
        Self {
            numbers: (0..names.len()).filter(is_number).collect(),
            whole: named("design"),
            fit: named("fit"),
        }
    }

    /// Whether there is no row for `fit` to label.
    pub(crate) fn is_empty(&self) -> bool {
        self.numbers.is_empty() && self.whole.is_none()
    }
}

/// Where each field is among some named columns, and how it is written.
#[derive(Clone, Debug, Default)]
pub(crate) struct Layout {
    pub(crate) names: Vec<String>,
    /// The field that each column gives.
    pub(crate) fields: Vec<Option<Field>>,
    pub(crate) forms: [Form; FIELDS],
    /// Whether a column gave no unit, and took the one given.
    pub(crate) took_unit: bool,
    pub(crate) design: DesignColumns,
}

impl Layout {
    /// Reads the names. `unit` serves a residual or error that gives none.
    pub(crate) fn new(names: Vec<String>, unit: Option<Unit>) -> Result<Self> {
        Self::with_units(names, &[], unit)
    }

    /// As `new`, where the table also gives the columns' `units` apart from their names.
    pub(crate) fn with_units(names: Vec<String>, units: &[String], unit: Option<Unit>) -> Result<Self> {
        let columns: Vec<_> = names.iter().map(|name| Column::named(name)).collect();
        let mut layout = Self {
            fields: vec![None; names.len()],
            design: DesignColumns::among(&names),
            names,
            ..Self::default()
        };
        for field in Field::all() {
            let mut rivals: Vec<_> = (columns.iter().enumerate())
                .filter_map(|(place, column)| Some((place, column.filter(|column| column.field == field)?)))
                .collect();
            rivals.sort_by_key(|(_, column)| column.rank);
            match rivals[..] {
                [(a, first), (b, second), ..] if first.rank == second.rank => {
                    let message =
                        format!("both `{}` and `{}` give {field}", layout.names[a], layout.names[b]);
                    return Err(
                        Error::invalid(message, "remove or rename one").with_field(&field.to_string())
                    );
                }
                [(place, column), ..] => {
                    let form =
                        column.form_in(&layout.names[place], units.get(place).map_or("", |unit| unit))?;
                    (layout.fields[place], layout.forms[field as usize]) = (Some(field), form)
                }
                [] => {}
            }
        }
        // `err` is in tempo2's microseconds only among tempo2's names.
        let braced = layout.name(Field::Error).is_some_and(|name| name.starts_with('{'));
        let tempo2 = braced || matches!(layout.forms[Field::Residual as usize], Form::Tempo2(_));
        for field in [Field::Residual, Field::Error] {
            let name = layout.name(field).unwrap_or_default().to_owned();
            let form = &mut layout.forms[field as usize];
            if *form == Form::NoUnit || matches!(form, Form::Tempo2(_)) && !tempo2 {
                layout.took_unit = true;
                *form = unit.map(Form::from).ok_or_else(|| {
                    let help =
                        format!("pass --unit s, ms, us or ns, or name the column `{field}_us` or the like");
                    Error::invalid(format!("`{name}` has no unit"), help).with_field(&field.to_string())
                })?;
            }
        }
        Ok(layout)
    }

    /// The name of the column that gives `field`.
    pub(crate) fn name(&self, field: Field) -> Option<&str> {
        Some(&self.names[self.fields.iter().position(|known| *known == Some(field))?])
    }

    /// The timing parameter of one of `design.numbers`.
    pub(crate) fn parameter(&self, place: usize) -> &str {
        &self.names[place][DESIGN_PREFIX.len()..]
    }

    pub(crate) fn has(&self, field: Field) -> bool {
        self.fields.contains(&Some(field))
    }

    /// Refuses a table that can hold no event.
    pub(crate) fn require_events(&self, pulsar_is_known: bool) -> Result<()> {
        let wanted = [
            (
                Field::Time,
                "mjd",
                "name the time column `mjd`, `jd` or `time`; a scale in its name must be UTC, TAI, TT, TDB or TCB",
            ),
            (
                Field::Residual,
                "residual_s",
                "name the residual column `residual_s`, `residual_us` or `residual_ns`",
            ),
            (Field::Error, "error_s", "name the uncertainty column `error_s`, `error_us` or `error_ns`"),
            (Field::Pulsar, "pulsar", "add a `pulsar` column, or pass --pulsar NAME"),
        ];
        let holds_toas = !self.has(Field::Type) || self.has(Field::Residual) || self.has(Field::Error);
        match wanted
            .into_iter()
            .find(|(field, ..)| !(self.has(*field) || *field == Field::Pulsar && pulsar_is_known))
        {
            Some((_, name, help)) if holds_toas => {
                let names: String = self.names.join(", ").chars().take(300).collect();
                Err(Error::invalid(format!("no column gives `{name}` among: {names}"), help).with_field(name))
            }
            _ => Ok(()),
        }
    }

    /// Each column with what it was taken for.
    pub(crate) fn describe(&self) -> Vec<(String, String)> {
        let meaning = |field: Field| match (field, self.forms[field as usize]) {
            (_, Form::Time { julian: true, scale: None }) => "mjd, from Julian dates".to_owned(),
            (_, Form::Time { julian, scale: Some(scale) }) => {
                format!("mjd, from {}{scale}", if julian { "Julian dates in " } else { "" })
            }
            (Field::Frequency, Form::Scaled(shift)) => {
                format!("{field}, from {}", ["Hz", "kHz", "MHz", "GHz"][(shift / 3 + 2) as usize])
            }
            (_, Form::Radians) => format!("{field}, from radians"),
            (_, Form::Hours) => format!("{field}, from hours"),
            (Field::Residual | Field::Error | Field::Period, form) => {
                format!("{field} in {}", ["s", "ms", "µs", "ns"][(form.shift() / -3) as usize])
            }
            _ => field.to_string(),
        };
        let of_design = |place: usize| match &self.design {
            design if design.whole == Some(place) || design.numbers.binary_search(&place).is_ok() => "design",
            design if design.fit == Some(place) && !design.is_empty() => "fit",
            _ => "not used",
        };
        let fields = self.fields.iter().enumerate();
        let meanings =
            fields.map(|(place, field)| field.map_or_else(|| of_design(place).to_owned(), meaning));
        self.names.iter().cloned().zip(meanings).collect()
    }
}
