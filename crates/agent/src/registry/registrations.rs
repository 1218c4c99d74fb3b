//! The list of registrations: adding to it, removing from it, and the health of its instances.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;

use ringdns_core::internal::{RecordHash, Roster};
use ringdns_core::{ChangeError, Draft, Identity, Node, Owned, Repeat, Replica};

use super::instance::{Check, Instance, Selector, check_limits, checks_of};
use super::provenance::Provenance;
use super::wanted;
use crate::commit::WriteError;

/// The most edits that wait for the disk or for a first check.
const MAX_PENDING_EDITS: usize = 4096;

/// Why the registrations were not changed.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum RegistryError {
    #[error("{0}")]
    Invalid(String),
    #[error(transparent)]
    Refused(#[from] ChangeError),
    #[error(transparent)]
    Write(#[from] WriteError),
}

#[derive(Debug, Clone)]
pub(crate) enum RegistryEdit {
    /// Replaces any registration of the same record.
    Register(Instance),
    Deregister(Selector),
}

/// An edit that has been accepted. `T` says who asked for it.
#[derive(Debug, Clone)]
pub(crate) struct Accepted<T> {
    pub asker: T,
    /// The instance that was added, or those that were removed.
    pub instances: Vec<Instance>,
    pub is_addition: bool,
}

/// What came of starting the next edit.
pub(crate) enum EditStep<T> {
    /// Save this list, and then call `finish_edit`.
    Save(Arc<Vec<Instance>>, Option<Provenance>),
    /// The edit changes nothing.
    Unneeded(T),
    Refused(T, RegistryError),
}

/// The registrations in force. An edit takes effect only once it is on disk.
#[derive(Debug, Clone)]
pub(crate) struct Registrations<T> {
    instances: Arc<Vec<Instance>>,
    waiting: VecDeque<(T, RegistryEdit)>,
    provenance: Option<Provenance>,
    /// Set if the registrations from a backup are to be reviewed: whether for the last time.
    review: Option<bool>,
    /// Whether one has ended since the last roster.
    needs_roster: bool,
    /// The edit that is being saved. A review has none.
    saving: Option<Option<Accepted<T>>>,
    /// Edits that are in force, and have yet to show in the node's records.
    saved: Vec<Accepted<T>>,
}

impl<T> Registrations<T> {
    /// Of two registrations of one record, the first counts.
    pub fn new(given: impl IntoIterator<Item = Instance>, provenance: Option<Provenance>) -> Self {
        let mut instances: Vec<Instance> = Vec::new();
        for mut instance in given {
            if !instances.iter().any(|it| it.is_of(&instance.record)) {
                instance.health = None;
                instances.push(instance);
            }
        }
        Self {
            instances: Arc::new(instances),
            waiting: VecDeque::new(),
            provenance,
            review: None,
            needs_roster: false,
            saving: None,
            saved: Vec::new(),
        }
    }

    pub fn instances(&self) -> &Arc<Vec<Instance>> {
        &self.instances
    }

    pub fn provenance(&self) -> Option<&Provenance> {
        self.provenance.as_ref()
    }

    /// Has those from a backup dropped if they have ended. A further node, with an id of its own,
    /// stops following the backed-up one once it `has_heard` from peers. Returns whether any of
    /// that remains to be done.
    pub(super) fn review(&mut self, core: &Node, has_heard: bool) -> bool {
        let Some(provenance) = &self.provenance else {
            return false;
        };
        let is_further_node = provenance.node != core.status().id;
        let has_ended = self.instances.iter().any(provenance.ended(core.replica()));
        let is_last = is_further_node && has_heard;
        self.review = (has_ended || is_last).then_some(is_last);
        has_ended || is_further_node
    }

    /// A crash may have come between saving the list and storing the roster.
    pub(super) fn look_for_unattested_ends(&mut self, core: &Node) {
        let possible = wanted::records_for(&self.instances, |_| true, core.replica());
        let possible = BTreeSet::from_iter(possible.iter().map(Roster::hash));
        let held = core.replica().owned_by(core.status().id, Owned::Live);
        self.needs_roster |= held.iter().any(|it| !possible.contains(&Roster::hash(it)));
    }

    /// The registrations that stand, if one has ended since the last call.
    pub fn take_roster(&mut self) -> Option<Vec<RecordHash>> {
        let hashes = self.instances.iter().map(|it| Roster::hash(&it.record));
        std::mem::take(&mut self.needs_roster).then(|| hashes.collect())
    }

    /// The checks that the driver is to run.
    pub fn checks(&self) -> BTreeSet<Check> {
        checks_of(&self.instances)
    }

    /// Takes a check's result. Returns whether an instance became healthy or unhealthy by it.
    pub fn note_health(&mut self, check: &Check, result: &Result<(), String>) -> bool {
        let mut has_turned = false;
        let saved = self.saved.iter_mut().flat_map(|edit| &mut edit.instances);
        for instance in Arc::make_mut(&mut self.instances).iter_mut().chain(saved) {
            if instance.check.as_ref() == Some(check) {
                has_turned |= instance.is_healthy() != Some(result.is_ok());
                instance.health = Some(result.clone());
            }
        }
        has_turned
    }

    pub fn request_edit(&mut self, asker: T, edit: RegistryEdit) -> Result<(), RegistryError> {
        if self.waiting.len() + self.saved.len() >= MAX_PENDING_EDITS {
            return Err(WriteError::Busy.into());
        }
        self.waiting.push_back((asker, edit));
        Ok(())
    }

    /// Starts the next edit, unless one is being saved.
    pub fn start_edit(&mut self, author: &Identity, replica: &Replica) -> Option<EditStep<T>> {
        if self.saving.is_some() {
            return None;
        }
        if let Some((is_last, provenance)) = self.review.take().zip(self.provenance.as_ref()) {
            let has_ended = provenance.ended(replica);
            let list = self.instances.iter().filter(|it| !has_ended(it)).cloned();
            let provenance = (!is_last).then(|| provenance.clone());
            self.saving = Some(None);
            return Some(EditStep::Save(Arc::new(list.collect()), provenance));
        }
        let (asker, edit) = self.waiting.pop_front()?;
        let is_addition = matches!(edit, RegistryEdit::Register(_));
        Some(match self.edited(edit, author, replica) {
            Err(error) => EditStep::Refused(asker, error),
            Ok((_, instances)) if instances.is_empty() => EditStep::Unneeded(asker),
            Ok((list, instances)) => {
                let mut provenance = self.provenance.clone();
                if let Some(Provenance { renewed, .. }) = &mut provenance {
                    for hash in instances.iter().map(|it| Roster::hash(&it.record)) {
                        match is_addition {
                            true => renewed.insert(hash),
                            false => renewed.remove(&hash),
                        };
                    }
                }
                self.saving = Some(Some(Accepted {
                    asker,
                    instances,
                    is_addition,
                }));
                EditStep::Save(Arc::new(list), provenance)
            }
        })
    }

    /// Returns the list after an edit, and the instances that it adds or removes.
    fn edited(
        &self,
        edit: RegistryEdit,
        author: &Identity,
        replica: &Replica,
    ) -> Result<(Vec<Instance>, Vec<Instance>), RegistryError> {
        let is_removed = |it: &Instance| match &edit {
            RegistryEdit::Register(new) => it.is_of(&new.record),
            RegistryEdit::Deregister(by) => it.matches(&by.name, by.rtype, by.rdata.as_deref()),
        };
        let (removed, mut list): (Vec<_>, Vec<_>) =
            self.instances.iter().cloned().partition(is_removed);
        if let Some(fixed) = removed.iter().find(|it| it.is_from_config) {
            let name = &fixed.record.name;
            let rtype = ringdns_dns::text::type_name(fixed.record.rtype);
            return Err(RegistryError::Invalid(format!(
                "{name} {rtype} is registered in the config file: change it there, and restart \
                 the node"
            )));
        }
        let RegistryEdit::Register(new) = edit else {
            return Ok((list, removed));
        };
        list.push(new.clone());
        check_limits(&list).map_err(RegistryError::Invalid)?;

        // A trial write, so that a refusal comes now and not when a failing check first passes.
        let at_name = list.iter().filter(|it| it.record.name == new.record.name);
        let records = at_name.map(|it| it.record.clone()).collect();
        let trial = wanted::changes(Owned::Live, Vec::new(), records, |_| true);
        Draft::new(replica.clone()).apply(author, 0, &trial, Repeat::Skip)?;
        Ok((list, vec![new]))
    }

    /// Adopts the list of the last `EditStep::Save`, which is now on disk.
    pub fn finish_edit(&mut self, mut list: Arc<Vec<Instance>>, provenance: Option<Provenance>) {
        debug_assert!(self.saving.is_some(), "no list was being saved");
        let (mut edit, dropped) = (
            self.saving.take().flatten(),
            self.instances.len().saturating_sub(list.len()),
        );
        if edit.is_none() && dropped > 0 {
            tracing::info!("dropped {dropped} registrations that ended after the backup was made");
        }
        self.needs_roster |= dropped > 0;
        let edited = edit.iter_mut().flat_map(|edit| &mut edit.instances);
        for instance in Arc::make_mut(&mut list).iter_mut().chain(edited) {
            let running = self.instances.iter().find(|it| it.check == instance.check);
            instance.health = running.and_then(|it| it.health.clone());
        }
        (self.instances, self.provenance) = (list, provenance);
        self.saved.extend(edit);
    }

    /// Gives up the edit whose list could not be saved. Returns who asked for it.
    pub fn abandon_edit(&mut self) -> Option<T> {
        self.saving.take().flatten().map(|edit| edit.asker)
    }

    /// Takes the saved edits that no longer wait for a first check.
    pub fn take_ready(&mut self) -> Vec<Accepted<T>> {
        let is_awaited = |instance: &Instance| {
            let is_running = self.instances.iter().any(|it| it.check == instance.check);
            instance.is_healthy().is_none() && is_running
        };
        let is_ready =
            |edit: &mut Accepted<T>| !edit.is_addition || !edit.instances.iter().any(is_awaited);
        self.saved.extract_if(.., is_ready).collect()
    }
}
