//! Who may update and transfer what.

use std::net::IpAddr;
use std::sync::Arc;

use ipnet::IpNet;
use ringdns_core::Name;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Action {
    Update,
    Transfer,
}

/// One permission. An empty list sets no limit.
///
/// A key that no rule names may do everything; a key that some rule names may do only what the
/// rules allow. An unsigned request may do only what rules without a key allow.
#[derive(Debug, Clone)]
pub struct Rule {
    pub action: Action,
    pub key: Option<Name>,
    pub sources: Vec<IpNet>,
    /// Each covers itself and all below it.
    pub names: Vec<Name>,
    pub types: Vec<u16>,
}

/// What the sender of one request may do.
#[derive(Clone, Default)]
pub(crate) struct Rights {
    unlimited: bool,
    rules: Vec<Arc<Rule>>,
}

impl Rights {
    pub fn of(rules: &[Arc<Rule>], key: Option<&Name>, client: IpAddr) -> Self {
        let applies = |rule: &&Arc<Rule>| {
            (rule.key.is_none() || rule.key.as_ref() == key)
                && any_or_empty(&rule.sources, |network| network.contains(&client))
        };
        Self {
            unlimited: key.is_some() && rules.iter().all(|rule| rule.key.as_ref() != key),
            rules: rules.iter().filter(applies).cloned().collect(),
        }
    }

    pub fn allow_some(&self, action: Action) -> bool {
        self.unlimited || self.rules.iter().any(|rule| rule.action == action)
    }

    /// With no `rtype`, whether it may act on some type at `name`.
    pub fn allow(&self, action: Action, name: &Name, rtype: Option<u16>) -> bool {
        let covers = |rule: &Arc<Rule>| {
            rule.action == action
                && any_or_empty(&rule.names, |top| name.is_within(top))
                && any_or_empty(&rule.types, |&allowed| {
                    rtype.is_none_or(|rtype| rtype == allowed)
                })
        };
        self.unlimited || self.rules.iter().any(covers)
    }
}

fn any_or_empty<T>(limits: &[T], matches: impl Fn(&T) -> bool) -> bool {
    limits.is_empty() || limits.iter().any(matches)
}
