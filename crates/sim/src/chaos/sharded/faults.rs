//! What a seed does to a sharded cluster, where that differs from a replicated one.

use rand::RngExt;

use super::ShardedRun;
use crate::HostIndex;
use crate::chaos::disks;
use crate::chaos::faults::{Action, Weights};
use crate::chaos::oracle::Op;

const CONTESTED_NAMES: u32 = 6;

impl ShardedRun {
    pub(super) fn inflict_faults(&mut self) -> Result<(), String> {
        let weights = Weights::draw(&mut self.cluster.rng);
        let longest_gap_ms = [20, 500, 2000, 8000][self.cluster.rng.random_range(0..4)];
        let allows_rivals = self.cluster.rng.random_ratio(1, 4);
        self.cluster.change_weather();
        for _ in 0..self.cluster.rng.random_range(10..50) {
            let action = weights.choose(&mut self.cluster.rng);
            let host = self.cluster.any_member();
            // A newcomer that takes a user's write before it meets the cluster founds its own.
            let founds_rival = self.cluster.network.host(host).disk.knowledge.is_none()
                && matches!(
                    action,
                    Action::Edit | Action::BulkEdit | Action::CrashInCommit | Action::Service
                );
            if allows_rivals || !founds_rival {
                self.has_rivals |= founds_rival;
                self.act(action, host)?;
            }
            let gap_ms = self.cluster.rng.random_range(0..longest_gap_ms);
            self.pass(gap_ms)?;
        }
        Ok(())
    }

    fn act(&mut self, action: Action, host: HostIndex) -> Result<(), String> {
        let cluster = &mut self.cluster;
        match action {
            Action::Edit | Action::BulkEdit => self.edit(host),
            Action::CrashInCommit => {
                self.edit(host);
                disks::run_into_commit(&mut self.cluster.network, &mut self.cluster.rng, host);
                self.cluster.act(Action::Crash, host)?;
            }
            Action::Leave | Action::LargeRecord | Action::Import => {
                if cluster.leave(host)? {
                    self.note_destruction();
                }
            }
            Action::Restore => {
                cluster.tell(format!("{host} is backed up, or goes back to its backup"));
                cluster.restore(host)?;
                self.note_destruction();
            }
            Action::Retire | Action::Wipe if cluster.members.len() < 3 => {}
            Action::Retire | Action::Wipe => {
                cluster.act(action, host)?;
                self.note_destruction();
            }
            _ => cluster.act(action, host)?,
        }
        Ok(())
    }

    fn note_destruction(&mut self) {
        self.last_destruction_ms = Some(self.cluster.network.now_ms());
    }

    fn edit(&mut self, host: HostIndex) {
        let cluster = &mut self.cluster;
        if !cluster.network.is_running(host) {
            return;
        }
        let (value, rng) = (cluster.next_value(), &mut cluster.rng);
        // Two names share each token.
        let label = format!(
            "{}n{}",
            ["", "a."][rng.random_range(0..2)],
            rng.random_range(0..CONTESTED_NAMES / 2)
        );
        let ops = [
            Op::Add(value),
            Op::Set(value),
            Op::RemoveValue(value - 1),
            Op::RemoveAll,
        ];
        let op = ops[[0, 0, 0, 1, 1, 1, 2, 3][rng.random_range(0..8)]];
        cluster.tell(format!("{host} does {op:?} on {label}"));
        (cluster.history).submit(&mut cluster.network, host, vec![(label, op)]);
    }
}
