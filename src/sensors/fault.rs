//! What can go wrong with a chip, and what the user is told.

use super::settings::Settings;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fault {
    NoDevice,
    Denied,
    NotI2c,
    Hung,
    /// None of several chips answers.
    Unplugged,
    /// A kernel driver owns the address.
    Held,
    /// No acknowledge, or another failed transfer.
    Silent,
    /// A setting that was read back is not what was written.
    Reset,
    /// The chip answers, but has nothing new.
    Stalled,
    /// Zeros, a wrong identity, or values that the chip cannot measure.
    Nonsense,
    Frozen,
    /// Some transfers fail, and succeed when repeated.
    Flaky,
    Overflow,
    Saturated,
    SlowBus,
}

impl Fault {
    /// Whether no address on the bus can be reached.
    pub fn is_of_the_bus(self) -> bool {
        matches!(self, Self::NoDevice | Self::Denied | Self::NotI2c | Self::Hung)
    }

    /// The cause and its cure. `chip` is a phrase like "the ADXL345 at 0x53"; what strikes several
    /// chips at once is told without it, so that the node logs it once.
    pub fn explain(self, chip: &str, settings: &Settings) -> String {
        let device = settings.device.display();
        match self {
            Self::NoDevice => format!(
                "{device} does not exist: enable I2C with `sudo raspi-config nonint do_i2c 0`, \
                 or set imu.device"
            ),
            Self::Denied => format!(
                "permission denied for {device}: run `sudo usermod -aG i2c $USER` and log in again"
            ),
            Self::NotI2c => {
                format!("{device} is not an I2C bus: set imu.device, such as /dev/i2c-1")
            }
            Self::Hung => format!(
                "the I2C bus {device} hangs and transfers time out: look for a short on SDA or SCL"
            ),
            Self::Unplugged => format!("the board on {device} does not answer: check its cable"),
            Self::Held => format!(
                "a kernel driver holds {chip}: `imud doctor` says how to release the address"
            ),
            Self::Silent => format!("{chip} does not answer: check its wiring and power"),
            Self::Reset => format!(
                "{chip} was reset or lost its settings: check its power supply, and that no other \
                 program uses it"
            ),
            Self::Stalled => format!("{chip} has stopped measuring: check its power supply"),
            Self::Nonsense => {
                format!("{chip} answers with zeros or impossible values: check its power supply")
            }
            Self::Frozen => format!("{chip} answers with frozen data: check its power supply"),
            Self::Flaky => {
                format!("some I2C transfers on {device} fail: check or shorten the wires")
            }
            Self::Overflow => {
                "a FIFO overflowed, as it was not read in time: samples were lost".into()
            }
            Self::Saturated => format!(
                "the field at {chip} is beyond its range: move it away from magnets, or raise \
                 imu.mag.range"
            ),
            Self::SlowBus => format!(
                "the I2C bus is too slow for imu.rate = {}: lower the rate, or set \
                 dtparam=i2c_arm_baudrate=400000 in /boot/firmware/config.txt",
                settings.rate
            ),
        }
    }
}
