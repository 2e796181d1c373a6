//! Dates and times of day, as people and spreadsheets spell them.

use chrono::{DateTime, Datelike, NaiveDate, NaiveDateTime, NaiveTime};

/// The spellings that can mean only one day. `%B` also takes a month's short name.
const DATES: [&str; 12] = [
    "%Y-%m-%d",
    "%Y/%m/%d",
    "%Y.%m.%d",
    "%Y%m%d",
    "%d.%m.%Y",
    "%d %B %Y",
    "%d-%B-%Y",
    "%d/%B/%Y",
    "%B %d, %Y",
    "%B %d %Y",
    "%Y-%B-%d",
    "%Y %B %d",
];

const TIMES: [&str; 5] = ["%I:%M:%S%.f %p", "%I:%M %p", "%H:%M:%S%.f", "%H:%M", "%H%M%S%.f"];

/// Which of day and month leads in a date such as 01/02/2024.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum DateOrder {
    DayFirst,
    MonthFirst,
}

impl DateOrder {
    const BOTH: [Self; 2] = [Self::DayFirst, Self::MonthFirst];

    fn date(self, text: &str) -> Option<(NaiveDate, &str)> {
        match self {
            Self::DayFirst => date(text, &["%d/%m/%Y", "%d-%m-%Y"]),
            Self::MonthFirst => date(text, &["%m/%d/%Y", "%m-%d-%Y"]),
        }
    }

    /// Whether `text` starts with a date whose year is last and whose month is a number.
    pub(crate) fn applies_to(text: &str) -> bool {
        Self::BOTH.iter().any(|order| order.date(text).is_some())
    }

    /// The one order in which all of such dates exist.
    pub(crate) fn shown_by(times: impl Iterator<Item = impl AsRef<str>>) -> Option<Self> {
        let mut orders = Self::BOTH.to_vec();
        for time in times.filter(|time| Self::applies_to(time.as_ref())) {
            orders.retain(|order| order.date(time.as_ref()).is_some());
        }
        if let [order] = orders[..] { Some(order) } else { None }
    }

    /// `text` with its year first, if it starts with a date in this order.
    pub(crate) fn respell(self, text: &str) -> Option<String> {
        self.date(text).map(|(date, rest)| format!("{date}{rest}"))
    }
}

fn date<'a>(text: &'a str, spellings: &[&str]) -> Option<(NaiveDate, &'a str)> {
    let mut readings =
        spellings.iter().filter_map(|spelling| NaiveDate::parse_and_remainder(text, spelling).ok());
    readings.find(|(date, _)| (1900..2200).contains(&date.year()))
}

/// Whether `text` starts with one date if the day leads, and another if the month does.
pub(super) fn is_ambiguous(text: &str) -> bool {
    matches!(DateOrder::BOTH.map(|order| order.date(text)), [Some(one), Some(other)] if one != other)
}

/// A date, perhaps with a time, less its offset from Greenwich. `text` is in capitals.
pub(super) fn parse(text: &str) -> Option<NaiveDateTime> {
    let either = || DateOrder::BOTH.iter().find_map(|order| order.date(text)).filter(|_| !is_ambiguous(text));
    let (date, rest) = date(text, &DATES).or_else(either)?;
    if rest.is_empty() {
        return Some(date.into());
    }
    // Observatories write 2020-05-31-12:30:15, but 2020-05-31-05:00 is a date with an offset.
    let dashed = || rest.strip_prefix('-').filter(|time| time.matches(':').count() == 2);
    let rest = rest.strip_prefix(['T', ' ', '_', ',']).or_else(dashed)?.trim_start().replace(',', ".");
    let (time, offset) =
        TIMES.iter().find_map(|spelling| NaiveTime::parse_and_remainder(&rest, spelling).ok())?;
    if offset.is_empty() {
        return Some(date.and_time(time));
    }
    let zoned = DateTime::parse_from_str(&format!("{date} 00:00{offset}"), "%Y-%m-%d %H:%M%#z").ok()?;
    date.and_time(time).checked_sub_offset(*zoned.offset())
}
