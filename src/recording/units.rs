//! The units that other loggers write in.

use crate::geo::GRAVITY;
use std::f64::consts::PI;

/// What a column measures, where loggers disagree so much about the unit that it has an option.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quantity {
    Time,
    Gyro,
    Accel,
    Mag,
    Pressure,
}

/// `per` of this unit make `size` of ours. Dividing keeps 35 ms equal to 0.035 s to the last bit.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Unit {
    spellings: &'static [&'static str],
    size: f64,
    per: f64,
}

const fn unit(spellings: &'static [&'static str], size: f64, per: f64) -> Unit {
    Unit { spellings, size, per }
}

const TIME: &[Unit] = &[
    unit(&["s", "sec", "seconds"], 1.0, 1.0),
    unit(&["ms", "millis", "milliseconds"], 1.0, 1e3),
    unit(&["us", "micros", "microseconds"], 1.0, 1e6),
    unit(&["ns", "nanoseconds"], 1.0, 1e9),
];
const GYRO: &[Unit] =
    &[unit(&["rad/s", "rad/sec"], 1.0, 1.0), unit(&["deg/s", "deg/sec", "dps", "°/s"], PI, 180.0)];
const ACCEL: &[Unit] = &[
    unit(&["m/s2", "m/s^2", "m/s²", "m/s/s"], 1.0, 1.0),
    unit(&["g"], GRAVITY, 1.0),
    unit(&["mg"], GRAVITY, 1e3),
];
const MAG: &[Unit] = &[
    unit(&["uT", "microtesla"], 1.0, 1.0),
    unit(&["gauss", "G"], 100.0, 1.0),
    unit(&["mG", "milligauss"], 1.0, 10.0),
    unit(&["nT"], 1.0, 1e3),
    unit(&["T", "tesla"], 1e6, 1.0),
];
const PRESSURE: &[Unit] =
    &[unit(&["Pa"], 1.0, 1.0), unit(&["hPa", "mbar"], 100.0, 1.0), unit(&["kPa"], 1e3, 1.0)];
const LENGTH: &[Unit] = &[
    unit(&["m", "metres", "meters"], 1.0, 1.0),
    unit(&["cm"], 1.0, 1e2),
    unit(&["mm"], 1.0, 1e3),
    unit(&["ft", "feet"], 0.3048, 1.0),
];
const SPEED: &[Unit] = &[
    unit(&["m/s", "m/sec", "mps"], 1.0, 1.0),
    unit(&["cm/s"], 1.0, 1e2),
    unit(&["mm/s"], 1.0, 1e3),
    unit(&["km/h", "kmh", "kph"], 1.0, 3.6),
    unit(&["kn", "kt", "kts", "knots"], 1852.0, 3600.0),
    unit(&["mph"], 0.44704, 1.0),
    unit(&["ft/s"], 0.3048, 1.0),
];
const RADIANS: &[&str] = &["rad", "radians"];
const DEGREES: &[&str] = &["deg", "degrees", "°"];
const BEARING: &[Unit] = &[unit(RADIANS, 1.0, 1.0), unit(DEGREES, PI, 180.0)];
const COORDINATE: &[Unit] = &[unit(DEGREES, 1.0, 1.0), unit(RADIANS, 180.0, PI)];
const TEMPERATURE: &[Unit] = &[unit(&["°C", "C", "degC", "celsius"], 1.0, 1.0)];

/// The units that a header can give a column, our own first. None for a column with no unit.
pub fn of_column(column: &str) -> &'static [Unit] {
    match column {
        "lat" | "lon" => COORDINATE,
        "alt" | "h_acc" | "v_acc" | "geoid_separation" | "range" | "range_sigma" => LENGTH,
        "vel_e" | "vel_n" | "vel_u" | "speed_acc" | "wheel_speed" | "wheel_sigma" => SPEED,
        "bearing" | "bearing_sigma" => BEARING,
        "temperature" => TEMPERATURE,
        "utc" => TIME,
        _ => Quantity::of(column).map_or(&[], Quantity::units),
    }
}

impl Unit {
    /// The one of `units` that is spelt as `text`.
    pub fn among(units: &[Self], text: &str) -> Option<Self> {
        let wanted = text.trim().replace(['µ', 'μ'], "u");
        let matches = |unit: &&Self| unit.spellings.iter().any(|s| s.eq_ignore_ascii_case(&wanted));
        units.iter().find(matches).copied()
    }

    pub fn name(self) -> &'static str {
        self.spellings[0]
    }

    /// The value in our own unit.
    pub fn convert(self, value: f64) -> f64 {
        value * self.size / self.per
    }
}

impl Quantity {
    /// The quantity of a column, such as `gyro_x`.
    pub fn of(column: &str) -> Option<Self> {
        match column {
            "time" => Some(Self::Time),
            "gyro_x" | "gyro_y" | "gyro_z" => Some(Self::Gyro),
            "accel_x" | "accel_y" | "accel_z" => Some(Self::Accel),
            "mag_x" | "mag_y" | "mag_z" => Some(Self::Mag),
            "pressure" => Some(Self::Pressure),
            _ => None,
        }
    }

    /// As in the name of its option.
    pub fn name(self) -> &'static str {
        match self {
            Self::Time => "time",
            Self::Gyro => "gyro",
            Self::Accel => "accel",
            Self::Mag => "mag",
            Self::Pressure => "pressure",
        }
    }

    /// Our own unit comes first.
    pub fn units(self) -> &'static [Unit] {
        match self {
            Self::Time => TIME,
            Self::Gyro => GYRO,
            Self::Accel => ACCEL,
            Self::Mag => MAG,
            Self::Pressure => PRESSURE,
        }
    }

    pub fn unit(self, text: &str) -> Result<Unit, String> {
        Unit::among(self.units(), text).ok_or_else(|| {
            let names: Vec<_> = self.units().iter().map(|unit| unit.name()).collect();
            format!("the units of {} are {}", self.name(), names.join(", "))
        })
    }
}

/// The units that the user says a CSV recording is in. They overrule any in its header.
#[derive(Clone, Copy, Debug, Default, PartialEq, clap::Args)]
pub struct Units {
    /// The recording's unit of time: s (default), ms, us or ns
    #[arg(long, value_name = "UNIT", value_parser = |text: &str| Quantity::Time.unit(text))]
    pub time_unit: Option<Unit>,
    /// Its gyro's unit: rad/s (default) or deg/s
    #[arg(long, value_name = "UNIT", value_parser = |text: &str| Quantity::Gyro.unit(text))]
    pub gyro_unit: Option<Unit>,
    /// Its accelerometer's unit: m/s2 (default), g or mg
    #[arg(long, value_name = "UNIT", value_parser = |text: &str| Quantity::Accel.unit(text))]
    pub accel_unit: Option<Unit>,
    /// Its magnetometer's unit: uT (default), gauss, mG, nT or T
    #[arg(long, value_name = "UNIT", value_parser = |text: &str| Quantity::Mag.unit(text))]
    pub mag_unit: Option<Unit>,
    /// Its barometer's unit: Pa (default), hPa or kPa
    #[arg(long, value_name = "UNIT", value_parser = |text: &str| Quantity::Pressure.unit(text))]
    pub pressure_unit: Option<Unit>,
}

impl Units {
    pub fn of(&self, quantity: Quantity) -> Option<Unit> {
        match quantity {
            Quantity::Time => self.time_unit,
            Quantity::Gyro => self.gyro_unit,
            Quantity::Accel => self.accel_unit,
            Quantity::Mag => self.mag_unit,
            Quantity::Pressure => self.pressure_unit,
        }
    }
}
