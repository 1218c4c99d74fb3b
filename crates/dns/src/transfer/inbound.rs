//! Fetching a zone from its primary.

use std::collections::HashMap;

use ringdns_core::{Change, Edit, Name, Record, Replica};

use super::{Call, CallError, Credentials};
use crate::exchange::message::{Builder, QUERY, Question, Section, is_newer, soa_numbers};
use crate::import::Zones;
use crate::text::check_rdata;
use crate::wire::{AXFR, CLASS_IN, IXFR, SOA};
use crate::zonefile::{MAX_RECORD_BYTES, MAX_RECORDS};

/// One version of a primary's zone.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Soa {
    pub serial: u32,
    pub refresh_s: u32,
    record: Record,
}

impl Soa {
    pub(super) fn of(record: &Record) -> Option<Self> {
        let (serial, refresh_s) = soa_numbers(&record.rdata).filter(|_| record.rtype == SOA)?;
        Some(Self {
            serial,
            refresh_s,
            record: record.clone(),
        })
    }

    /// Whether the cluster holds this version, or a later one that another follower fetched.
    pub fn is_held_by(&self, replica: &Replica) -> bool {
        stored_serial(replica, &self.record.name).is_some_and(|held| !is_newer(self.serial, held))
    }
}

fn stored_serial(replica: &Replica, apex: &Name) -> Option<u32> {
    Some(soa_numbers(replica.view(apex)?.rrset(SOA)?.rdatas.first()?)?.0)
}

#[derive(Debug)]
pub enum Received {
    UpToDate,
    Whole(Soa, Vec<Record>),
    Diff(Soa, Diff),
}

/// Removals and additions, in the primary's order.
#[derive(Debug)]
pub struct Diff {
    apex: Name,
    serials: [u32; 2],
    edits: HashMap<Name, Vec<Edit>>,
}

impl Diff {
    /// The changes that apply the diff. `None` if the cluster holds neither its old nor its new
    /// version, so that the whole zone must be fetched.
    ///
    /// Where another follower got there first it is still applied, since it may remove values
    /// that this node wrote and the other had not seen.
    pub fn changes(self, replica: &Replica) -> Option<Vec<Change>> {
        stored_serial(replica, &self.apex).filter(|held| self.serials.contains(held))?;
        let mut zones = Zones::new(replica, []);
        let edits = self
            .edits
            .into_iter()
            .filter(|(name, _)| zones.of(name).as_ref() == Some(&self.apex));
        Some(edits.map(|(name, edits)| Change { name, edits }).collect())
    }
}

enum State {
    First,
    Second(Soa),
    Whole(Soa, Vec<Record>),
    /// Each SOA turns from removals to additions, or back (RFC 1995 section 4).
    Diff {
        soa: Soa,
        diff: Diff,
        adding: bool,
        reached: u32,
    },
    Done(Received),
}

/// One transfer over TCP: send the request, then pass each reply to [`Inbound::handle_reply`].
pub struct Inbound {
    call: Call,
    apex: Name,
    held_serial: Option<u32>,
    state: State,
    records: usize,
    record_bytes: usize,
    skipped: usize,
}

impl Inbound {
    /// Asks for what changed since `held`, or else for the whole zone.
    pub fn request(
        apex: &Name,
        held: Option<&Soa>,
        id: u16,
        credentials: &Credentials,
        now_s: u64,
    ) -> (Self, Vec<u8>) {
        let question = Question::new(apex, held.map_or(AXFR, |_| IXFR));
        let mut request = Builder::new(id, QUERY, Some(&question));
        if let Some(held) = held {
            request.push(Section::Authority, &held.record);
        }
        let (call, bytes) = Call::new(apex, request, credentials, now_s);
        let inbound = Self {
            call,
            apex: apex.clone(),
            held_serial: held.map(|held| held.serial),
            state: State::First,
            records: 0,
            record_bytes: 0,
            skipped: 0,
        };
        (inbound, bytes)
    }

    /// How many records were left out for being malformed, or of another zone or class.
    pub fn skipped(&self) -> usize {
        self.skipped
    }

    /// Takes the next reply. Returns `None` until the transfer is complete.
    pub fn handle_reply(&mut self, reply: Vec<u8>) -> Result<Option<Received>, CallError> {
        let reply = self.call.accept(reply)?;
        for raw in reply.section(Section::Answer) {
            let record = reply
                .expanded(raw)
                .ok_or(CallError::Malformed("a record cannot be read"))?;
            self.records += 1;
            self.record_bytes += record.name.as_wire().len() + record.rdata.len();
            if self.records > MAX_RECORDS || self.record_bytes > MAX_RECORD_BYTES {
                return Err(CallError::TooLarge);
            }
            let belongs = if record.rtype == SOA {
                record.name == self.apex
            } else {
                record.name.is_within(&self.apex)
            };
            if belongs && raw.class == CLASS_IN && check_rdata(record.rtype, &record.rdata).is_ok()
            {
                let state = std::mem::replace(&mut self.state, State::First);
                self.state = self.step(state, record)?;
            } else {
                self.skipped += 1;
            }
        }
        let received = match std::mem::replace(&mut self.state, State::First) {
            State::First => return Err(CallError::Malformed("it holds no SOA")),
            State::Done(received) => received,
            State::Second(soa) if self.has_no_need_of(&soa) => Received::UpToDate,
            unfinished => {
                self.state = unfinished;
                return Ok(None);
            }
        };
        self.call.finish()?;
        Ok(Some(received))
    }

    fn has_no_need_of(&self, soa: &Soa) -> bool {
        self.held_serial
            .is_some_and(|held| !is_newer(soa.serial, held))
    }

    fn step(&self, state: State, record: Record) -> Result<State, CallError> {
        let serial = Soa::of(&record).map(|soa| soa.serial);
        Ok(match state {
            State::First => State::Second(
                Soa::of(&record).ok_or(CallError::Malformed("it does not start with an SOA"))?,
            ),
            State::Second(soa) if serial.is_none_or(|serial| serial == soa.serial) => {
                let records = vec![soa.record.clone()];
                self.step(State::Whole(soa, records), record)?
            }
            State::Second(soa) if serial == self.held_serial => {
                let from = serial.unwrap_or_default();
                let new_soa = Edit::Set {
                    rtype: SOA,
                    ttl: Some(soa.record.ttl),
                    rdatas: vec![soa.record.rdata.clone()],
                };
                let edits = HashMap::from([(self.apex.clone(), vec![new_soa])]);
                let diff = Diff {
                    apex: self.apex.clone(),
                    serials: [from, soa.serial],
                    edits,
                };
                State::Diff {
                    soa,
                    diff,
                    adding: false,
                    reached: from,
                }
            }
            State::Whole(soa, mut records) if serial.is_none() => {
                records.push(record);
                State::Whole(soa, records)
            }
            State::Whole(soa, records) if serial == Some(soa.serial) => {
                State::Done(match self.has_no_need_of(&soa) {
                    true => Received::UpToDate,
                    false => Received::Whole(soa, records),
                })
            }
            State::Diff {
                soa,
                mut diff,
                adding,
                reached,
            } => match serial {
                None => {
                    let Record {
                        name,
                        rtype,
                        ttl,
                        rdata,
                    } = record;
                    diff.edits.entry(name).or_default().push(match adding {
                        true => Edit::Add {
                            rtype,
                            ttl: Some(ttl),
                            rdatas: vec![rdata],
                        },
                        false => Edit::RemoveValue { rtype, rdata },
                    });
                    State::Diff {
                        soa,
                        diff,
                        adding,
                        reached,
                    }
                }
                Some(serial) if adding && serial != reached => return Err(OUT_OF_ORDER),
                Some(serial) if adding && serial == soa.serial => {
                    State::Done(Received::Diff(soa, diff))
                }
                Some(reached) => State::Diff {
                    soa,
                    diff,
                    adding: !adding,
                    reached,
                },
            },
            State::Second(_) | State::Whole(..) | State::Done(_) => return Err(OUT_OF_ORDER),
        })
    }
}

const OUT_OF_ORDER: CallError = CallError::Malformed("its SOA records are out of order");
