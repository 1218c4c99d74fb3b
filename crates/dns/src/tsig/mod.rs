//! Transaction signatures (RFC 8945).
//!
//! The framing is here, and not left to `domain`, for three reasons: replies must be dated by the
//! client's clock, a wrong MAC must give BADSIG, and HMAC-MD5 and HMAC-SHA224 keys must load.

mod key;
mod keyfile;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use ringdns_core::Name;

pub use self::key::Key;
pub use self::keyfile::{KeyFileError, parse_keys};
use crate::exchange::message::{
    HEADER_BYTES, Message, Section, finish_record, push_sized, take_name,
};
use crate::wire::{CLASS_ANY, Cursor, TSIG};

pub(crate) const BADSIG: u16 = 16;
pub(crate) const BADKEY: u16 = 17;
pub(crate) const BADTIME: u16 = 18;
pub(crate) const BADTRUNC: u16 = 22;
/// How far the two clocks may differ (section 10).
const FUDGE_S: u16 = 300;
/// How many replies in a row may go unsigned (section 5.3.1).
const MAX_UNSIGNED_MESSAGES: usize = 99;

/// A TSIG record that is malformed, or is not the last record of its message.
pub(crate) struct Malformed;

/// A TSIG record (section 4.2).
#[derive(Clone)]
pub(crate) struct Signature {
    pub key: Name,
    pub algorithm: Name,
    pub signed_s: u64,
    pub fudge_s: u16,
    pub error: u16,
    mac: Vec<u8>,
    original_id: u16,
    other: Vec<u8>,
    /// How much of its message comes before it.
    covered_bytes: usize,
}

impl Signature {
    pub fn of(message: &Message) -> Result<Option<Self>, Malformed> {
        let Some(record) = message.records().find(|record| record.rtype == TSIG) else {
            return Ok(None);
        };
        let is_last = message
            .section(Section::Additional)
            .last()
            .is_some_and(|last| last.start == record.start);
        let parse = || {
            let mut data = Cursor(&message.bytes[record.rdata.clone()]);
            let signature = Self {
                key: record.name.clone(),
                algorithm: Name::from_wire(&take_name(&message.bytes, &mut data)?).ok()?,
                signed_s: take_time(&mut data)?,
                fudge_s: data.u16()?,
                mac: data.sized()?.into(),
                original_id: data.u16()?,
                error: data.u16()?,
                other: data.sized()?.into(),
                covered_bytes: record.start,
            };
            (is_last && data.0.is_empty() && record.class == CLASS_ANY && record.ttl == 0)
                .then_some(signature)
        };
        parse().map(Some).ok_or(Malformed)
    }

    /// The clock of a server that answered BADTIME.
    pub fn server_time_s(&self) -> Option<u64> {
        take_time(&mut Cursor(&self.other)).filter(|_| self.error == BADTIME)
    }

    /// Section 5.3.2: a reply to a bad key or MAC cannot be signed.
    pub fn unsigned_error(&self, reply: Vec<u8>, error: u16) -> Vec<u8> {
        Self {
            error,
            mac: Vec::new(),
            other: Vec::new(),
            ..self.clone()
        }
        .append_to(reply)
    }

    fn push_timers(&self, out: &mut Vec<u8>) {
        out.extend(time_bytes(self.signed_s));
        out.extend(self.fudge_s.to_be_bytes());
    }

    /// Appends the fields of the TSIG record that the MAC covers (section 4.3.3).
    fn push_variables(&self, out: &mut Vec<u8>) {
        out.extend(self.key.as_wire());
        out.extend(CLASS_ANY.to_be_bytes());
        out.extend(0_u32.to_be_bytes());
        out.extend(self.algorithm.as_wire());
        self.push_timers(out);
        out.extend(self.error.to_be_bytes());
        push_sized(out, &self.other);
    }

    fn append_to(&self, mut message: Vec<u8>) -> Vec<u8> {
        let mut rdata = self.algorithm.as_wire().to_vec();
        self.push_timers(&mut rdata);
        push_sized(&mut rdata, &self.mac);
        rdata.extend(&message[..2]);
        rdata.extend(self.error.to_be_bytes());
        push_sized(&mut rdata, &self.other);
        message.extend(self.key.as_wire());
        finish_record(
            &mut message,
            Section::Additional,
            (TSIG, CLASS_ANY, 0),
            &rdata,
        );
        message
    }
}

fn take_time(data: &mut Cursor) -> Option<u64> {
    Some(u64::from(data.u16()?) << 32 | u64::from(data.u32()?))
}

fn time_bytes(seconds: u64) -> [u8; 6] {
    let [_, _, low @ ..] = seconds.to_be_bytes();
    low
}

/// A request and its replies, on either side. Each MAC covers the one before it.
pub(crate) struct Chain {
    key: Arc<Key>,
    /// The last MAC, and the unsigned messages since.
    pending: Vec<u8>,
    signed_messages: usize,
    unsigned_messages: usize,
}

impl Chain {
    pub fn new(key: Arc<Key>) -> Self {
        Self {
            key,
            pending: Vec::new(),
            signed_messages: 0,
            unsigned_messages: 0,
        }
    }

    pub fn key(&self) -> &Key {
        &self.key
    }

    pub fn sign(&mut self, message: Vec<u8>, time_s: u64) -> Vec<u8> {
        self.sign_error(message, time_s, 0)
    }

    pub fn sign_error(&mut self, message: Vec<u8>, time_s: u64, error: u16) -> Vec<u8> {
        let signature = Signature {
            key: self.key.name().clone(),
            algorithm: self.key.algorithm_name.clone(),
            signed_s: time_s,
            fudge_s: FUDGE_S,
            error,
            mac: Vec::new(),
            original_id: 0,
            other: Vec::new(),
            covered_bytes: 0,
        };
        self.complete(message, signature)
    }

    /// Signs a BADTIME reply with the client's time, so that it can check it, and adds ours as data
    /// (section 5.2.3).
    pub fn sign_bad_time(&mut self, reply: Vec<u8>, request: &Signature, now_s: u64) -> Vec<u8> {
        let other = time_bytes(now_s).into();
        self.complete(
            reply,
            Signature {
                error: BADTIME,
                other,
                ..request.clone()
            },
        )
    }

    /// Whether the MAC is right. The caller judges the time.
    pub fn verify(&mut self, message: &Message, signature: &Signature) -> bool {
        let additional_before = message.section(Section::Additional).len() as u16 - 1;
        self.pending.extend(signature.original_id.to_be_bytes());
        self.pending.extend(&message.bytes[2..HEADER_BYTES - 2]);
        self.pending.extend(additional_before.to_be_bytes());
        self.pending
            .extend(&message.bytes[HEADER_BYTES..signature.covered_bytes]);
        self.push_signature_fields(signature);
        let valid = self.key.matches(signature)
            && self.key.allows_mac_length(signature)
            && self.key.verify(&self.pending, &signature.mac);
        self.advance(signature);
        valid
    }

    /// Whether this reply may go unsigned, to be covered by a later MAC.
    pub fn defer(&mut self, message: &Message) -> bool {
        self.pending.extend(&message.bytes);
        self.unsigned_messages += 1;
        self.signed_messages > 1 && self.unsigned_messages <= MAX_UNSIGNED_MESSAGES
    }

    pub fn covers_all_messages(&self) -> bool {
        self.unsigned_messages == 0
    }

    fn complete(&mut self, message: Vec<u8>, mut signature: Signature) -> Vec<u8> {
        self.pending.extend(&message);
        self.push_signature_fields(&signature);
        signature.mac = self.key.sign(&self.pending);
        self.advance(&signature);
        signature.append_to(message)
    }

    /// Section 5.3.1: after the request and the first reply, only the timers count.
    fn push_signature_fields(&mut self, signature: &Signature) {
        match self.signed_messages {
            0 | 1 => signature.push_variables(&mut self.pending),
            _ => signature.push_timers(&mut self.pending),
        }
    }

    fn advance(&mut self, signature: &Signature) {
        self.pending.clear();
        push_sized(&mut self.pending, &signature.mac);
        self.signed_messages += 1;
        self.unsigned_messages = 0;
    }
}
