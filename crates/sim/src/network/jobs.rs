//! Work that an agent asks for and that may take time: commits, saves, views and health checks.

use rand::RngExt;
use ringdns_agent::{Check, Commit, CommitJob, File, Publication};
use ringdns_core::Write;
use ringdns_core::internal::Sequential;

use super::agenda::Due;
use super::{Branch, Bug, HostIndex, Network, Notice, Request};

/// How long the first run of a health check takes.
const CHECK_MS: u64 = 5;
/// On a host with a slow disk, this many views can be built in the time of one commit.
const VIEWS_IN_A_COMMITS_TIME: u64 = 8;

#[derive(Debug, Clone)]
pub(super) enum Job {
    Commit(Box<Commit<Request>>),
    Save(File),
    Publish(Box<Publication>),
    /// The first run of a health check.
    Check(Check),
}

/// A job that has been done, with what the agent is to be told.
enum Done {
    Commit(Box<Commit<Request>>, Result<(), String>),
    Save(File, Result<(), String>),
    Publish,
    Check(Check, Result<(), String>),
}

fn own_writes(commit: &Commit<Request>) -> &[Write] {
    commit.changes().map_or(&[], |(_, own)| &own.added)
}

impl Network {
    pub(super) fn start_commit(&mut self, host: HostIndex, job: CommitJob<Request>) {
        let wall_ms = self.wall_ms(host);
        let commit = Box::new(job.draft(&Sequential, wall_ms));
        if commit.client_requests().nth(1).is_some() {
            self.probe.reach(Branch::GroupCommit);
        }
        if commit.client_requests().next().is_some() || !own_writes(&commit).is_empty() {
            self.probe.notice(|| Notice::Drafted {
                host,
                author: Box::new(self.hosts[host].identity.clone()),
                wall_ms,
                requests: commit.client_requests().cloned().collect(),
                writes: own_writes(&commit).to_vec(),
            });
        }
        self.start_job(host, Job::Commit(commit));
    }

    /// Does a job at once if it takes no time, and otherwise puts its end on the agenda.
    pub(super) fn start_job(&mut self, host: HostIndex, job: Job) {
        let latency_ms = self.hosts[host].disk_faults.latency_ms;
        let mut up_to = |most_ms| match most_ms {
            0 => 0,
            _ => self.rng.random_range(0..=most_ms),
        };
        let duration_ms = match &job {
            Job::Commit(commit) if commit.changes().is_none() => 0,
            Job::Commit(_) | Job::Save(_) => up_to(latency_ms),
            Job::Publish(_) => up_to(latency_ms / VIEWS_IN_A_COMMITS_TIME),
            Job::Check(_) => CHECK_MS,
        };
        if duration_ms == 0 {
            let done = self.do_job(host, job);
            return self.report(host, done);
        }
        match &job {
            _ if !self.probe.is_reported_too_early(&job) => {}
            Job::Commit(commit) => self.report(host, Done::Commit(commit.clone(), Ok(()))),
            _ => self.report(host, Done::Publish),
        }
        let number = self.next_number();
        self.process(host).jobs.insert(number, job);
        (self.agenda).add(self.now_ms + duration_ms, Due::Job(host, number));
    }

    /// Ends a job, unless its process has crashed since.
    pub(super) fn end_job(&mut self, host: HostIndex, number: u64) {
        let process = self.hosts[host].process.as_mut();
        if let Some(job) = process.and_then(|process| process.jobs.remove(&number)) {
            let is_reported = self.probe.is_reported_too_early(&job);
            let done = self.do_job(host, job);
            if !is_reported {
                self.report(host, done);
            }
            self.drain(host, None);
        }
    }

    /// Ends a job of a process that has crashed. A disk operation lands whole, or not at all.
    pub(super) fn interrupt_job(&mut self, host: HostIndex, job: Job) {
        match job {
            Job::Commit(commit) if self.rng.random() && self.store(host, &commit).is_ok() => {
                self.probe.reach(Branch::CrashAfterCommitLanded);
            }
            Job::Commit(commit) => {
                self.probe.reach(Branch::CrashBeforeCommitLanded);
                if self.probe.has_bug(Bug::TearsCommits) {
                    let writes = own_writes(&commit);
                    (self.hosts[host].disk).apply(&writes[..writes.len() / 2], &[]);
                }
            }
            Job::Save(file) if self.rng.random() => _ = self.save_file(host, &file),
            Job::Save(_) | Job::Publish(_) | Job::Check(_) => {}
        }
    }

    fn do_job(&mut self, host: HostIndex, job: Job) -> Done {
        match job {
            Job::Commit(commit) => {
                let result = self.store(host, &commit);
                Done::Commit(commit, result)
            }
            Job::Save(file) => {
                let result = self.save_file(host, &file);
                Done::Save(file, result)
            }
            Job::Check(check) => {
                let result = self.hosts[host].health_of(&check);
                Done::Check(check, result)
            }
            Job::Publish(next) => {
                let replica = || next.replica().clone();
                self.probe.notice(|| Notice::Published(host, replica()));
                let views = &mut self.process(host).views;
                views.publish(next);
                if views.built().is_some() && !self.probe.has_bug(Bug::ForgetsChangedNames) {
                    self.build_view(host);
                }
                Done::Publish
            }
        }
    }

    fn store(&mut self, host: HostIndex, commit: &Commit<Request>) -> Result<(), String> {
        let Some((backlog, own)) = commit.changes() else {
            return Ok(());
        };
        self.store_commit(host, backlog, own).inspect_err(|_| {
            self.probe.reach(Branch::CommitFailed);
            if !commit.outlasts_failure {
                (self.probe).notice(|| Notice::CommitFailed(host, own.added.clone()));
            }
        })
    }

    fn report(&mut self, host: HostIndex, done: Done) {
        let now_ms = self.now_ms;
        let process = self.process(host);
        let (now_ms, agent) = (process.clock_ms(now_ms), &mut process.agent);
        match done {
            Done::Commit(commit, result) => agent.handle_commit(now_ms, *commit, result),
            Done::Publish => agent.handle_published(now_ms),
            Done::Check(check, result) => agent.handle_health(now_ms, &check, &result),
            Done::Save(file, result) => {
                agent.handle_saved(now_ms, file, result);
                // After a new node key, the node has a new id.
                self.hosts[host].identity = agent.identity().clone();
            }
        }
    }
}
