//! Detecting a duplicate identity: another running node with this node's key, as after a clone.

use crate::context::Context;
use crate::record::Identity;
use crate::wire::DuplicateProof;

const CHECK_GAP_ROUNDS: u64 = 8;

/// Who sent a reply that bears this node's own id.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Responder {
    /// Somebody without the key.
    Impostor,
    /// This very node: the ping went to one of its own addresses.
    Ourselves,
    /// Another run with the same key. The younger of the two gives way, and takes a new key.
    Duplicate { give_way: bool },
}

/// Limits how often an address that is said to have this node's id is pinged.
#[derive(Debug, Clone, Default)]
pub(super) struct DuplicateChecks {
    next_ms: u64,
}

impl DuplicateChecks {
    /// Whether a check may start now. If so, it counts as started.
    pub fn admit(&mut self, cx: &Context) -> bool {
        let is_due = cx.now_ms() >= self.next_ms;
        if is_due {
            self.next_ms = cx.after_rounds(CHECK_GAP_ROUNDS);
        }
        is_due
    }
}

/// The reply to a ping that bore this node's own id.
pub(super) fn prove(cx: &Context, identity: &Identity, nonce: u64) -> DuplicateProof {
    let (incarnation, uptime_ms) = (identity.incarnation(), cx.now_ms() - cx.started_ms());
    DuplicateProof {
        incarnation,
        uptime_ms,
        signature: Some(sign(identity, nonce, incarnation, uptime_ms)),
    }
}

/// Judges the reply to a fresh ping, which was sent when this node had run for `uptime_ms`.
///
/// Only a signed reply from another incarnation proves a duplicate. Our own packets, echoed or from
/// before a restart, cannot be that.
pub(super) fn judge(
    identity: &Identity,
    nonce: u64,
    uptime_ms: u64,
    proof: &DuplicateProof,
) -> Responder {
    // Signatures are deterministic (RFC 8032), so a holder of the key checks one by making it.
    let expected = sign(identity, nonce, proof.incarnation, proof.uptime_ms);
    // Hashes compare in constant time.
    if proof.signature.map(|it| blake3::hash(&it)) != Some(blake3::hash(&expected)) {
        Responder::Impostor
    } else if proof.incarnation == identity.incarnation() {
        Responder::Ourselves
    } else {
        // Our uptime was read before theirs, so the younger node never takes itself for the older.
        // In a tie, both give way.
        let give_way = uptime_ms <= proof.uptime_ms;
        Responder::Duplicate { give_way }
    }
}

fn sign(identity: &Identity, nonce: u64, incarnation: u64, uptime_ms: u64) -> [u8; 64] {
    let fields = [nonce, incarnation, uptime_ms].map(u64::to_be_bytes);
    identity.sign(&[&b"ringdns 1 twin\0"[..], fields.as_flattened()].concat())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::context::testing::context;

    #[test]
    fn only_a_fresh_proof_from_another_run_with_the_key_shows_a_duplicate() {
        let (ours, mut cx) = (Identity::new(&[1; 32], 1), context(1));
        cx.advance(500);
        let verdict = |secret, incarnation, nonce, our_uptime_ms| {
            let proof = prove(&cx, &Identity::new(&[secret; 32], incarnation), nonce);
            judge(&ours, 16, our_uptime_ms, &proof)
        };
        assert_eq!(verdict(1, 1, 16, 500), Responder::Ourselves);
        assert_eq!(verdict(2, 2, 16, 500), Responder::Impostor);
        assert_eq!(verdict(1, 2, 32, 500), Responder::Impostor);
        assert_eq!(
            verdict(1, 2, 16, 499),
            Responder::Duplicate { give_way: true }
        );
        assert_eq!(
            verdict(1, 2, 16, 501),
            Responder::Duplicate { give_way: false }
        );
    }
}
