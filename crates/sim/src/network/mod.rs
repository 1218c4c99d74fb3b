//! The virtual network: time, packets and timers.

mod agenda;
mod host;
mod links;
mod observe;
mod radio;
mod rings;
mod verifier;

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::{Arc, Mutex};

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use ringdns_core::{Config, Event, Node, Transmit};

use agenda::{Agenda, Due};
pub use host::{Disk, Host};
pub(crate) use links::happens;
pub use links::{Links, Uplink};
pub use observe::{Fate, Happening, LogEntry, LogLevel, Packet, Tally, Totals};
pub use radio::{Radio, RadioSettings};

/// A machine's number. It stays the same through restarts, new keys and new addresses.
pub type HostIndex = usize;

type Tap = Arc<Mutex<dyn FnMut(&mut Packet) -> Fate + Send>>;

const PORT: u16 = 7653;
const FIRST_IPV4: u32 = Ipv4Addr::new(10, 0, 0, 1).to_bits();
const FIRST_IPV6: u128 = Ipv6Addr::new(0xfd00, 0, 0, 0, 0, 0, 0, 1).to_bits();
/// A host gathers changes to its contacts for this long before it stores them.
const CONTACTS_DELAY_MS: u64 = 1000;

/// Real nodes, joined by wires that can fail in every way. No real packet is ever sent.
///
/// Add hosts and start them, then let time pass with [`step`](Self::step) or the `run_` methods.
/// Between calls, anything may be changed or looked at. A clone goes on just as the original would.
#[derive(Clone)]
pub struct Network {
    pub links: Links,
    /// Whether addresses given out from now on are IPv6.
    pub use_ipv6: bool,
    pub log_level: LogLevel,
    config: Config,
    now_ms: u64,
    rng: ChaCha8Rng,
    hosts: Vec<Host>,
    /// Who has each address that was ever given out.
    owners: Vec<Option<HostIndex>>,
    agenda: Agenda,
    tap: Option<Tap>,
    captured: Vec<Packet>,
    totals: Totals,
    log: Vec<LogEntry>,
}

impl Network {
    /// An empty network. New hosts get a copy of `config`.
    pub fn new(seed: u64, mut config: Config) -> Self {
        config.verifier = Arc::new(verifier::SharedVerifier::default());
        Self {
            links: Links::default(),
            use_ipv6: false,
            log_level: LogLevel::Off,
            config,
            now_ms: 0,
            rng: ChaCha8Rng::seed_from_u64(seed),
            hosts: Vec::new(),
            owners: Vec::new(),
            agenda: Agenda::default(),
            tap: None,
            captured: Vec::new(),
            totals: Totals::default(),
            log: Vec::new(),
        }
    }

    pub fn now_ms(&self) -> u64 {
        self.now_ms
    }

    pub fn round_ms(&self) -> u64 {
        self.config.round_ms.max(1)
    }

    pub(crate) fn rng(&mut self) -> &mut ChaCha8Rng {
        &mut self.rng
    }

    pub fn hosts(&self) -> &[Host] {
        &self.hosts
    }

    pub fn host(&self, host: HostIndex) -> &Host {
        &self.hosts[host]
    }

    pub fn host_mut(&mut self, host: HostIndex) -> &mut Host {
        &mut self.hosts[host]
    }

    /// # Panics
    /// If the host is down.
    pub fn node(&self, host: HostIndex) -> &Node {
        let node = self.hosts[host].node();
        node.unwrap_or_else(|| panic!("host {host} is down"))
    }

    pub fn running(&self) -> Vec<HostIndex> {
        let hosts = 0..self.hosts.len();
        hosts.filter(|&host| self.is_running(host)).collect()
    }

    pub fn is_running(&self, host: HostIndex) -> bool {
        self.hosts[host].node.is_some()
    }

    /// The host that has this address now.
    pub fn host_at(&self, addr: SocketAddr) -> Option<HostIndex> {
        *self.owners.get(address_number(addr)?)?
    }

    fn assign_address(&mut self, host: HostIndex) -> SocketAddr {
        let number = self.owners.len();
        self.owners.push(Some(host));
        if self.use_ipv6 {
            (Ipv6Addr::from_bits(FIRST_IPV6 + number as u128), PORT).into()
        } else {
            (Ipv4Addr::from_bits(FIRST_IPV4 + number as u32), PORT).into()
        }
    }

    fn release_address(&mut self, addr: SocketAddr) {
        if let Some(number) = address_number(addr) {
            self.owners[number] = None;
        }
    }

    pub fn in_flight(&self) -> impl Iterator<Item = &Packet> {
        self.agenda.packets()
    }

    pub fn totals(&self) -> &Totals {
        &self.totals
    }

    /// Also resets each host's own tally.
    pub fn reset_totals(&mut self) {
        self.totals = Totals::default();
        for host in &mut self.hosts {
            host.sent = Tally::default();
        }
    }

    /// What has happened since the last call, as far as `log_level` asks.
    pub fn take_log(&mut self) -> Vec<LogEntry> {
        std::mem::take(&mut self.log)
    }

    /// Shows every packet that a node sends to `tap`, which may alter it and decides its fate.
    pub fn set_tap(&mut self, tap: impl FnMut(&mut Packet) -> Fate + Send + 'static) {
        self.tap = Some(Arc::new(Mutex::new(tap)));
    }

    pub fn remove_tap(&mut self) {
        self.tap = None;
    }

    pub fn take_captured(&mut self) -> Vec<Packet> {
        std::mem::take(&mut self.captured)
    }

    /// Hands a packet to host `to` at once, as from `source`, whatever the links allow.
    pub fn inject(&mut self, packet: &Packet) {
        let host = &mut self.hosts[packet.to];
        if let Some(node) = &mut host.node {
            node.handle_datagram(self.now_ms - host.booted_ms, packet.source, &packet.payload);
            self.totals.delivered += 1;
            self.drain(packet.to, Some(packet.from));
        }
    }

    /// Calls a running node, with the time on its own clock, and then sends what it has to send.
    pub fn with_node<T>(
        &mut self,
        host: HostIndex,
        call: impl FnOnce(&mut Node, u64) -> T,
    ) -> Option<T> {
        let machine = &mut self.hosts[host];
        let result = call(machine.node.as_mut()?, self.now_ms - machine.booted_ms);
        self.drain(host, None);
        Some(result)
    }

    /// From now on, reach follows the radio graph. A later call changes the settings.
    pub fn set_radio(&mut self, settings: RadioSettings) {
        match &mut self.links.radio {
            Some(radio) => radio.retune(settings),
            None => {
                self.links.radio = Some(Radio::new(settings));
                self.move_radios();
            }
        }
    }

    /// Handles the next packet or timer, if one is due by `limit_ms`.
    pub fn step(&mut self, limit_ms: u64) -> bool {
        let Some((at_ms, due)) = self.agenda.pop_until(limit_ms) else {
            return false;
        };
        self.now_ms = at_ms;
        match due {
            Due::Arrival(packet) => {
                let is_there = self.host_at(packet.destination) == Some(packet.to);
                if is_there && self.links.reaches(packet.from, packet.to) {
                    self.inject(&packet);
                }
            }
            Due::Timer(host) => self.ring_timer(host),
            Due::RadioMove => self.move_radios(),
        }
        true
    }

    pub fn run_for(&mut self, duration_ms: u64) {
        let end_ms = self.now_ms + duration_ms;
        while self.step(end_ms) {}
        self.now_ms = end_ms;
    }

    pub fn run_rounds(&mut self, rounds: u64) {
        self.run_for(rounds * self.round_ms());
    }

    /// Runs whole rounds until `is_done`. Returns how many, or `None` if the limit is not enough.
    pub fn run_until(
        &mut self,
        limit_rounds: u64,
        mut is_done: impl FnMut(&mut Self) -> bool,
    ) -> Option<u64> {
        for rounds in 0..limit_rounds {
            if is_done(self) {
                return Some(rounds);
            }
            self.run_rounds(1);
        }
        is_done(self).then_some(limit_rounds)
    }

    fn move_radios(&mut self) {
        let is_running: Vec<bool> = self.hosts.iter().map(|host| host.node.is_some()).collect();
        if let Some(radio) = &mut self.links.radio {
            radio.advance(&is_running, &mut self.rng);
            let next_ms = self.now_ms + radio::MOVE_GAP_MS;
            self.agenda.add(next_ms, Due::RadioMove);
            (0..is_running.len()).for_each(|host| self.offer_seeds(host));
        }
    }

    fn ring_timer(&mut self, host: HostIndex) {
        let (machine, now_ms) = (&mut self.hosts[host], self.now_ms);
        let is_current = machine.timer_ms.take_if(|at_ms| *at_ms == now_ms).is_some();
        let (true, Some(node)) = (is_current, &mut machine.node) else {
            return;
        };
        let own_ms = now_ms - machine.booted_ms;
        if node.poll_timeout() <= own_ms {
            node.handle_timeout(own_ms);
            self.totals.spins += u64::from(node.poll_timeout() <= own_ms);
        }
        if machine.store_contacts_ms.is_some_and(|at| at <= now_ms) {
            machine.store_contacts_ms = None;
            machine.disk.contacts = node.contacts();
        }
        self.drain(host, None);
    }

    /// The host's duties after each call into its node.
    fn drain(&mut self, host: HostIndex, cause: Option<HostIndex>) {
        while let Some(event) = self.hosts[host].node.as_mut().and_then(Node::poll_event) {
            self.act_on(host, &event);
            if self.log_level >= LogLevel::Events {
                self.note(host, Happening::Event { event, cause });
            }
        }
        while let Some(transmit) = self.hosts[host].node.as_mut().and_then(Node::poll_transmit) {
            self.send(host, transmit);
        }
        let machine = &mut self.hosts[host];
        let Some(node) = &machine.node else {
            return;
        };
        let due_ms = machine.booted_ms.saturating_add(node.poll_timeout());
        let due_ms = due_ms.min(machine.store_contacts_ms.unwrap_or(u64::MAX));
        let due_ms = due_ms.max(self.now_ms + 1);
        if machine.timer_ms.is_none_or(|set_ms| due_ms < set_ms) {
            machine.timer_ms = Some(due_ms);
            self.agenda.add(due_ms, Due::Timer(host));
        }
    }

    fn act_on(&mut self, host: HostIndex, event: &Event) {
        let machine = &mut self.hosts[host];
        match event {
            Event::Learned(delta) => machine.disk.store(delta),
            Event::ContactsChanged => {
                let at_ms = self.now_ms + CONTACTS_DELAY_MS;
                machine.store_contacts_ms.get_or_insert(at_ms);
            }
            Event::KnowledgeChanged(bytes) => machine.disk.knowledge = Some(bytes.clone()),
            Event::AddressBookChanged(book) => machine.disk.address_book.clone_from(book),
            Event::Flush(number) => {
                if let Some(node) = &mut machine.node {
                    node.handle_flushed(self.now_ms - machine.booted_ms, *number);
                }
            }
            Event::LabelChanged(_) => self.totals.label_changes += 1,
            Event::PeerLost(_) => self.totals.lost_peers += 1,
            Event::IdentityClash { give_way, .. } => {
                self.totals.identity_clashes += 1;
                if *give_way {
                    self.replace_key(host);
                }
            }
            _ => {}
        }
    }

    fn note(&mut self, host: HostIndex, what: Happening) {
        let at_ms = self.now_ms;
        self.log.push(LogEntry { at_ms, host, what });
    }

    fn send(&mut self, from: HostIndex, Transmit { to, payload, kind }: Transmit) {
        let ip_bytes = observe::ip_bytes(to, &payload);
        let (machine, totals) = (&mut self.hosts[from], &mut self.totals);
        machine.sent.count(ip_bytes);
        totals.sent.count(ip_bytes);
        totals.by_kind.entry(kind).or_default().count(ip_bytes);
        totals.largest_ip_bytes = totals.largest_ip_bytes.max(ip_bytes);

        let busy_until_us = &mut machine.uplink_busy_until_us;
        let departure_ms = match self.links.uplink {
            _ if ip_bytes > self.links.mtu_bytes => None,
            Some(uplink) => uplink.departure_ms(self.now_ms, ip_bytes, busy_until_us),
            None => Some(self.now_ms),
        };
        let source = machine.addr;
        let Some(receiver) = self.host_at(to) else {
            return;
        };
        let packet = Packet {
            from,
            to: receiver,
            source,
            destination: to,
            kind,
            payload,
            sent_ms: self.now_ms,
            arrives_ms: self.now_ms,
        };
        let arrives_ms = departure_ms.and_then(|at_ms| self.carry(packet, at_ms));
        if self.log_level >= LogLevel::Packets {
            let sent = Happening::Sent {
                to: receiver,
                kind,
                ip_bytes,
                arrives_ms,
            };
            self.note(from, sent);
        }
    }

    /// Returns when the packet will arrive, if it will.
    fn carry(&mut self, mut packet: Packet, departure_ms: u64) -> Option<u64> {
        let tap = self.tap.as_ref().and_then(|tap| tap.lock().ok());
        let fate = tap.map_or(Fate::Pass, |mut tap| tap(&mut packet));
        if matches!(fate, Fate::Hold | Fate::Copy) {
            self.captured.push(packet.clone());
        }
        if matches!(fate, Fate::Hold | Fate::Drop) {
            return None;
        }
        if happens(self.links.duplication, &mut self.rng) {
            self.launch(packet.clone(), departure_ms);
        }
        self.launch(packet, departure_ms)
    }

    fn launch(&mut self, mut packet: Packet, departure_ms: u64) -> Option<u64> {
        let (from, to) = (packet.from, packet.to);
        let arrives_ms = departure_ms + self.links.flight_ms(from, to, &mut self.rng)?;
        packet.arrives_ms = arrives_ms;
        self.agenda.add(arrives_ms, Due::Arrival(packet));
        Some(arrives_ms)
    }
}

fn address_number(addr: SocketAddr) -> Option<usize> {
    let number = match addr.ip() {
        _ if addr.port() != PORT => None,
        IpAddr::V4(ip) => ip.to_bits().checked_sub(FIRST_IPV4).map(u128::from),
        IpAddr::V6(ip) => ip.to_bits().checked_sub(FIRST_IPV6),
    };
    number?.try_into().ok()
}
