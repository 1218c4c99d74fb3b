//! What peers have shown of their keys since an operator asked. Older evidence will not do for
//! retiring a key: the peer may have retired another meanwhile.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use super::choice::KeyPacket;
use super::ring::{KeyId, Keyring};

/// How long after its start a poll takes answers, and is believed.
const LIFE_MS: u64 = 5000;

#[derive(Debug, Clone, Default)]
pub(super) struct Answer {
    /// Whether anything came under this node's newest key.
    pub holds_newest: bool,
    /// The last other key that it used.
    pub other_key: Option<KeyId>,
    /// The newest key of the peer, by its own word.
    stated: Option<KeyId>,
    /// The same, for a peer of release 0.1.0, which states nothing. Once it has been greeted under
    /// every key, it seals the core's messages with its own newest.
    used: Option<KeyId>,
}

impl Answer {
    /// The key that the peer would keep, if it has shown that.
    pub fn choice(&self) -> Option<KeyId> {
        self.stated.or(self.used)
    }
}

#[derive(Debug, Clone)]
pub(super) struct Poll {
    started_ms: u64,
    /// Has an entry for each address that is polled, and takes no other.
    answers: BTreeMap<SocketAddr, Option<Answer>>,
}

impl Poll {
    pub fn new(now_ms: u64, addresses: impl Iterator<Item = SocketAddr>) -> Self {
        Self {
            started_ms: now_ms,
            answers: addresses.map(|address| (address, None)).collect(),
        }
    }

    pub fn is_current(&self, now_ms: u64) -> bool {
        now_ms - self.started_ms < LIFE_MS
    }

    pub fn answer(&self, address: SocketAddr) -> Option<&Answer> {
        self.answers.get(&address)?.as_ref()
    }

    /// Forgets the answers, which were judged by another keyring.
    pub fn restart(&mut self) {
        self.answers.values_mut().for_each(|answer| *answer = None);
    }

    /// Takes a packet that opened with `key`. `packet` is `None` for a message of the core.
    pub fn note(
        &mut self,
        ring: &Keyring,
        from: SocketAddr,
        key: KeyId,
        packet: Option<&KeyPacket>,
    ) {
        let Some(answer) = self.answers.get_mut(&from) else {
            return;
        };
        let (answer, is_newest) = (answer.get_or_insert_default(), key == ring.newest());
        match packet {
            Some(KeyPacket::Ask(choice) | KeyPacket::Tell(choice)) if is_newest => {
                answer.stated = Some(choice.newest);
            }
            None if answer.holds_newest && (answer.used.is_none() || !is_newest) => {
                answer.used = Some(key);
            }
            _ => {}
        }
        match (is_newest, packet) {
            // Only a reply shows that the greetings before it have arrived.
            (true, None) => {}
            (true, Some(_)) => answer.holds_newest = true,
            (false, _) => answer.other_key = Some(key),
        }
    }

    /// The addresses that have yet to show the newest key, and that they would keep it.
    pub fn unsettled<'a>(&'a self, ring: &'a Keyring) -> impl Iterator<Item = SocketAddr> + 'a {
        let is_settled = |it: &Answer| it.choice().is_some() && rival(it, ring).is_none();
        let answers = self.answers.iter();
        let unsettled = answers.filter(move |(_, answer)| !answer.as_ref().is_some_and(is_settled));
        unsettled.map(|(address, _)| *address)
    }
}

/// The older key of this node that a peer would keep in place of its newest.
pub(super) fn rival(answer: &Answer, ring: &Keyring) -> Option<KeyId> {
    (answer.choice()).filter(|key| *key != ring.newest() && ring.holds(*key))
}
