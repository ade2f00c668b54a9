//! Which chip fills which role, the search for those that are missing, and the report on them all.

use super::boards;
use super::bus::Bus;
use super::chips::{Chip, Role};
use super::detect::{Answer, Detector};
use super::fault::Fault;
use super::settings::Settings;
use super::slot::Slot;
use crate::health::{SensorHealth, Status};

/// Seconds between searches without a gyro, and with one, whose samples they delay.
const EAGER_SEARCH: f64 = 0.25;
const IDLE_SEARCH: f64 = 1.0;

/// The board and how each of its sensors is doing.
#[derive(Clone, Debug, PartialEq)]
pub struct Report {
    /// `custom` for a mix of chips that is no known board.
    pub board: Option<String>,
    /// `gyro`, `accel`, `mag` and `baro`, without their rate and age.
    pub sensors: [(&'static str, SensorHealth); 4],
}

/// Why a role has no chip.
#[derive(Clone, Copy, PartialEq)]
enum Vacancy {
    NotSought,
    NotFound,
    Held(u8),
    Bus(Fault),
}

pub(super) struct Roster {
    settings: Settings,
    /// The gyro is first.
    pub slots: Vec<Slot>,
    detector: Detector,
    vacancies: [Vacancy; 4],
    search_due: f64,
}

impl Roster {
    pub fn new(settings: &Settings) -> Self {
        Self {
            settings: settings.clone(),
            slots: Vec::new(),
            detector: Detector::default(),
            vacancies: [Vacancy::NotSought; 4],
            search_due: 0.0,
        }
    }

    pub fn filling(&self, role: Role) -> Option<&Slot> {
        self.slots.iter().find(|slot| slot.roles.contains(&role))
    }

    fn is_vacant(&self, role: Role) -> bool {
        self.filling(role).is_none() && self.settings.overrides(role).is_enabled()
    }

    /// When to search next; never, if nothing is missing.
    pub fn search_due(&self) -> f64 {
        let is_complete = !Role::ALL.into_iter().any(|role| self.is_vacant(role));
        if is_complete || self.is_gyro_starting() { f64::INFINITY } else { self.search_due }
    }

    pub fn is_gyro_starting(&self) -> bool {
        self.filling(Role::Gyro).is_some_and(Slot::is_starting)
    }

    /// Looks for the chips that are missing. Only a hung bus is an error.
    pub fn search(&mut self, bus: &mut Bus) -> Result<(), Fault> {
        for role in Role::ALL {
            // A compass behind the gyro's chip is out of sight until that has been set up.
            if !role.is_inertial() && self.is_gyro_starting() {
                return Ok(());
            }
            if self.is_vacant(role)
                && let Err(fault) = self.seek(role, bus)
            {
                self.vacancies = [Vacancy::Bus(fault); 4];
                self.search_due = bus.clock.now() + EAGER_SEARCH;
                return if fault == Fault::Hung { Err(fault) } else { Ok(()) };
            }
        }
        let pause = if self.is_vacant(Role::Gyro) { EAGER_SEARCH } else { IDLE_SEARCH };
        self.search_due = bus.clock.now() + pause;
        Ok(())
    }

    fn seek(&mut self, role: Role, bus: &mut Bus) -> Result<(), Fault> {
        let gyro = self.filling(Role::Gyro).map(|slot| slot.chip);
        let candidates = Detector::candidates(role, gyro);
        let board = boards::named(&self.settings.board);
        let (mut found, mut vacancy) = (None, Vacancy::NotFound);
        let given = self.settings.overrides(role).address;
        self.detector.scan(bus, &candidates, given, |address, answer| {
            match answer {
                Answer::Chip(chip) if board.is_none_or(|board| board.carries(chip)) => {
                    found = Some((chip, address));
                }
                Answer::Held => vacancy = Vacancy::Held(address),
                Answer::Chip(_) | Answer::Stranger | Answer::Nothing => {}
            }
            found.is_some()
        })?;
        self.vacancies[role as usize] = vacancy;
        if let Some((chip, address)) = found {
            self.enrol(chip, address);
        }
        Ok(())
    }

    fn enrol(&mut self, chip: &'static Chip, address: u8) {
        let is_wanted = |&role: &Role| {
            let given = self.settings.overrides(role).address;
            self.is_vacant(role) && given.is_none_or(|given| given == address)
        };
        let roles = chip.roles.iter().copied().filter(is_wanted).collect();
        self.slots.push(Slot::new(chip, address, roles, &self.settings));
        self.slots.sort_by_key(|slot| slot.chip.roles[0] as usize);
    }

    /// Turns the silence of each chip into one fault of them all.
    pub fn notice_unplugging(&mut self, now: f64) {
        let is_silent = |slot: &Slot| slot.failure(now) == Some(Fault::Silent);
        let is_all = self.slots.len() > 1
            && self.slots.iter().any(is_silent)
            && self.slots.iter().all(|slot| !slot.is_answering);
        // Until the gyro's chip is back, a compass behind it cannot answer.
        let is_gyro_out =
            self.slots.first().is_some_and(|gyro| gyro.failure(now) == Some(Fault::Unplugged));
        for slot in &mut self.slots {
            if is_all || (is_gyro_out && is_silent(slot)) {
                slot.blame_cable(now);
            }
        }
    }

    pub fn report(&self, now: f64, is_bus_slow: bool) -> Report {
        let chips: Vec<_> = self.slots.iter().map(|slot| (slot.chip, slot.address)).collect();
        let board = boards::named(&self.settings.board).or_else(|| boards::recognise(&chips));
        let health = |role| match self.filling(role) {
            Some(slot) => self.health(slot, now, is_bus_slow && role.is_inertial()),
            None => self.vacancy(role),
        };
        Report {
            board: (!chips.is_empty()).then(|| board.map_or("custom", |board| board.name).into()),
            sensors: Role::ALL.map(|role| (role.key(), health(role))),
        }
    }

    fn health(&self, slot: &Slot, now: f64, is_bus_slow: bool) -> SensorHealth {
        let complaint = is_bus_slow.then_some(Fault::SlowBus).or(slot.complaint(now));
        let (status, fault) = match (slot.failure(now), complaint) {
            (Some(failure), _) => (Status::Failed, Some(failure)),
            (None, Some(complaint)) => (Status::Degraded, Some(complaint)),
            (None, None) => (Status::Ok, None),
        };
        let subject = || format!("the {} at {:#04x}", slot.chip.name, slot.address);
        SensorHealth {
            status,
            problem: fault.map(|fault| fault.explain(&subject(), &self.settings)),
            chip: Some(slot.chip.name.into()),
            errors: slot.errors(),
            ..SensorHealth::default()
        }
    }

    fn vacancy(&self, role: Role) -> SensorHealth {
        let (settings, overrides) = (&self.settings, self.settings.overrides(role));
        // Without a gyro there is one cause to report, not four.
        let has_gyro = self.filling(Role::Gyro).is_some();
        let problem = match self.vacancies[role as usize] {
            _ if !overrides.is_enabled() || !(has_gyro || role.is_inertial()) => None,
            Vacancy::NotSought => None,
            Vacancy::Bus(fault) if role.is_inertial() => Some(fault.explain("", settings)),
            Vacancy::Held(address) => {
                Some(Fault::Held.explain(&format!("{address:#04x}"), settings))
            }
            Vacancy::NotFound | Vacancy::Bus(_) => Some(self.not_found(role)),
        };
        let is_expected = role.is_inertial() || overrides.address.is_some();
        let status = if is_expected && problem.is_some() { Status::Failed } else { Status::Absent };
        SensorHealth { status, problem, ..SensorHealth::default() }
    }

    fn not_found(&self, role: Role) -> String {
        let (noun, device) = (role.noun(), self.settings.device.display());
        let place =
            match (self.settings.overrides(role).address, boards::named(&self.settings.board)) {
                (Some(address), _) => format!("at {address:#04x} on {device}"),
                (None, Some(board)) => format!("of a {} on {device}", board.name),
                (None, None) => format!("on {device}"),
            };
        let advice = match role {
            Role::Gyro | Role::Accel => "check the wiring and power, and run `imud doctor`",
            Role::Mag => "the heading has no north",
            Role::Baro => "there is no pressure",
        };
        format!("found no {noun} {place}: {advice}")
    }
}
