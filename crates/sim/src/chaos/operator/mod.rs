//! What an operator does, following the manual, while the faults go on.

pub mod administration;
pub mod machines;
mod roll_out;
pub mod rotation;

use super::calm::CONVERGE_ROUNDS;
use super::cluster::Cluster;
use super::disks;
use crate::HostIndex;
use crate::network::{Operation, RequestNumber};

impl Cluster {
    /// Has a running node commit an operation, and waits. If its disk fails, the operator mends
    /// that for as long as it takes.
    pub(super) fn commit(&mut self, host: HostIndex, operation: Operation) -> Result<(), String> {
        let faults = disks::mend(&mut self.network, host);
        let mut is_taken = false;
        // The first try may share a commit that the disk has refused already.
        for _ in 0..2 {
            let number = self.network.submit(host, operation.clone());
            self.requests.expect(number, (host, 0), Vec::new(), false);
            is_taken = self.await_outcome(host, number)?;
            if is_taken {
                break;
            }
        }
        self.network.host_mut(host).disk_faults = faults;
        let complaint = || format!("node {host} cannot write to a sound disk");
        is_taken.then_some(()).ok_or_else(complaint)
    }

    /// Says whether a request was acknowledged.
    pub(super) fn await_outcome(
        &mut self,
        host: HostIndex,
        number: RequestNumber,
    ) -> Result<bool, String> {
        let (round_ms, mut step_ms) = (self.network.round_ms(), 1);
        let limit_ms = self.network.now_ms() + CONVERGE_ROUNDS * round_ms;
        while self.network.now_ms() < limit_ms {
            self.audit()?;
            if let Some(&is_taken) = self.requests.outcomes.get(&number) {
                return Ok(is_taken);
            }
            self.network.run_for(step_ms);
            step_ms = round_ms.min(2 * step_ms);
        }
        Err(format!("node {host} never answered a write"))
    }
}
