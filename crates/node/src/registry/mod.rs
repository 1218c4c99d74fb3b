//! The records that a node keeps up by itself: its node record, and its live records.
//!
//! One loop compares what should be published with what is, and writes the difference. So a
//! rename, a new address, a failed check, a new id and a record that somebody removed are all one
//! case, and a restart with nothing changed writes nothing.

mod check;
mod instance;
mod registry;
mod wanted;

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use ringdns_core::{Change, Name, NodeId, Owned, Repeat, Replica, Replicas};
use tokio::sync::Notify;

use crate::config::{Config, NodeName};
use crate::engine::Handle;
use crate::model::Registration;
use crate::sys::interfaces::{self, Addresses, MAX_PUBLISHED_ADDRESSES};
use crate::sys::lock;
pub(crate) use instance::Instance;
pub(crate) use registry::RegistryError;

const PTR: u16 = 12;
const TXT: u16 = 16;
const SRV: u16 = 33;
/// Bounds the writes of a node whose records somebody keeps undoing, as a clone does.
const PAUSE: Duration = Duration::from_millis(100);
const RETRY_INTERVAL: Duration = Duration::from_secs(1);
const FIRST_NAME_LOOKUP: Duration = Duration::from_secs(1);
const SLOWEST_NAME_LOOKUPS: Duration = Duration::from_secs(120);

/// How the last attempt to publish went.
#[derive(Clone, Default)]
pub(crate) struct Standing {
    /// The other nodes that have this node's name.
    pub(crate) namesakes: BTreeSet<NodeId>,
    /// The names that could not be written, and why.
    pub(crate) refusals: BTreeMap<Name, String>,
}

pub(crate) struct Own {
    node: Handle,
    /// `<name>.node.<zone>`
    pub(crate) name: Name,
    advertised: Vec<IpAddr>,
    addresses: Addresses,
    path: PathBuf,
    instances: Mutex<Arc<Vec<Instance>>>,
    standing: Mutex<Standing>,
    /// Who else has the name according to its holders, once a sharded node has asked them.
    far_owners: Mutex<Option<BTreeSet<NodeId>>>,
    is_retired: AtomicBool,
    wake: Arc<Notify>,
    editing: tokio::sync::Mutex<()>,
    publishing: tokio::sync::Mutex<()>,
}

fn node_name(label: &str, zone: &Name) -> Result<Name> {
    let labels = [label.as_bytes(), b"node"].into_iter().chain(zone.labels());
    Name::from_labels(labels).with_context(|| format!("{label}.node.{zone} is not a valid name"))
}

/// The config file's registrations. It also refuses a node record that could not be made.
pub(crate) fn configured(config: &Config) -> Result<Vec<Instance>> {
    let zones = Vec::from_iter(config.zone.iter().map(|zone| zone.0.clone()));
    let name = config.name.clone().unwrap_or_else(NodeName::of_this_host);
    for label in [name.to_string(), NodeId(0).to_string()] {
        node_name(&label, &zones[0]).context("the first zone's name is too long")?;
    }
    ensure!(
        config.advertise.len() <= MAX_PUBLISHED_ADDRESSES,
        "`advertise` may have at most {MAX_PUBLISHED_ADDRESSES} addresses"
    );
    for ip in &config.advertise {
        ensure!(
            !ip.is_unspecified() && !ip.is_multicast(),
            "`advertise`: {ip} is no host's address"
        );
    }
    let mut instances: Vec<Instance> = Vec::new();
    for given in &config.register {
        let place = || format!("[[register]] with the name {:?}", given.name);
        let mut instance = Instance::parse(given, &zones).with_context(place)?;
        let is_repeated = instances.iter().any(|it| it.is_of(&instance.record));
        ensure!(!is_repeated, "{} comes twice with the same value", place());
        instance.is_from_config = true;
        instances.push(instance);
    }
    registry::check_limits(&instances).map_err(anyhow::Error::msg)?;
    Ok(instances)
}

impl Own {
    /// Resolves once the records are published, or have been refused.
    pub(crate) async fn start(
        config: &Config,
        label: &NodeName,
        path: PathBuf,
        node: Handle,
        addresses: Addresses,
    ) -> Result<Arc<Self>> {
        let own = Arc::new(Self {
            node,
            name: node_name(&label.to_string(), &config.zone[0].0)?,
            advertised: config.advertise.clone(),
            addresses,
            path,
            instances: Mutex::default(),
            standing: Mutex::default(),
            far_owners: Mutex::default(),
            is_retired: AtomicBool::new(false),
            wake: Arc::default(),
            editing: tokio::sync::Mutex::default(),
            publishing: tokio::sync::Mutex::default(),
        });
        let mut instances: Vec<Instance> = Vec::new();
        for instance in configured(config)?
            .into_iter()
            .chain(instance::load(&own.path)?)
        {
            if !instances.iter().any(|it| it.is_of(&instance.record)) {
                instances.push(own.monitored(instance, &instances));
            }
        }
        *lock(&own.instances) = Arc::new(instances);
        own.publish(|_| true).await;
        tokio::spawn(Arc::clone(&own).keep_up());
        if own.node.replicas != Replicas::All {
            tokio::spawn(Arc::clone(&own).ask_for_namesakes());
        }
        Ok(own)
    }

    pub(crate) fn standing(&self) -> Standing {
        lock(&self.standing).clone()
    }

    /// Withdraws all of this node's records, as it is about to leave the cluster.
    pub(crate) async fn retire(&self) {
        self.is_retired.store(true, Ordering::Relaxed);
        self.publish(|_| false).await;
    }

    async fn keep_up(self: Arc<Self>) {
        let (mut addresses, mut served) =
            (self.addresses.clone(), self.node.served.changed.subscribe());
        let basis = || (self.id(), self.node.served.replica.load().owned_digest());
        loop {
            let published_for = basis();
            self.publish(|_| false).await;
            let published_at = Instant::now();
            tokio::time::sleep(PAUSE).await;
            loop {
                tokio::select! {
                    () = self.wake.notified() => break,
                    Ok(()) = addresses.changed() => break,
                    Ok(()) = served.changed() => {}
                    () = tokio::time::sleep(RETRY_INTERVAL) => {}
                }
                let is_retry_due = published_at.elapsed() >= RETRY_INTERVAL
                    && !lock(&self.standing).refusals.is_empty();
                if is_retry_due || basis() != published_for {
                    break;
                }
            }
        }
    }

    /// A sharded node is seldom a holder of its own name, and so would not hear of a namesake.
    async fn ask_for_namesakes(self: Arc<Self>) {
        let mut wait = FIRST_NAME_LOOKUP;
        loop {
            tokio::time::sleep(wait).await;
            wait = SLOWEST_NAME_LOOKUPS.min(2 * wait);
            let lookup = self.node.lookups.fetch(&self.name).await;
            if let Some(lookup) = lookup.filter(|lookup| lookup.is_complete) {
                let mut replica = Replica::clone(&self.node.served.replica.load());
                replica.merge(lookup.writes.iter().cloned());
                *lock(&self.far_owners) = Some(replica.owners(&self.name, Owned::Node));
                self.wake.notify_one();
            }
        }
    }

    fn id(&self) -> NodeId {
        self.node.protocol.report().ring.id
    }

    async fn publish(&self, ttl_counts: impl Fn(&Name) -> bool) {
        let _publishing = self.publishing.lock().await;
        let (id, replica) = (self.id(), self.node.served.replica.load_full());
        let mut namesakes = replica.owners(&self.name, Owned::Node);
        namesakes.extend(lock(&self.far_owners).iter().flatten());
        namesakes.remove(&id);
        let changes = self.changes(id, &replica, !namesakes.is_empty(), ttl_counts);
        let refusals = self.write(id, changes).await;

        let now = Standing {
            namesakes,
            refusals,
        };
        let earlier = std::mem::replace(&mut *lock(&self.standing), now.clone());
        let name = &self.name;
        for other in now.namesakes.difference(&earlier.namesakes).take(4) {
            let cure = match replica.policy() {
                None => format!("remove {name}"),
                Some(_) => format!("revoke {other}"),
            };
            tracing::warn!(
                "the node {other} is also called {name}; each can be reached under its id in place \
                 of that name. Give one another --name, or if the other is gone for good, run \
                 `ringdns {cure}`"
            );
        }
        for (name, cause) in &now.refusals {
            if earlier.refusals.get(name) != Some(cause) {
                tracing::warn!("cannot publish {name}, will keep trying: {cause}");
            }
        }
    }

    fn changes(
        &self,
        id: NodeId,
        replica: &Replica,
        has_namesake: bool,
        ttl_counts: impl Fn(&Name) -> bool,
    ) -> Vec<Change> {
        let [held_node, held_live] =
            [Owned::Node, Owned::Live].map(|kind| replica.owned_by(id, kind));
        let (mut node, mut live) = (Vec::new(), Vec::new());
        if !self.is_retired.load(Ordering::Relaxed) {
            let peer = self.node.link.local_addr();
            let ips = match &self.advertised[..] {
                [] => interfaces::worth_publishing(&self.addresses.borrow(), peer.ip()),
                advertised => advertised.to_vec(),
            };
            let label = id.to_string();
            let labels = [label.as_bytes()]
                .into_iter()
                .chain(self.name.labels().skip(1));
            let is_unasked =
                self.node.replicas != Replicas::All && lock(&self.far_owners).is_none();
            let by_id = Name::from_labels(labels).ok().filter(|by_id| {
                has_namesake
                    || lock(&self.standing).refusals.contains_key(&self.name)
                    || (is_unasked && held_node.iter().any(|held| held.name == *by_id))
            });
            let names = [self.name.clone()].into_iter().chain(by_id);
            node = wanted::records_of(
                names.map(|name| Change::node_record(name, id, &ips, peer.port())),
            );
            live = wanted::live_records(&self.instances(), &held_live, replica);
        }
        let mut changes = wanted::changes(Owned::Node, held_node, node, |_| false);
        changes.extend(wanted::changes(Owned::Live, held_live, live, ttl_counts));
        changes
    }

    /// Each name stands alone, so that one refusal holds up no other record.
    async fn write(&self, id: NodeId, changes: Vec<Change>) -> BTreeMap<Name, String> {
        if changes.is_empty() {
            return BTreeMap::new();
        }
        let names = Vec::from_iter(changes.iter().map(|change| change.name.clone()));
        let written = self.node.writer.transact(move |batch| {
            // With a new id since, the next pass starts over.
            let is_current = batch.author() == id;
            let apply = |change: Change| batch.apply(&[change], Repeat::Skip).err();
            let errors = changes.into_iter().filter(|_| is_current).filter_map(apply);
            errors.map(|it| (it.name, it.cause.to_string())).collect()
        });
        let all_failed = |error: String| names.into_iter().map(move |name| (name, error.clone()));
        (written.await).unwrap_or_else(|error| all_failed(error.to_string()).collect())
    }
}
