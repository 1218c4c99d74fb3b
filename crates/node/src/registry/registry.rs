//! Adding and removing registrations.

use std::sync::Arc;

use ringdns_core::{ChangeError, Owned};

use super::check::Monitor;
use super::instance::{self, Instance};
use super::{Own, wanted};
use crate::engine::WriteError;
use crate::sys::lock;

const MAX_REGISTRATIONS: usize = 1024;
/// Each may hold two connections open, and a process often has only 1,024 descriptors.
const MAX_CHECKS: usize = 128;

#[derive(Debug, thiserror::Error)]
pub(crate) enum RegistryError {
    #[error("{0}")]
    Invalid(String),
    #[error(transparent)]
    Refused(#[from] ChangeError),
    #[error(transparent)]
    Write(#[from] WriteError),
}

/// Refuses a list that is beyond the limits.
pub(super) fn check_limits(instances: &[Instance]) -> Result<(), String> {
    let mut checks = Vec::new();
    if instances.len() > MAX_REGISTRATIONS {
        return Err(format!(
            "a node may have at most {MAX_REGISTRATIONS} registrations"
        ));
    }
    for check in instances.iter().flat_map(|instance| &instance.check) {
        if !checks.contains(&check) {
            checks.push(check);
        }
    }
    if checks.len() > MAX_CHECKS {
        return Err(format!(
            "a node may run at most {MAX_CHECKS} different checks"
        ));
    }
    Ok(())
}

fn refuse_if_configured<'a>(
    mut doomed: impl Iterator<Item = &'a Instance>,
) -> Result<(), RegistryError> {
    doomed.find(|it| it.is_from_config).map_or(Ok(()), |it| {
        let (name, rtype) = (&it.registration.name, &it.registration.rtype);
        Err(RegistryError::Invalid(format!(
            "{name} {rtype} is registered in the config file: change it there, and restart the node"
        )))
    })
}

impl Own {
    pub(crate) fn instances(&self) -> Arc<Vec<Instance>> {
        Arc::clone(&lock(&self.instances))
    }

    /// Registrations with the same check share one run of it, and so come and go together.
    pub(super) fn monitored(&self, mut instance: Instance, others: &[Instance]) -> Instance {
        instance.monitor = instance.check.clone().map(|check| {
            let mut running = others.iter().flat_map(|other| &other.monitor);
            let shared = running.find(|monitor| monitor.check == check).cloned();
            shared.unwrap_or_else(|| {
                // The query may hold a token.
                let target = instance.registration.check.as_deref().unwrap_or_default();
                let shown = target.split('?').next().unwrap_or_default().to_owned();
                Arc::new(Monitor::start(check, shown, Arc::clone(&self.wake)))
            })
        });
        instance
    }

    /// Replaces a registration of the same record. Resolves once it is on disk, its first check
    /// has ended, and this node answers accordingly.
    pub(crate) async fn register(&self, instance: Instance) -> Result<Instance, RegistryError> {
        let editing = self.editing.lock().await;
        let (replaced, mut instances): (Vec<_>, Vec<_>) =
            (self.instances().iter().cloned()).partition(|it| it.is_of(&instance.record));
        refuse_if_configured(replaced.iter())?;
        instances.push(instance.clone());
        check_limits(&instances).map_err(RegistryError::Invalid)?;

        // A refusal should come now, and not when a failing check first passes.
        let name = instance.record.name.clone();
        let siblings = instances.iter().filter(|it| it.record.name == name);
        let records = siblings.map(|it| it.record.clone()).collect();
        let trial = wanted::changes(Owned::Live, Vec::new(), records, |_| true);
        let trial = self
            .node
            .writer
            .transact(move |batch| batch.rehearse(&trial));
        trial.await??;

        let instance = self.monitored(instance, &self.instances());
        instances.pop();
        instances.push(instance.clone());
        self.replace_instances(instances).await?;
        drop(editing);
        if let Some(monitor) = &instance.monitor {
            let _ = monitor.health.clone().wait_for(Option::is_some).await;
        }
        self.publish(|other| *other == name).await;
        Ok(instance)
    }

    /// Returns those that were removed.
    pub(crate) async fn deregister(
        &self,
        is_doomed: impl Fn(&Instance) -> bool,
    ) -> Result<Vec<Instance>, RegistryError> {
        let _editing = self.editing.lock().await;
        let (doomed, kept): (Vec<_>, Vec<_>) =
            self.instances().iter().cloned().partition(is_doomed);
        refuse_if_configured(doomed.iter())?;
        if !doomed.is_empty() {
            self.replace_instances(kept).await?;
            self.publish(|_| false).await;
        }
        Ok(doomed)
    }

    async fn replace_instances(&self, instances: Vec<Instance>) -> Result<(), RegistryError> {
        let json = instance::encode(&instances);
        let json = json.map_err(|error| RegistryError::Invalid(error.to_string()))?;
        let path = self.path.clone();
        let saved = tokio::task::spawn_blocking(move || instance::save(&path, &json)).await;
        let saved = saved.map_err(|_| WriteError::Stopping)?;
        saved.map_err(|error| WriteError::Storage(format!("{error:#}")))?;
        *lock(&self.instances) = Arc::new(instances);
        Ok(())
    }
}
