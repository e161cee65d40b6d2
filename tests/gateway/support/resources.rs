//! What a running gateway takes of the machine, and caps on that.

use rustix::process::{Pid, Resource, getrlimit, prlimit};

use super::Gateway;

impl Gateway {
    /// A field of `/proc/PID/status` in KiB, such as `RssAnon`, or `VmHWM` for the peak.
    pub fn memory(&self, field: &str) -> u64 {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.pid())).unwrap();
        let line = status.lines().find(|line| line.starts_with(field)).unwrap();
        line.split_whitespace().nth(1).unwrap().parse().unwrap()
    }

    pub fn descriptors(&self) -> usize {
        std::fs::read_dir(format!("/proc/{}/fd", self.pid()))
            .unwrap()
            .count()
    }

    /// `None` lifts the cap.
    pub fn cap(&self, resource: Resource, cap: Option<u64>) {
        let mut limit = getrlimit(resource);
        limit.current = cap.or(limit.maximum);
        prlimit(Pid::from_raw(self.pid() as i32), resource, limit).unwrap();
    }
}
