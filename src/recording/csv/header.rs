//! Finds the header below any title, and works out the delimiter and the columns from it.

use super::columns::{COLUMNS, Column, GROUPS};
use super::lines::{Cells, Lines, shown};
use crate::recording::units::{self, Quantity, Unit, Units};
use anyhow::{Context, Result, anyhow, bail};

/// The header must be among this many lines.
const SEARCH_LIMIT: u64 = 200;
const DELIMITERS: [u8; 4] = *b",;\t|";
/// How alike two names must be for one to be suggested for the other, from 0 to 1.
const LIKENESS: f64 = 0.65;

pub struct Header {
    pub delimiter: u8,
    /// Cells up to the last one with a name.
    pub width: usize,
    /// From left to right.
    pub known: Vec<Known>,
    unknown: Vec<String>,
    line: u64,
}

/// A column of ours that the file has.
pub struct Known {
    pub index: usize,
    pub column: &'static Column,
    pub unit: Option<Unit>,
    /// What stood in brackets after the name.
    bracketed: Option<String>,
}

impl Header {
    pub fn find(lines: &mut Lines, units: &Units) -> Result<Self> {
        let mut likeliest: Option<Self> = None;
        let mut open_quote = Vec::new();
        while lines.number < SEARCH_LIMIT && lines.advance()? {
            let row = joined(&mut open_quote, &lines.text);
            for delimiter in DELIMITERS {
                let Some(header) = Self::split(&row, lines.number, delimiter) else { continue };
                if header.is_plausible() {
                    let header = header.or_later(lines)?;
                    let line = header.line;
                    return header.checked(units).with_context(|| format!("line {line}"));
                }
                if header.likelihood() > likeliest.as_ref().map_or(0, Self::likelihood) {
                    likeliest = Some(header);
                }
            }
        }
        let expected = "a recording's header names `time` and columns such as gyro_x, gyro_y, \
                        gyro_z, accel_x, accel_y, accel_z, lat and lon";
        match likeliest {
            None if lines.number == 0 => bail!("the file is empty"),
            None => bail!("no header found from line 1 to line {}; {expected}", lines.number),
            Some(header) => {
                let meant = header.unknown.iter().find_map(|name| header.meant_by(name));
                let missing = if header.has("time") { meant.unwrap_or("gyro_x") } else { "time" };
                bail!("line {}: {}; {expected}", header.line, header.lack_of(missing))
            }
        }
    }

    /// With all its cells a line is a row, which may start with a spreadsheet's `#DIV/0!`.
    pub fn skips(&self, line: &[u8]) -> bool {
        let cells = line.split(|&byte| byte == self.delimiter);
        line.trim_ascii().is_empty() || (line.starts_with(b"#") && cells.count() < self.width)
    }

    /// A title such as `Time,12:30,Temperature,21` is not.
    fn is_plausible(&self) -> bool {
        let has_values = self.unknown.iter().any(|cell| cell.starts_with(char::is_numeric));
        let has_readings = GROUPS.iter().any(|group| self.has(group[0])) || self.has("beacon_id");
        self.has("time") && self.known.len() > 1 && (has_readings || !has_values)
    }

    /// A title or a comment can name columns too. If a header follows it, that is the one.
    fn or_later(mut self, lines: &mut Lines) -> Result<Self> {
        while lines.advance()? {
            if self.skips(&lines.text) {
                continue;
            }
            let split = |delimiter| Self::split(&lines.text, lines.number, delimiter);
            match DELIMITERS.into_iter().filter_map(split).find(Self::is_plausible) {
                Some(later) => self = later,
                None => {
                    lines.put_back();
                    break;
                }
            }
        }
        Ok(self)
    }

    fn split(row: &[u8], line: u64, delimiter: u8) -> Option<Self> {
        if !row.contains(&delimiter) {
            return None;
        }
        let mut cells = Cells::new(delimiter);
        cells.split(row).ok().filter(|&whole| whole)?;
        let (known, unknown) = (Vec::new(), Vec::new());
        let mut header = Self { delimiter, width: 0, known, unknown, line };
        for (index, cell) in cells.iter().enumerate().filter(|(_, cell)| !cell.is_empty()) {
            header.width = index + 1;
            let (name, bracketed) = match cell.split_once(['(', '[']) {
                Some((name, rest)) => (name, Some(rest.trim_end_matches([')', ']']).to_owned())),
                None => (&*cell, None),
            };
            let name = plain(name);
            match COLUMNS.iter().find(|column| plain(column.name) == name) {
                Some(column) => header.known.push(Known { index, column, unit: None, bracketed }),
                None => header.unknown.push(cell.into_owned()),
            }
        }
        Some(header)
    }

    fn checked(mut self, units: &Units) -> Result<Self> {
        for (position, known) in self.known.iter().enumerate() {
            let name = known.column.name;
            if self.known[..position].iter().any(|earlier| earlier.column.name == name) {
                bail!("there are two columns named {name}; rename or remove one");
            }
        }
        for group in GROUPS.iter().filter(|group| group.iter().any(|name| self.has(name))) {
            if let Some(missing) = group.iter().find(|name| !self.has(name)) {
                bail!("{} ({} belong together)", self.lack_of(missing), group.join(", "));
            }
        }
        for known in &mut self.known {
            let Some(quantity) = Quantity::of(known.column.name) else {
                let choices = units::of_column(known.column.name);
                known.unit = known.bracketed.as_ref().and_then(|text| Unit::among(choices, text));
                continue;
            };
            known.unit = match (units.of(quantity), &known.bracketed) {
                (None, Some(text)) => Some(quantity.unit(text).map_err(|choices| {
                    anyhow!("{} has the unknown unit {}; {choices}", known.column.name, shown(text))
                })?),
                (said, _) => said,
            };
        }
        Ok(self)
    }

    /// A line for each column that may not be read as it was meant.
    pub fn doubts(&self) -> impl Iterator<Item = String> {
        let misspelt = self.unknown.iter().filter_map(|name| {
            Some(format!(
                "column {} is ignored; did you mean `{}`?",
                shown(name),
                self.meant_by(name)?
            ))
        });
        // What is in the brackets need not be a unit, as in `alt (MSL)`.
        let unconverted =
            self.known.iter().filter(|known| known.unit.is_none()).filter_map(|known| {
                let (name, text) = (known.column.name, shown(known.bracketed.as_ref()?));
                let own = units::of_column(name).first()?.name();
                Some(format!("{text} is no known unit of {name}, which is taken to be in {own}"))
            });
        let unattached = ["range", "bearing"]
            .into_iter()
            .filter(|name| self.has(name) && !self.has("beacon_id"))
            .map(|name| format!("column {name} is ignored, as there is no column beacon_id"));
        misspelt
            .chain(unconverted)
            .chain(unattached)
            .map(|doubt| format!("line {}: {doubt}", self.line))
    }

    fn has(&self, name: &str) -> bool {
        self.known.iter().any(|known| known.column.name == name)
    }

    fn likelihood(&self) -> usize {
        2 * self.known.len() + self.unknown.iter().filter_map(|name| self.meant_by(name)).count()
    }

    fn lack_of(&self, missing: &str) -> String {
        match self.unknown.iter().find(|name| self.meant_by(name) == Some(missing)) {
            Some(name) => format!("unknown column {}: did you mean `{missing}`?", shown(name)),
            None => format!("there is no column `{missing}`"),
        }
    }

    /// The missing column that an unknown name is most like.
    fn meant_by(&self, name: &str) -> Option<&'static str> {
        let name: String = plain(name).chars().take(32).collect();
        let likeness = |column: &str| {
            let column = plain(column);
            let spelt_out = if name.starts_with(&column) { LIKENESS } else { 0.0 };
            strsim::normalized_damerau_levenshtein(&name, &column).max(spelt_out)
        };
        let missing = COLUMNS.iter().map(|column| column.name).filter(|column| !self.has(column));
        let (likeness, column) =
            missing.map(|column| (likeness(column), column)).max_by(|a, b| a.0.total_cmp(&b.0))?;
        (likeness >= LIKENESS).then_some(column)
    }
}

/// A name in quotes may run over several lines: gives them as one once the quote closes. Until
/// then each line stands alone, since the quote may as well be a stray one in a title.
fn joined(open_quote: &mut Vec<u8>, line: &[u8]) -> Vec<u8> {
    open_quote.extend_from_slice(line);
    if open_quote.iter().filter(|&&byte| byte == b'"').count() % 2 == 0 {
        return std::mem::take(open_quote);
    }
    open_quote.push(b' ');
    line.to_vec()
}

/// `Gyro X`, `gyro_x` and `# GYRO-X` are all `gyrox`.
fn plain(name: &str) -> String {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}
