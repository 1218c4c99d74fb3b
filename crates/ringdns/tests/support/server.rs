//! The process of any server.

use std::process::{Child, Command};

/// Killed when dropped.
pub struct Server(Child);

impl Server {
    pub fn start(command: &mut Command) -> Self {
        Self(command.spawn().unwrap())
    }

    pub fn pid(&self) -> u32 {
        self.0.id()
    }

    pub fn is_running(&mut self) -> bool {
        self.0.try_wait().unwrap().is_none()
    }

    pub fn signal(&self, name: &str) -> bool {
        let kill = format!("kill -{name} {}", self.0.id());
        Command::new("sh")
            .args(["-c", &kill])
            .status()
            .is_ok_and(|status| status.success())
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        // Not SIGKILL, which would leave NSD's children running.
        if !self.signal("TERM") {
            let _ = self.0.kill();
        }
        let _ = self.0.wait();
    }
}
