//! Drives each host's agent: does what it asks, and tells it how that ended.

use std::sync::Arc;

use ringdns_agent::{Agent, Output, View, WriteError};
use ringdns_core::{Event, Node};
use ringdns_dns::Snapshot;

use super::agenda::Due;
use super::jobs::Job;
use super::process::Process;
use super::{Happening, HostIndex, LogLevel, Network, Notice, Request};

impl Network {
    /// Calls a running node's core, with the time on its own clock, and then sends what it has to
    /// send. This goes round the commit path: use [`write`](Self::write) for writes.
    pub fn with_node<T>(
        &mut self,
        host: HostIndex,
        call: impl FnOnce(&mut Node, u64) -> T,
    ) -> Option<T> {
        self.with_agent(host, |agent, now_ms| agent.with_core(now_ms, call))
    }

    /// Calls a running node's agent, with the time on its own clock, and then does what it asks.
    pub(crate) fn with_agent<T>(
        &mut self,
        host: HostIndex,
        call: impl FnOnce(&mut Agent<Request>, u64) -> T,
    ) -> Option<T> {
        let process = self.hosts[host].process.as_mut()?;
        let now_ms = process.clock_ms(self.now_ms);
        let result = call(&mut process.agent, now_ms);
        self.drain(host, None);
        Some(result)
    }

    /// The view that a running node has published.
    pub(crate) fn view(&mut self, host: HostIndex) -> &View {
        self.build_view(host);
        let built = self.process(host).views.built();
        built.expect("a node starts with a view")
    }

    /// What a running node answers from.
    #[doc(hidden)]
    pub fn snapshot(&mut self, host: HostIndex) -> Arc<Snapshot> {
        Arc::clone(&self.view(host).snapshot)
    }

    /// Builds the view that was last published, if that has yet to be done.
    pub(super) fn build_view(&mut self, host: HostIndex) {
        let machine = &mut self.hosts[host];
        let Some(process) = machine.process.as_deref_mut() else {
            return;
        };
        let own_ms = process.clock_ms(self.now_ms);
        if let Some(view) = process.views.build(&mut machine.files.serials) {
            process.agent.handle_serials(own_ms, &view.serials);
            if view.serials.is_ahead() {
                self.set_timer(host);
            }
        }
    }

    pub(super) fn process(&mut self, host: HostIndex) -> &mut Process {
        let process = self.hosts[host].process.as_deref_mut();
        process.unwrap_or_else(|| panic!("host {host} is down"))
    }

    pub(super) fn fire_timer(&mut self, host: HostIndex) {
        let now_ms = self.now_ms;
        let Some(process) = self.hosts[host].process.as_mut() else {
            return;
        };
        if process.timer_ms.take_if(|at_ms| *at_ms == now_ms).is_none() {
            return;
        }
        let own_ms = process.clock_ms(now_ms);
        let is_core_due = |process: &Process| process.agent.core().poll_timeout() <= own_ms;
        if process.deadline_ms() > now_ms {
            return self.set_timer(host);
        }
        process.agent.handle_timeout(own_ms);
        let mut is_spinning = is_core_due(process);
        self.drain(host, None);
        // What the agent did meanwhile may have given the core new work, which is no busy loop.
        let process = self.process(host);
        is_spinning |= process.agent.poll_timeout() <= own_ms && !is_core_due(process);
        process.overdue_wakes = u32::from(is_spinning) * (process.overdue_wakes + 1);
        self.totals.spins += u64::from(process.overdue_wakes > 2);
    }

    /// Does all that a running agent asks. `cause` sent the packet that led to it.
    pub(super) fn drain(&mut self, host: HostIndex, cause: Option<HostIndex>) {
        while let Some(output) = self.process(host).agent.poll_output() {
            match output {
                Output::Send(datagram) => self.send(host, datagram),
                Output::Multicast(_, message) => self.multicast(host, &message),
                Output::Commit(job) => self.start_commit(host, *job),
                Output::Save(file) => self.start_job(host, Job::Save(file)),
                Output::Publish(next) => self.start_job(host, Job::Publish(next)),
                Output::RunChecks(checks) => {
                    let earlier = std::mem::replace(&mut self.process(host).checks, checks.clone());
                    for check in checks.difference(&earlier) {
                        self.start_job(host, Job::Check(check.clone()));
                    }
                }
                Output::Acknowledge(request, result) => self.acknowledge(host, request, result),
                Output::Event(event) => self.record_event(host, event, cause),
                Output::Left => self.process(host).has_left = true,
                Output::Stopped => self.process(host).has_stopped = true,
                // Packets are opened with the agent's own keyring, and commands are judged by
                // what they leave on disk.
                Output::UseKeys(_) | Output::Reply(..) | Output::Ready => {}
            }
        }
        self.set_timer(host);
    }

    fn set_timer(&mut self, host: HostIndex) {
        let soonest_ms = self.now_ms + 1;
        let process = self.process(host);
        let due_ms = process.deadline_ms().max(soonest_ms);
        if process.timer_ms.is_none_or(|set_ms| due_ms < set_ms) {
            process.timer_ms = Some(due_ms);
            self.agenda.add(due_ms, Due::Timer(host));
        }
    }

    fn record_event(&mut self, host: HostIndex, event: Event, cause: Option<HostIndex>) {
        match &event {
            Event::LookedUp(lookup) => self.note_lookup(host, lookup),
            Event::LabelChanged(_) => self.totals.label_changes += 1,
            Event::PeerLost(_) => self.totals.lost_peers += 1,
            Event::IdentityClash { .. } => self.totals.identity_clashes += 1,
            _ => {}
        }
        if self.log_level >= LogLevel::Events {
            self.note(host, Happening::Event { event, cause });
        }
    }

    fn acknowledge(&mut self, host: HostIndex, request: Request, result: Result<(), WriteError>) {
        if self.probe.is_watching() {
            let notice = Notice::Acknowledged {
                host,
                request: Box::new(request.clone()),
                result: result.clone(),
                stored: self.hosts[host].disk.writes.clone(),
                view: Box::new(self.view(host).clone()),
            };
            self.probe.notice(|| notice);
        }
        if request.is_awaited {
            result.expect("a synchronous write needs a sound disk, and a node that stays");
            self.acknowledged = Some(request);
        }
    }
}
