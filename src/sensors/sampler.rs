//! The loop that reads a board: when to wake, what to read first, and putting it all in order.

use super::bus::{Bus, BusError};
use super::cadence::{Cadence, TICK};
use super::chips::Role;
use super::fault::Fault;
use super::linux::Device;
use super::pi::{self, ReadyLine};
use super::roster::{Report, Roster};
use super::settings::Settings;
use super::slot::Slot;
use crate::clock::Clock;
use crate::sample::Sample;
use embedded_hal::i2c::I2c;

/// Seconds between polls while no gyro sets the pace.
const IDLE_PERIOD: f64 = 0.01;
/// Seconds that the whole bus must be free of errors before no chip is called flaky any more.
const FLAKY_SHOWN: f64 = 2.0;
/// Seconds over which the bus's speed is measured, and for which a bad result stands.
const METER_WINDOW: f64 = 0.4;
const SLOW_SHOWN: f64 = 1.5;
/// Transfers in that time that it takes to judge; a single one may have been held up.
const FEWEST_METERED: u32 = 10;
/// The share of a bus that can be put to use.
const USABLE: f64 = 0.95;
/// Samples in a row without a signal, after which the data-ready pin is taken to be unconnected.
const MOST_MISSED_SIGNALS: u32 = 100;
/// Seconds by which a sample may be moved to keep the order. An older one is dropped.
const MOST_DELAY: f64 = 0.1;

/// Reads whatever board is on a bus, through every fault: call [`Self::wait`] and [`Self::poll`] in turn.
pub struct Sampler {
    bus: Bus,
    roster: Roster,
    ready_line: Option<Box<dyn ReadyLine>>,
    missed_signals: u32,
    /// When the latest poll began.
    polled: f64,
    /// Samples that wait for the gyro to catch up, and the time of the last one handed out.
    pending: Vec<Sample>,
    handed_out: f64,
    meter_started: f64,
    slow_until: f64,
}

impl Sampler {
    /// On `imu.device`, which need not be there yet.
    pub fn open(settings: &Settings, clock: Clock) -> Self {
        let line = settings.data_ready_pin.and_then(|pin| {
            let warn = |error: &_| log::warn!("polling, as GPIO {pin} cannot be used: {error}");
            pi::ready_line(pin).inspect_err(warn).ok()
        });
        Self::new(settings, Device::new(&settings.device), clock).woken_by(line)
    }

    /// On any port.
    pub fn new(
        settings: &Settings,
        port: impl I2c<Error = BusError> + Send + 'static,
        clock: Clock,
    ) -> Self {
        let now = clock.now();
        let mut sampler = Self {
            bus: Bus::new(port, clock),
            roster: Roster::new(settings),
            ready_line: None,
            missed_signals: 0,
            polled: f64::NEG_INFINITY,
            pending: Vec::with_capacity(256),
            handed_out: f64::NEG_INFINITY,
            meter_started: now,
            slow_until: now,
        };
        if let Err(fault) = sampler.roster.search(&mut sampler.bus) {
            sampler.give_up_all(fault);
        }
        sampler
    }

    pub(super) fn woken_by(self, ready_line: Option<Box<dyn ReadyLine>>) -> Self {
        Self { ready_line, ..self }
    }

    /// Sleeps until just after the gyro's next sample.
    pub fn wait(&mut self) {
        let Some(cadence) = self.pace() else {
            return self.bus.clock.sleep_until(self.polled + IDLE_PERIOD);
        };
        let (due, period, is_probing) = (cadence.due(), cadence.period(), cadence.is_probing());
        let left = due + period / 2.0 - self.bus.clock.now();
        if let Some(line) = self.ready_line.as_mut().filter(|_| !is_probing && left > 0.0) {
            if line.wait(left) {
                self.missed_signals = 0;
                return;
            }
            self.missed_signals += 1;
            if self.missed_signals == MOST_MISSED_SIGNALS {
                log::warn!("polling, as no signal comes on imu.data_ready_pin: check its wire");
                self.ready_line = None;
            }
        }
        self.bus.clock.sleep_until(due);
    }

    /// Appends what has been measured since the last call, in the board's frame. Times increase
    /// strictly, from call to call too. On a hung bus it gives up after one transfer.
    pub fn poll(&mut self, samples: &mut Vec<Sample>) {
        self.polled = self.bus.clock.now();
        if let Err(fault) = self.read_chips() {
            self.give_up_all(fault);
        }
        self.roster.notice_unplugging(self.bus.clock.now());
        self.judge_bus();
        self.hand_out(samples);
    }

    pub fn report(&self) -> Report {
        let now = self.bus.clock.now();
        self.roster.report(now, now < self.slow_until)
    }

    /// The gyro's timing, unless the gyro has stopped keeping to it.
    fn pace(&self) -> Option<&Cadence> {
        let gyro = self.roster.filling(Role::Gyro)?;
        gyro.cadence().filter(|cadence| {
            gyro.is_answering && self.polled < cadence.latest() + 4.0 * cadence.period()
        })
    }

    fn read_chips(&mut self) -> Result<(), Fault> {
        for index in 0..self.roster.slots.len() {
            let slot = &mut self.roster.slots[index];
            if slot.cadence().is_some() {
                slot.read(&mut self.bus, &mut self.pending)?;
            }
            // The look was early, and the next follows in a moment.
            if index == 0 && self.pace().is_some_and(Cadence::is_about_to_deliver) {
                return Ok(());
            }
        }
        // One chore is always done, so that none starves; more only if they delay the gyro little.
        let deadline = self.polled + self.pace().map_or(IDLE_PERIOD, Cadence::period) / 2.0;
        while self.do_chore()? && self.bus.clock.now() < deadline {}
        Ok(())
    }

    /// Does the chore that is most overdue, if there is any.
    fn do_chore(&mut self) -> Result<bool, Fault> {
        let (now, search_due) = (self.bus.clock.now(), self.roster.search_due());
        // While the gyro's chip starts, a compass behind it is out of sight.
        let in_reach = if self.roster.is_gyro_starting() { 1 } else { usize::MAX };
        let slots = self.roster.slots.iter_mut().take(in_reach);
        match slots.min_by(|a, b| a.chore_due().total_cmp(&b.chore_due())) {
            Some(slot) if slot.chore_due() <= now.min(search_due) => {
                slot.do_chore(&mut self.bus, &mut self.pending)?;
            }
            _ if search_due <= now => self.roster.search(&mut self.bus)?,
            _ => return Ok(false),
        }
        Ok(true)
    }

    fn give_up_all(&mut self, fault: Fault) {
        let now = self.bus.clock.now();
        self.roster.slots.iter_mut().for_each(|slot| slot.give_up(fault, now));
    }

    /// Notices when the bus is clean again, and when it cannot carry the rate.
    fn judge_bus(&mut self) {
        let (now, slots) = (self.bus.clock.now(), &mut self.roster.slots);
        if slots.iter().filter_map(|slot| slot.stumbled).all(|time| now > time + FLAKY_SHOWN) {
            slots.iter_mut().for_each(|slot| slot.stumbled = None);
        }
        let window = now - self.meter_started;
        if window < METER_WINDOW {
            return;
        }
        let meter = std::mem::take(&mut self.bus.meter);
        self.meter_started = now;
        let load: f64 = slots.iter().map(|slot| slot.bus_load).sum();
        let overflows = |slot: &Slot| slot.complaint(now) == Some(Fault::Overflow);
        let is_swamped = meter.busy > USABLE * window && slots.iter().any(overflows);
        if meter.transfers >= FEWEST_METERED && (load > USABLE * meter.speed || is_swamped) {
            self.slow_until = now + SLOW_SHOWN;
        }
    }

    /// Nothing overtakes the gyro, so that its stamps need never be moved.
    fn hand_out(&mut self, samples: &mut Vec<Sample>) {
        let gyro = self.roster.filling(Role::Gyro).and_then(Slot::cadence);
        let horizon = gyro.map_or(f64::INFINITY, Cadence::latest);
        self.pending.sort_unstable_by(|a, b| a.time.total_cmp(&b.time));
        let ready = self.pending.partition_point(|sample| sample.time <= horizon);
        for sample in self.pending.drain(..ready) {
            if sample.time > self.handed_out - MOST_DELAY {
                self.handed_out = sample.time.max(self.handed_out + TICK);
                samples.push(Sample { time: self.handed_out, ..sample });
            }
        }
    }
}
