//! The life of one chip: set up, read, checked, given up, and set up again.

use super::audit::{Audit, read_back};
use super::axes::Axes;
use super::boards;
use super::bus::{Bus, Link};
use super::cadence::Cadence;
use super::chips::{Chip, Role, Step};
use super::fault::Fault;
use super::feed::{Averager, Feed};
use super::jumps::Jumps;
use super::screen::{Screen, Verdict};
use super::settings::Settings;
use crate::sample::Sample;

/// Seconds without a good sample after which a chip is given up; the FIFOs bridge less.
const PATIENCE: f64 = 0.3;
/// Readings in that time, at the least, so that a held-up thread does not blame the chip.
const FEWEST_TRIES: u32 = 8;
/// Seconds between attempts to reach a chip that is gone.
const RETRY: f64 = 0.2;
/// Seconds for which a failure and a passing complaint stay in the report, so that they are seen.
const FAILURE_SHOWN: f64 = 0.5;
const COMPLAINT_SHOWN: f64 = 1.2;

#[derive(Clone, Copy)]
enum Phase {
    /// `step` of the set-up is next, at time `due`.
    Starting {
        step: usize,
        due: f64,
    },
    Running,
    Lost {
        due: f64,
    },
}

/// A stretch in which a running chip has given no good sample.
#[derive(Clone, Copy, Default)]
struct Drought {
    since: f64,
    tries: u32,
    cause: Option<Fault>,
}

pub(super) struct Slot {
    pub chip: &'static Chip,
    pub address: u8,
    /// Those of the chip's roles that it is used for.
    pub roles: Vec<Role>,
    /// Bit times a second that it needs.
    pub bus_load: f64,
    /// When a transfer last succeeded after others had failed.
    pub stumbled: Option<f64>,
    /// Whether the latest job on it got an answer.
    pub is_answering: bool,
    axes: [Axes; 4],
    feed: Feed,
    averager: Averager,
    screen: Screen,
    jumps: Jumps,
    audit: Audit,
    setup: Vec<Step>,
    phase: Phase,
    drought: Drought,
    /// Why and since when it has failed, and whether it has delivered since.
    failure: Option<(Fault, f64)>,
    has_recovered: bool,
    saturated: Option<f64>,
    has_failed_transfers: bool,
    errors: u64,
    fetched: Vec<Sample>,
}

impl Slot {
    pub fn new(chip: &'static Chip, address: u8, roles: Vec<Role>, settings: &Settings) -> Self {
        let driver = (chip.driver)(settings);
        let (bus_load, averager) = (driver.bus_load(), Averager::new(&driver, settings.rate));
        let mut feed = Feed::new(driver);
        let setup = feed.control().setup();
        let usual_axes = boards::axes(boards::named(&settings.board), chip);
        Self {
            chip,
            address,
            roles,
            bus_load,
            stumbled: None,
            is_answering: true,
            axes: Role::ALL.map(|role| settings.overrides(role).axes.unwrap_or(usual_axes)),
            feed,
            averager,
            screen: Screen::default(),
            jumps: Jumps::default(),
            audit: Audit::new(&setup),
            setup,
            phase: Phase::Starting { step: 0, due: 0.0 },
            drought: Drought::default(),
            failure: None,
            has_recovered: false,
            saturated: None,
            has_failed_transfers: false,
            errors: 0,
            fetched: Vec::with_capacity(128),
        }
    }

    pub fn is_starting(&self) -> bool {
        matches!(self.phase, Phase::Starting { .. })
    }

    /// The timing of a running chip with a FIFO.
    pub fn cadence(&self) -> Option<&Cadence> {
        let queue = self.feed.queue().filter(|_| matches!(self.phase, Phase::Running))?;
        Some(&queue.cadence)
    }

    pub fn errors(&self) -> u64 {
        self.errors + self.feed.queue().map_or(0, |queue| queue.overflows)
    }

    /// Why it gives no samples.
    pub fn failure(&self, now: f64) -> Option<Fault> {
        let (fault, since) = self.failure?;
        (!self.has_recovered || now < since + FAILURE_SHOWN).then_some(fault)
    }

    /// What has lately been wrong, though it runs.
    pub fn complaint(&self, now: f64) -> Option<Fault> {
        let lately = |time: Option<f64>| time.is_some_and(|time| now < time + COMPLAINT_SHOWN);
        let overflowed = self.feed.queue().and_then(|queue| queue.overflowed);
        [
            (lately(self.saturated), Fault::Saturated),
            (self.stumbled.is_some(), Fault::Flaky),
            (lately(overflowed), Fault::Overflow),
        ]
        .into_iter()
        .find_map(|(applies, fault)| applies.then_some(fault))
    }

    /// When [`Self::do_chore`] has something to do.
    pub fn chore_due(&self) -> f64 {
        match (self.phase, &self.feed) {
            (Phase::Starting { due, .. } | Phase::Lost { due }, _) => due,
            (Phase::Running, Feed::Latest { due, .. }) => due.min(self.audit.due),
            (Phase::Running, Feed::Queue(_)) => self.audit.due,
        }
    }

    /// Does the most urgent thing other than emptying a FIFO. Only a hung bus is an error.
    pub fn do_chore(&mut self, bus: &mut Bus, into: &mut Vec<Sample>) -> Result<(), Fault> {
        match self.phase {
            Phase::Starting { step, .. } => self.attempt(bus, |slot, link| slot.start(link, step)),
            Phase::Lost { .. } => self.attempt(bus, Self::revive),
            Phase::Running if self.audit.due <= self.chore_due() => self.attempt(bus, Self::check),
            Phase::Running => self.read(bus, into),
        }
    }

    /// Appends a running chip's new samples, in the board's frame. Only a hung bus is an error.
    pub fn read(&mut self, bus: &mut Bus, into: &mut Vec<Sample>) -> Result<(), Fault> {
        self.attempt(bus, |slot, link| slot.deliver(link, into))
    }

    /// Stops using the chip until it has been set up again.
    pub fn give_up(&mut self, fault: Fault, now: f64) {
        // The first cause stays in the report, unless the chip has since gone out of reach.
        let is_out_of_reach = fault.is_of_the_bus() || matches!(fault, Fault::Silent | Fault::Held);
        let was_running = matches!(self.phase, Phase::Running);
        let is_known = self.failure(now).is_some();
        if !is_known || is_out_of_reach {
            self.failure = Some((fault, now));
        }
        let pause = if was_running && !is_known { 0.0 } else { RETRY };
        self.phase = Phase::Lost { due: now + pause };
        (self.has_recovered, self.has_failed_transfers, self.stumbled) = (false, false, None);
    }

    /// Puts its silence down to the cable, and keeps to its own pace of retries.
    pub fn blame_cable(&mut self, now: f64) {
        if !matches!(self.phase, Phase::Lost { .. }) {
            self.give_up(Fault::Unplugged, now);
        }
        self.failure = Some((Fault::Unplugged, now));
    }

    /// Runs a job on the chip, and keeps the books on how it went.
    fn attempt(
        &mut self,
        bus: &mut Bus,
        job: impl FnOnce(&mut Self, &mut Link) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        let (failures, was_running) = (bus.failures, matches!(self.phase, Phase::Running));
        let outcome = job(self, &mut bus.link(self.address));
        let failed = bus.failures - failures;
        self.errors += failed.max(outcome.is_err().into());
        self.is_answering = outcome != Err(Fault::Silent);
        self.has_failed_transfers |= was_running && failed > 0;
        match outcome {
            Ok(()) if self.has_failed_transfers => {
                (self.stumbled, self.has_failed_transfers) = (Some(bus.clock.now()), false);
            }
            Ok(()) => {}
            Err(Fault::Hung) => return outcome,
            Err(Fault::Silent | Fault::Nonsense)
                if was_running && !self.is_dry(bus.clock.now()) => {}
            Err(fault) => self.give_up(fault, bus.clock.now()),
        }
        Ok(())
    }

    fn is_dry(&self, now: f64) -> bool {
        self.drought.tries >= FEWEST_TRIES && now > self.drought.since + PATIENCE
    }

    /// Nothing is written until it is certain that the same chip is back.
    fn revive(&mut self, link: &mut Link) -> Result<(), Fault> {
        if !(self.chip.identify)(link)? {
            return Err(Fault::Nonsense);
        }
        self.start(link, 0)
    }

    /// Carries out the set-up from step `first` to the next pause.
    fn start(&mut self, link: &mut Link, first: usize) -> Result<(), Fault> {
        for (index, step) in self.setup.iter().enumerate().skip(first) {
            match *step {
                Step::Write(register, value)
                | Step::Keep(register, value)
                | Step::Guard(register, value) => {
                    link.write(register, value)?;
                }
                Step::Expect(register, value) => read_back(link, (register, value))?,
                Step::Load => self.feed.control().load(link)?,
                Step::Pause(seconds) => {
                    self.phase = Phase::Starting { step: index + 1, due: link.now() + seconds };
                    return Ok(());
                }
            }
        }
        self.drought = Drought { since: self.feed.restart(link.now()), ..Drought::default() };
        self.averager.restart();
        self.jumps = Jumps::default();
        (self.phase, self.audit.due) = (Phase::Running, link.now());
        Ok(())
    }

    fn check(&mut self, link: &mut Link) -> Result<(), Fault> {
        self.audit.check_next(link, self.feed.control(), self.is_answering)
    }

    fn deliver(&mut self, link: &mut Link, into: &mut Vec<Sample>) -> Result<(), Fault> {
        self.fetched.clear();
        self.drought.tries += 1;
        let outcome = self.feed.fetch(link, &mut self.fetched);
        if outcome == Err(Fault::Hung) {
            return outcome;
        }
        for index in 0..self.fetched.len() {
            let sample = self.fetched[index];
            if self.admit(link, &sample)? {
                self.vouch_for_scale(link, &sample)?;
                self.end_drought(link.now());
                into.extend(self.averager.add(sample).map(|sample| self.on_board(sample)));
            }
        }
        match outcome {
            Err(Fault::Saturated) => {
                self.saturated = Some(link.now());
                self.end_drought(link.now());
                Ok(())
            }
            Ok(()) if self.is_dry(link.now()) => {
                self.audit.check_for_reset(link)?;
                Err(self.drought.cause.unwrap_or(Fault::Stalled))
            }
            outcome => outcome,
        }
    }

    fn admit(&mut self, link: &mut Link, sample: &Sample) -> Result<bool, Fault> {
        match self.screen.judge(sample) {
            Verdict::Good => Ok(true),
            Verdict::Suspect => self.audit.check_for_reset(link).map(|()| true),
            Verdict::Frozen => Err(Fault::Frozen),
            Verdict::Doubtful => {
                self.drought.cause = Some(Fault::Frozen);
                Ok(false)
            }
            Verdict::Nonsense => {
                self.errors += 1;
                self.drought.cause = Some(Fault::Nonsense);
                self.audit.check_for_reset(link).map(|()| false)
            }
        }
    }

    /// A sample that jumps waits until it is certain that no other program has changed its scale.
    fn vouch_for_scale(&mut self, link: &mut Link, sample: &Sample) -> Result<(), Fault> {
        if !self.jumps.notice(sample) {
            return Ok(());
        }
        // Without an answer, the next sample is in the same doubt.
        self.audit
            .check_scale(link, self.feed.control())
            .inspect_err(|_| self.jumps = Jumps::default())
    }

    fn end_drought(&mut self, now: f64) {
        self.drought = Drought { since: now, ..Drought::default() };
        self.has_recovered = true;
    }

    fn on_board(&self, sample: Sample) -> Sample {
        let turn = |role: Role, vector: Option<[f64; 3]>| {
            let vector = vector.filter(|_| self.roles.contains(&role))?;
            Some(self.axes[role as usize].apply(vector))
        };
        Sample {
            gyro: turn(Role::Gyro, sample.gyro),
            accel: turn(Role::Accel, sample.accel),
            mag: turn(Role::Mag, sample.mag),
            ..sample
        }
    }
}
