//! Placing processes, and what the kernel says of them.

use std::fs;
use std::process::Command;
use std::thread;
use std::time::{Duration, Instant};

use crate::support::succeeds;

pub const SERVER_CORE: &str = "0";
pub const CLIENT_CORE: &str = "1";
pub const BOTH_CORES: &str = "0,1";

/// Long enough for a million records on a slow machine.
const PATIENCE: Duration = Duration::from_secs(900);

pub fn pinned(cores: &str, command: &Command) -> Command {
    let mut taskset = Command::new("taskset");
    taskset.args(["-c", cores]).arg(command.get_program());
    taskset.args(command.get_args());
    for (variable, _) in command.get_envs().filter(|(_, value)| value.is_none()) {
        taskset.env_remove(variable);
    }
    taskset
}

/// Runs `work` on a thread that stays on the client's core.
pub fn on_client_core<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    let pinned_work = || {
        let thread = fs::read_link("/proc/thread-self").unwrap();
        let id = thread.file_name().unwrap();
        succeeds(Command::new("taskset").args(["-pc", CLIENT_CORE]).arg(id));
        work()
    };
    thread::scope(|scope| scope.spawn(pinned_work).join().unwrap())
}

/// Runs `ip` in the benchmark's own namespace.
pub fn ip(arguments: &str) {
    succeeds(Command::new("ip").args(arguments.split(' ')));
}

/// Asks at every `interval` until the answer is yes.
#[track_caller]
pub fn poll(interval: Duration, mut holds: impl FnMut() -> bool) {
    let started = Instant::now();
    while !holds() {
        assert!(started.elapsed() < PATIENCE, "waited in vain");
        thread::sleep(interval);
    }
}

pub fn seconds_for(work: impl FnOnce()) -> f64 {
    let started = Instant::now();
    work();
    started.elapsed().as_secs_f64()
}

/// The resident memory of the largest process of a family. NSD forks, and a sum would count its
/// shared pages several times.
pub fn resident_mib(pid: u32) -> f64 {
    let status = read(pid, "status");
    let kib = status.lines().find_map(|line| {
        let value = line.strip_prefix("VmRSS:")?.strip_suffix("kB")?;
        value.trim().parse::<f64>().ok()
    });
    let own = kib.unwrap_or(0.0) / 1024.0;
    children(pid).map(resident_mib).fold(own, f64::max)
}

/// The time that the living threads of a family have spent on a core.
pub fn cpu_seconds(pid: u32) -> f64 {
    let nanoseconds = |stat: String| stat.split(' ').next()?.parse::<f64>().ok();
    let own: f64 = of_threads(pid, "schedstat").filter_map(nanoseconds).sum();
    own / 1e9 + children(pid).map(cpu_seconds).sum::<f64>()
}

/// A virtual machine's host may run other guests on its cores, which slows all that is timed.
pub struct Theft {
    working: f64,
    stolen: f64,
}

impl Theft {
    pub fn start() -> Self {
        let stat = fs::read_to_string("/proc/stat").unwrap();
        let ticks = stat.split_whitespace().skip(1).take(8);
        let ticks: Vec<f64> = ticks.map(|it| it.parse().unwrap()).collect();
        Self {
            working: [0, 1, 2, 5, 6].map(|column| ticks[column]).iter().sum(),
            stolen: ticks[7],
        }
    }

    /// The percentage of the time that was wanted since the start, and not given.
    pub fn percent(&self) -> f64 {
        let now = Self::start();
        let (working, stolen) = (now.working - self.working, now.stolen - self.stolen);
        100.0 * stolen / (working + stolen).max(1.0)
    }
}

/// IPv4 bytes, headers included, sent from the network namespace that a process is in.
pub fn sent_ip_bytes(pid: u32) -> f64 {
    let netstat = read(pid, "net/netstat");
    let mut rows = netstat.lines().filter(|line| line.starts_with("IpExt:"));
    let (names, values) = (rows.next().unwrap(), rows.next().unwrap());
    let mut counters = names.split(' ').zip(values.split(' '));
    let (_, bytes) = counters.find(|(name, _)| *name == "OutOctets").unwrap();
    bytes.parse().unwrap()
}

fn children(parent: u32) -> impl Iterator<Item = u32> {
    let entries = fs::read_dir("/proc").unwrap().flatten();
    let pids = entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok());
    let line = format!("\nPPid:\t{parent}\n");
    pids.filter(move |&pid| read(pid, "status").contains(&line))
}

fn of_threads(pid: u32, file: &str) -> impl Iterator<Item = String> {
    let threads = fs::read_dir(format!("/proc/{pid}/task")).into_iter();
    let threads = threads.flatten().flatten();
    threads.filter_map(move |thread| fs::read_to_string(thread.path().join(file)).ok())
}

/// Empty if the process has ended.
fn read(pid: u32, file: &str) -> String {
    fs::read_to_string(format!("/proc/{pid}/{file}")).unwrap_or_default()
}
