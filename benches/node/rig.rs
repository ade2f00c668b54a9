//! Starting the node with its emulated chips and receiver, listening to it, and reading its costs.

use anyhow::{Context, Result, anyhow, ensure};
use rustix::process::{Pid, Signal, kill_process};
use rustix::pty::{self, OpenptFlags};
use std::fs::File;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime, UNIX_EPOCH};
use tempfile::TempDir;
use zenoh::{Session, Wait};

pub const RATE: u32 = 200;
pub const READ_FIELD: &str = "\"read_ns\":";
/// Long enough for the chips to be found and both filters to run.
pub const WARM_UP: Duration = Duration::from_secs(4);

pub fn wall_clock() -> i64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_nanos() as i64)
}

pub fn free_endpoint() -> Result<String> {
    Ok(format!("tcp/{}", TcpListener::bind("127.0.0.1:0")?.local_addr()?))
}

pub fn session(settings: &str) -> Result<Session> {
    let text = format!("{{{settings}, scouting: {{multicast: {{enabled: false}}}}}}");
    zenoh::Config::from_json5(&text)
        .and_then(|config| zenoh::open(config).wait())
        .map_err(|error| anyhow!(error))
}

/// The program, with no configuration or calibration of this machine's.
pub fn imud(name: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_imud"));
    command
        .args([name, "--config=/dev/null", "--set=imu.calibration=/nonexistent"])
        .env("RUST_LOG", "error");
    command
}

/// A child that does not outlive the benchmark.
pub struct Process(pub Child);

impl Process {
    pub fn signal(&self, signal: Signal) -> Result<()> {
        Ok(kill_process(Pid::from_child(&self.0), signal)?)
    }

    /// Peak resident memory, MB.
    pub fn memory(&self) -> Result<f64> {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.0.id()))?;
        let line =
            status.lines().find_map(|line| line.strip_prefix("VmHWM:")).context("it has ended")?;
        Ok(line.trim_end_matches("kB").trim().parse::<f64>()? / 1024.0)
    }

    /// Seconds on a processor so far, of all threads.
    pub fn processor_time(&self) -> Result<f64> {
        let mut nanoseconds = 0.0;
        for thread in std::fs::read_dir(format!("/proc/{}/task", self.0.id()))? {
            let counts = std::fs::read_to_string(thread?.path().join("schedstat"))?;
            nanoseconds += counts.split(' ').next().unwrap_or_default().parse::<f64>()?;
        }
        Ok(nanoseconds / 1e9)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// `imud run` on a rocking GY-80 behind the i2c-dev calls, with fixes at 5 Hz on a terminal.
pub struct Node {
    pub process: Process,
    pub endpoint: String,
    _chips: Process,
    folder: TempDir,
}

impl Node {
    /// `options` are added to the endpoint that it listens on.
    pub fn start(options: &str, settings: &[&str]) -> Result<Self> {
        let folder = TempDir::new()?;
        let [shim, socket, meter] =
            ["shim.so", "i2c", "meter"].map(|name| folder.path().join(name));
        let source = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/rig/shim.c");
        let built = Command::new("gcc")
            .args(["-O2", "-shared", "-fPIC", source, "-o"])
            .arg(&shim)
            .status()?;
        ensure!(built.success(), "cannot compile {source}");
        std::fs::write(&meter, [0; 8])?;

        let mut emulate = imud("emulate");
        emulate.arg(&socket).args(["--motion=rock", "--speed=400000"]);
        let mut chips = Process(emulate.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?);
        BufReader::new(chips.0.stdout.as_mut().context("no pipe")?).read_line(&mut String::new())?;

        let receiver = pty::openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC)?;
        pty::unlockpt(&receiver)?;
        let terminal = pty::ptsname(&receiver, [])?.into_string()?;
        std::thread::spawn(move || send_fixes(receiver.into()));

        let endpoint = free_endpoint()?;
        let mut run = imud("run");
        run.arg(format!("--set=bus.listen={endpoint}{options}"))
            .arg(format!("--set=imu.rate={RATE}"));
        run.arg(format!("--set=gnss.source={terminal}"));
        run.args(settings.iter().map(|setting| format!("--set={setting}")));
        run.envs([("LD_PRELOAD", shim), ("I2C_SIM", socket), ("I2C_SIM_METER", meter)]);
        let process = Process(run.spawn()?);
        std::thread::sleep(WARM_UP);
        Ok(Self { process, endpoint, _chips: chips, folder })
    }

    /// The seconds of its processor time that went into talking to the emulator.
    pub fn emulation_time(&self) -> Result<f64> {
        let bytes = std::fs::read(self.folder.path().join("meter"))?;
        Ok(u64::from_ne_bytes(bytes[..].try_into()?) as f64 / 1e9)
    }
}

/// A receiver that stands still, for an hour.
fn send_fixes(mut port: File) -> std::io::Result<()> {
    for epoch in 0..5 * 3600 {
        let time = format!("12{:02}{:02}.{}0", epoch / 300, epoch / 5 % 60, epoch % 5 * 2);
        let place = "4806.0000,N,01130.0000,E";
        for sentence in [
            format!("GPRMC,{time},A,{place},0.0,0.0,010626,,,A"),
            format!("GPGGA,{time},{place},1,09,0.9,520.0,M,47.5,M,,"),
        ] {
            let checksum = sentence.bytes().fold(0, |sum, byte| sum ^ byte);
            port.write_all(format!("${sentence}*{checksum:02X}\r\n").as_bytes())?;
        }
        std::thread::sleep(Duration::from_millis(200));
    }
    Ok(())
}

/// The fields of a state that the benchmarks use, and when its callback began.
#[derive(Clone, Copy, serde::Deserialize)]
pub struct Arrival {
    pub seq: u64,
    pub time: f64,
    pub stamp_ns: i64,
    pub read_ns: i64,
    #[serde(skip)]
    pub arrived_ns: i64,
}

/// A subscriber to `state` with a session of its own.
pub struct Listener {
    pub session: Session,
    arrivals: Arc<Mutex<Vec<Arrival>>>,
}

impl Listener {
    pub fn connect(endpoint: &str) -> Result<Self> {
        let session = session(&format!("mode: 'client', connect: {{endpoints: ['{endpoint}']}}"))?;
        let arrivals = Arc::<Mutex<Vec<Arrival>>>::default();
        let list = arrivals.clone();
        let subscriber = session.declare_subscriber("imud/state").callback(move |message| {
            let arrived_ns = wall_clock();
            if let (Ok(fields), Ok(mut list)) =
                (serde_json::from_slice(&message.payload().to_bytes()), list.lock())
            {
                list.push(Arrival { arrived_ns, ..fields });
            }
        });
        subscriber.background().wait().map_err(|error| anyhow!(error))?;
        Ok(Self { session, arrivals })
    }

    pub fn take(&self) -> Vec<Arrival> {
        self.arrivals.lock().map(|mut list| std::mem::take(&mut *list)).unwrap_or_default()
    }

    /// The node's answer to a query on `topic`.
    pub fn ask(&self, topic: &str) -> Result<String> {
        let reply =
            self.session.get(format!("imud/{topic}")).wait().and_then(|replies| replies.recv());
        let sample = reply
            .map_err(|error| anyhow!(error))?
            .into_result()
            .map_err(|error| anyhow!("{error:?}"))?;
        Ok(sample.payload().try_to_string()?.into())
    }
}

/// The value below which `share` of them lie.
pub fn quantile(values: impl IntoIterator<Item = f64>, share: f64) -> f64 {
    let mut sorted: Vec<f64> = values.into_iter().collect();
    sorted.sort_by(f64::total_cmp);
    sorted.get((sorted.len() as f64 * share) as usize).copied().unwrap_or(f64::NAN)
}
