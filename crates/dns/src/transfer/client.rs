//! A request of ours to another server, and the checks on its replies.

use std::sync::Arc;

use domain::base::iana::{Rcode, TsigRcode};
use ringdns_core::Name;

use crate::exchange::message::{
    AUTHORITATIVE, Builder, Message, NOTIFY, OPCODE_MASK, Question, RESPONSE,
};
use crate::tsig::{Chain, Key, Signature};
use crate::wire::SOA;

const RCODE_MASK: u16 = 0xf;

/// How to sign requests to one server.
#[derive(Debug, Clone, Default)]
pub struct Credentials {
    key: Option<Arc<Key>>,
    /// What to add to our clock to get the server's, once it has told us.
    clock_offset_s: u64,
}

impl Credentials {
    pub fn new(key: Option<Arc<Key>>) -> Self {
        Self {
            key,
            clock_offset_s: 0,
        }
    }

    pub fn key_name(&self) -> Option<&Name> {
        self.key.as_deref().map(Key::name)
    }

    /// Returns whether `error` taught us the server's time, so that a new try should pass.
    pub fn learn_clock(&mut self, error: &CallError, now_s: u64) -> bool {
        if let CallError::BadTime { server_s } = error {
            self.clock_offset_s = server_s.wrapping_sub(now_s);
        }
        matches!(error, CallError::BadTime { .. })
    }
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum CallError {
    #[error("it answered {0}")]
    Answered(String),
    #[error("it answered BADTIME: the clocks differ")]
    BadTime { server_s: u64 },
    #[error("its reply is not signed with the key")]
    Unauthentic,
    #[error("its reply is malformed: {0}")]
    Malformed(&'static str),
    #[error("the zone has more records or bytes than one import may hold")]
    TooLarge,
}

/// A request that awaits its replies.
pub struct Call {
    id: u16,
    opcode: u16,
    zone: Name,
    chain: Option<Chain>,
}

impl Call {
    /// A NOTIFY for `zone`, and the call that checks its reply.
    pub fn notify(zone: &Name, id: u16, credentials: &Credentials, now_s: u64) -> (Self, Vec<u8>) {
        let request = Builder::new(id, NOTIFY | AUTHORITATIVE, Some(&Question::new(zone, SOA)));
        Self::new(zone, request, credentials, now_s)
    }

    pub(super) fn new(
        zone: &Name,
        request: Builder,
        credentials: &Credentials,
        now_s: u64,
    ) -> (Self, Vec<u8>) {
        let field = |at: usize| u16::from_be_bytes([request.bytes[at], request.bytes[at + 1]]);
        let mut call = Self {
            id: field(0),
            opcode: field(2) & OPCODE_MASK,
            zone: zone.clone(),
            chain: credentials.key.clone().map(Chain::new),
        };
        let bytes = match &mut call.chain {
            Some(chain) => chain.sign(
                request.bytes,
                now_s.wrapping_add(credentials.clock_offset_s),
            ),
            None => request.bytes,
        };
        (call, bytes)
    }

    pub fn check_reply(&mut self, reply: Vec<u8>) -> Result<(), CallError> {
        self.accept(reply).map(drop)
    }

    /// Parses a reply and checks its signature, but not its time: its MAC covers our request's, so
    /// it cannot be a replay.
    pub(super) fn accept(&mut self, reply: Vec<u8>) -> Result<Message, CallError> {
        let reply = Message::parse(reply).ok_or(CallError::Malformed("it cannot be read"))?;
        let is_ours = (reply.id, reply.flags & (RESPONSE | OPCODE_MASK))
            == (self.id, RESPONSE | self.opcode)
            && reply
                .question
                .as_ref()
                .is_none_or(|question| question.name == self.zone);
        if !is_ours {
            return Err(CallError::Malformed("it answers another request"));
        }
        let signature = Signature::of(&reply).map_err(|_| CallError::Unauthentic)?;
        let authentic = match (&mut self.chain, &signature) {
            (Some(chain), Some(signature)) => chain.verify(&reply, signature),
            (Some(chain), None) => chain.defer(&reply),
            (None, _) => true,
        };
        if let Some(signature) = signature.filter(|signature| signature.error != 0) {
            return Err(match signature.server_time_s().filter(|_| authentic) {
                Some(server_s) => CallError::BadTime { server_s },
                None => CallError::Answered(TsigRcode::from_int(signature.error).to_string()),
            });
        }
        match Rcode::masked_from_int((reply.flags & RCODE_MASK) as u8) {
            Rcode::NOERROR if authentic => Ok(reply),
            Rcode::NOERROR => Err(CallError::Unauthentic),
            rcode => Err(CallError::Answered(rcode.to_string())),
        }
    }

    /// RFC 8945 section 5.3.1: the last message must be signed.
    pub(super) fn finish(&self) -> Result<(), CallError> {
        let covered = self.chain.as_ref().is_none_or(Chain::covers_all_messages);
        covered.then_some(()).ok_or(CallError::Unauthentic)
    }
}
