//! The steps of a scenario.

use std::fmt;

use rand::seq::IndexedRandom;
use ringdns_core::{self as core, Change, Name};
use ringdns_dns::text;
use serde::Deserialize;

use super::nodes::{Nodes, no_such_node};
use super::settings::{self, LinkSettings, MAX_RADIOS, duration_ms, within};
use crate::{HostIndex, MAX_NODES, Network, RadioSettings, check};

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(tag = "do", rename_all = "lowercase", deny_unknown_fields)]
#[non_exhaustive]
pub enum Step {
    /// Nodes that are not listed make one more side.
    Split {
        sides: Vec<Nodes>,
    },
    Cut {
        from: Nodes,
        to: Nodes,
        #[serde(default)]
        one_way: bool,
    },
    Heal {},
    Links(LinkSettings),
    Radio(RadioSettings),
    Crash {
        nodes: Nodes,
    },
    Start {
        nodes: Nodes,
    },
    Wipe {
        nodes: Nodes,
    },
    Readdress {
        nodes: Nodes,
    },
    Clock {
        nodes: Nodes,
        error_seconds: i32,
    },
    Join {
        count: usize,
        #[serde(default)]
        seeds: Nodes,
    },
    /// Replaces random running nodes with new ones, evenly over the time.
    Churn {
        count: usize,
        seconds: f64,
    },
    Set(Edit),
    Add(Edit),
    Remove(Edit),
    Wait {
        seconds: f64,
    },
    /// Waits until each side has one ring, one partition id and equal records.
    Converge {
        within_seconds: f64,
    },
    /// Waits until the nodes, or all that are running, serve exactly these values.
    Expect {
        nodes: Option<Nodes>,
        name: String,
        #[serde(rename = "type")]
        rtype: String,
        values: Vec<String>,
        #[serde(default)]
        within_seconds: f64,
    },
}

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Edit {
    node: HostIndex,
    name: String,
    #[serde(rename = "type")]
    rtype: Option<String>,
    #[serde(default)]
    values: Vec<String>,
}

impl Step {
    /// Does the step, and lets pass any time that it takes.
    ///
    /// `Ok(Some(why))` is an expectation that was not met; an error is a step that cannot be done.
    pub fn play(&self, network: &mut Network) -> Result<Option<String>, String> {
        let hosts = network.hosts().len();
        let mut each = |nodes: &Nodes, act: &dyn Fn(&mut Network, HostIndex)| {
            let listed = nodes.resolve(hosts);
            listed.map(|listed| listed.into_iter().for_each(|host| act(network, host)))
        };
        match self {
            Self::Crash { nodes } => each(nodes, &Network::crash)?,
            Self::Start { nodes } => each(nodes, &Network::start)?,
            Self::Wipe { nodes } => each(nodes, &Network::wipe)?,
            Self::Readdress { nodes } => each(nodes, &Network::readdress)?,
            Self::Clock {
                nodes,
                error_seconds,
            } => each(nodes, &|network, host| {
                network.host_mut(host).clock_error_ms = i64::from(*error_seconds) * 1000;
            })?,
            Self::Split { sides } => split(network, sides)?,
            Self::Cut { from, to, one_way } => {
                let (from, to) = (from.resolve(hosts)?, to.resolve(hosts)?);
                let pairs = from.len() as f64 * to.len() as f64;
                within("the number of pairs cut", pairs, 0.0..=1e6)?;
                for (a, b) in from.iter().flat_map(|a| to.iter().map(|b| (*a, *b))) {
                    network.links.blocked.insert((a, b));
                    network.links.blocked.extend((!one_way).then_some((b, a)));
                }
            }
            Self::Heal {} => network.links.heal(),
            Self::Links(settings) => settings.apply(&mut network.links)?,
            Self::Radio(radio) => settings::set_radio(network, *radio)?,
            Self::Join { count, seeds } => {
                let seeds = seeds.resolve(hosts)?;
                let count = room_for(network, *count)?;
                network.expect_hosts(count);
                (0..count).for_each(|_| join(network, &seeds));
            }
            Self::Churn { count, seconds } => churn(network, *count, *seconds)?,
            Self::Set(edit) | Self::Add(edit) | Self::Remove(edit) => self.edit(network, edit)?,
            Self::Wait { seconds } => network.run_for(duration_ms("seconds", *seconds)?),
            Self::Converge { within_seconds } => {
                return await_ok(network, *within_seconds, sides_converged);
            }
            Self::Expect {
                nodes,
                name,
                rtype,
                values,
                within_seconds,
            } => {
                let listed = nodes.as_ref().map(|nodes| nodes.resolve(hosts));
                let listed = listed.unwrap_or_else(|| Ok(network.running()))?;
                let (name, (rtype, rdatas)) = (parse_name(name)?, parse_rrset(rtype, values)?);
                return await_ok(network, *within_seconds, |network| {
                    let serves = |&host: &HostIndex| serves(network, host, &name, rtype, &rdatas);
                    listed.iter().try_for_each(serves)
                });
            }
        }
        Ok(None)
    }

    fn edit(&self, network: &mut Network, edit: &Edit) -> Result<(), String> {
        let rrset = edit.rtype.as_ref().map(|t| parse_rrset(t, &edit.values));
        let (ttl, has_values) = (None, !edit.values.is_empty());
        let edits = match (self, rrset.transpose()?, has_values) {
            (Self::Set(_), Some((rtype, rdatas)), true) => {
                vec![core::Edit::Set { rtype, ttl, rdatas }]
            }
            (Self::Add(_), Some((rtype, rdatas)), true) => {
                vec![core::Edit::Add { rtype, ttl, rdatas }]
            }
            (Self::Remove(_), Some((rtype, rdatas)), true) => {
                let remove = |rdata| core::Edit::RemoveValue { rtype, rdata };
                rdatas.into_iter().map(remove).collect()
            }
            (Self::Remove(_), Some((rtype, _)), false) => vec![core::Edit::RemoveType { rtype }],
            (Self::Remove(_), None, false) => vec![core::Edit::RemoveAll],
            _ => return Err("it needs both `type` and `values`".into()),
        };
        let (host, name) = (edit.node, parse_name(&edit.name)?);
        if host >= network.hosts().len() {
            return Err(no_such_node(host, network.hosts().len()));
        }
        if !network.is_running(host) {
            return Err(format!("node {host} is down, so it cannot write"));
        }
        let written = network.write(host, &[Change { name, edits }]);
        written.map(drop).map_err(|error| error.to_string())
    }
}

fn split(network: &mut Network, sides: &[Nodes]) -> Result<(), String> {
    let mut is_placed = vec![false; network.hosts().len()];
    let mut groups = Vec::new();
    for side in sides {
        let hosts = side.resolve(is_placed.len())?;
        for &host in &hosts {
            if std::mem::replace(&mut is_placed[host], true) {
                return Err(format!("node {host} is on two sides"));
            }
        }
        groups.push(hosts);
    }
    network.links.split(&groups);
    Ok(())
}

fn room_for(network: &Network, count: usize) -> Result<usize, String> {
    let most = network.links.radio().map_or(MAX_NODES, |_| MAX_RADIOS);
    let room = most.saturating_sub(network.hosts().len());
    within("count", count as f64, 0.0..=room as f64).map(|_| count)
}

/// A new node is on the side of its first seed.
fn join(network: &mut Network, seeds: &[HostIndex]) {
    let side = seeds.first().map_or(0, |&seed| network.links.side(seed));
    network.links.set_side(network.hosts().len(), side);
    network.join(seeds);
}

fn churn(network: &mut Network, count: usize, seconds: f64) -> Result<(), String> {
    let gap_ms = duration_ms("seconds", seconds)? / room_for(network, count)?.max(1) as u64;
    for _ in 0..count {
        let running = network.running();
        let drawn: Vec<HostIndex> = running.sample(network.rng(), 4).copied().collect();
        let [leaver, seeds @ ..] = &drawn[..] else {
            return Err("no node is running".into());
        };
        network.crash(*leaver);
        join(network, seeds);
        network.run_for(gap_ms);
    }
    Ok(())
}

fn await_ok(
    network: &mut Network,
    within_seconds: f64,
    test: impl Fn(&Network) -> Result<(), String>,
) -> Result<Option<String>, String> {
    let rounds = duration_ms("within_seconds", within_seconds)? / network.round_ms();
    network.run_until(rounds, |network| test(network).is_ok());
    Ok(test(network).err())
}

fn sides_converged(network: &Network) -> Result<(), String> {
    let (mut running, links) = (network.running(), &network.links);
    running.sort_by_key(|&host| links.side(host));
    let mut sides = running.chunk_by(|&a, &b| links.side(a) == links.side(b));
    let verdict = sides.try_for_each(|side| check::converged(network, side));
    verdict.map_err(|disagreement| disagreement.to_string())
}

fn serves(
    network: &Network,
    host: HostIndex,
    name: &Name,
    rtype: u16,
    expected: &[Vec<u8>],
) -> Result<(), String> {
    let node = network.host(host).node();
    let node = node.ok_or_else(|| format!("node {host} is down"))?;
    let view = node.replica().view(name);
    let rrset = view.as_ref().and_then(|view| view.rrset(rtype));
    let served = rrset.map_or(&[][..], |rrset| &rrset.rdatas);
    if served == expected {
        return Ok(());
    }
    let values = served.iter().map(|rdata| text::format_rdata(rtype, rdata));
    let values: Vec<String> = values.collect();
    Err(format!("node {host} serves {values:?} at {name}"))
}

fn zones() -> [Name; 1] {
    [crate::records::zone()]
}

fn parse_name(name: &str) -> Result<Name, String> {
    text::parse_typed_name(name, &zones()).map_err(|error| error.to_string())
}

fn parse_rrset(rtype: &str, values: &[String]) -> Result<(u16, Vec<Vec<u8>>), String> {
    let rtype = text::parse_type(rtype).map_err(|error| error.to_string())?;
    let rdata = |value: &String| text::parse_typed_rdata(rtype, value, &zones());
    let rdatas: Result<Vec<_>, _> = values.iter().map(rdata).collect();
    let mut rdatas = rdatas.map_err(|error| error.to_string())?;
    rdatas.sort();
    rdatas.dedup();
    Ok((rtype, rdatas))
}

impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Split { sides } => {
                let sides: Vec<String> = sides.iter().map(Nodes::to_string).collect();
                write!(f, "split {}", sides.join(" | "))
            }
            Self::Cut { from, to, .. } => write!(f, "cut {from} from {to}"),
            Self::Heal {} => f.write_str("heal"),
            Self::Links(_) => f.write_str("change the links"),
            Self::Radio(radio) => write!(f, "radios reach {} m", radio.range_m),
            Self::Crash { nodes } => write!(f, "crash {nodes}"),
            Self::Start { nodes } => write!(f, "start {nodes}"),
            Self::Wipe { nodes } => write!(f, "wipe {nodes}"),
            Self::Readdress { nodes } => write!(f, "readdress {nodes}"),
            Self::Clock { nodes, .. } => write!(f, "change the clock of {nodes}"),
            Self::Join { count, .. } => write!(f, "{count} join"),
            Self::Churn { count, .. } => write!(f, "replace {count} nodes"),
            Self::Set(edit) => write!(f, "set {} on node {}", edit.name, edit.node),
            Self::Add(edit) => write!(f, "add to {} on node {}", edit.name, edit.node),
            Self::Remove(edit) => write!(f, "remove {} on node {}", edit.name, edit.node),
            Self::Wait { .. } => f.write_str("wait"),
            Self::Converge { .. } => f.write_str("converge"),
            Self::Expect { name, values, .. } => write!(f, "expect {name} = {values:?}"),
        }
    }
}
