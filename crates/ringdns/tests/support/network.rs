//! Hosts in network namespaces of their own, on one bridge whose links can be cut. Needs root,
//! iproute2 and nftables.

use std::io::Write;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicUsize, Ordering};

use super::{Node, command};

/// Declare it before its nodes, so that they are dropped first.
pub struct Network {
    prefix: String,
    hosts: usize,
}

impl Network {
    pub fn new(hosts: usize) -> Self {
        static MADE: AtomicUsize = AtomicUsize::new(0);
        assert!(
            hosts < 200,
            "the hosts share one /24, and tests use the top of it"
        );
        let serial = MADE.fetch_add(1, Ordering::Relaxed);
        let prefix = format!("ringdns-{}-{serial}", std::process::id());
        let network = Self { prefix, hosts };

        ip(None, &network.on_each_namespace("add"));
        let mut switch = "link add bridge0 up type bridge\n".to_owned();
        for host in 0..hosts {
            let namespace = network.namespace(host);
            switch += &format!("link add port{host} type veth peer name eth0 netns {namespace}\n");
            switch += &format!("link set port{host} master bridge0 up\n");
        }
        ip(Some(&network.switch()), &switch);
        for host in 0..hosts {
            let (v4, v6) = (network.ipv4(host), network.ipv6(host));
            let addresses =
                format!("address add {v4}/24 dev eth0\naddress add {v6}/64 dev eth0 nodad");
            network.configure(
                host,
                &format!("link set lo up\nlink set eth0 up\n{addresses}"),
            );
        }
        network
    }

    pub fn namespace(&self, host: usize) -> String {
        format!("{}-{host}", self.prefix)
    }

    pub fn ipv4(&self, host: usize) -> Ipv4Addr {
        Ipv4Addr::new(10, 77, 0, host as u8 + 1)
    }

    pub fn ipv6(&self, host: usize) -> Ipv6Addr {
        Ipv6Addr::new(0xfd77, 0, 0, 0, 0, 0, 0, host as u16 + 1)
    }

    /// A program that will run on a host.
    pub fn command(&self, host: usize, program: &str) -> Command {
        command(Some(&self.namespace(host)), program)
    }

    /// Runs `ip` commands on a host, one a line.
    pub fn configure(&self, host: usize, lines: &str) {
        ip(Some(&self.namespace(host)), lines);
    }

    /// A node for a host, not yet started. It answers DNS on port 53 of every address.
    pub fn node(&self, host: usize) -> Node {
        Node::in_namespace(&self.namespace(host), self.ipv4(host))
    }

    /// A running node on every host, with the first as the only seed.
    pub fn cluster(&self) -> Vec<Node> {
        let mut nodes = vec![self.node(0).running()];
        for host in 1..self.hosts {
            nodes.push(self.node(host).joining(&nodes[0]).running());
        }
        nodes
    }

    /// Lets frames pass only within a side. Replaces any earlier cut, in one step.
    pub fn split(&self, sides: &[impl AsRef<[usize]>]) {
        let within = |side: &[usize]| {
            let ports: Vec<_> = side.iter().map(|host| format!("\"port{host}\"")).collect();
            format!(
                "iifname {{ {0} }} oifname {{ {0} }} accept\n",
                ports.join(", ")
            )
        };
        let rules: String = sides.iter().map(|side| within(side.as_ref())).collect();
        self.filter(&format!("{rules}drop"));
    }

    pub fn heal(&self) {
        self.filter("");
    }

    /// Replaces the nftables rules that the bridge applies. Host N is on the interface `portN`.
    pub fn filter(&self, rules: &str) {
        let chain = format!("chain forward {{\ntype filter hook forward priority 0\n{rules}\n}}");
        let script = format!("flush ruleset\ntable bridge links {{\n{chain}\n}}\n");
        feed(
            command(Some(&self.switch()), "nft").args(["-f", "-"]),
            &script,
        );
    }

    fn switch(&self) -> String {
        format!("{}-switch", self.prefix)
    }

    fn namespaces(&self) -> impl Iterator<Item = String> {
        (0..self.hosts)
            .map(|host| self.namespace(host))
            .chain([self.switch()])
    }

    fn on_each_namespace(&self, verb: &str) -> String {
        self.namespaces()
            .map(|name| format!("netns {verb} {name}\n"))
            .collect()
    }
}

impl Drop for Network {
    fn drop(&mut self) {
        for namespace in self.namespaces() {
            let _ = Command::new("ip")
                .args(["netns", "delete", &namespace])
                .output();
        }
    }
}

fn ip(namespace: Option<&str>, lines: &str) {
    feed(command(namespace, "ip").args(["-batch", "-"]), lines);
}

fn feed(command: &mut Command, input: &str) {
    let spawned = command.stdin(Stdio::piped()).stderr(Stdio::piped()).spawn();
    let mut child = spawned.expect("these tests need iproute2");
    let fed = child.stdin.take().unwrap().write_all(input.as_bytes());
    let output = child.wait_with_output().unwrap();
    let said = String::from_utf8_lossy(&output.stderr);
    assert!(
        fed.is_ok() && output.status.success(),
        "{command:?} failed (it needs root): {said}\n{input}"
    );
}

/// Deals nodes out in ring order, so that each side is spread all round the ring.
pub fn scatter<const SIDES: usize>(nodes: &[Node]) -> [Vec<usize>; SIDES] {
    let mut ring: Vec<_> = (0..nodes.len()).collect();
    ring.sort_by_cached_key(|&host| nodes[host].status().id);
    std::array::from_fn(|side| ring.iter().copied().skip(side).step_by(SIDES).collect())
}

/// The nodes on some hosts that are running.
pub fn on<'a>(nodes: &'a [Node], hosts: &'a [usize]) -> impl Iterator<Item = &'a Node> {
    hosts
        .iter()
        .map(|&host| &nodes[host])
        .filter(|node| node.is_running())
}
