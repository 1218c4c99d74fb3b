use std::collections::BTreeMap;

use hickory_proto::op::Message;
use ringdns_core::{Name, NameView, RRset};
use ringdns_dns::{Snapshot, Transport, text, zonefile};

pub const SOA: &str = "SOA ns.other. admin.other. 100 3600 600 86400 60";

pub fn name(text: &str) -> Name {
    Name::from_dotted(text).unwrap()
}

/// Each name of a zone file under `example.`, as if it had been written once.
pub fn views(zone_file: &str) -> Vec<NameView> {
    let text = format!("$TTL 300\n{zone_file}");
    let mut records = zonefile::parse("test", text.as_bytes(), &name("example")).unwrap();
    records.sort();
    let mut views = BTreeMap::new();
    for set in records.chunk_by(|a, b| (&a.name, a.rtype) == (&b.name, b.rtype)) {
        let owner = &set[0].name;
        let view = views.entry(owner).or_insert_with(|| view(owner, 1));
        view.rrsets.push(RRset {
            rtype: set[0].rtype,
            ttl: set[0].ttl,
            rdatas: set.iter().map(|record| record.rdata.clone()).collect(),
        });
    }
    views.into_values().collect()
}

/// A name with no records.
pub fn view(name: &Name, revision: u64) -> NameView {
    NameView {
        name: name.clone(),
        rrsets: Vec::new(),
        losers: Vec::new(),
        revision,
        serial_base: None,
    }
}

/// The zone `example.` with these records.
pub fn zone(records: &str) -> Snapshot {
    Snapshot::default().updated(views(&format!("@ {SOA}\n{records}")))
}

/// A query for "name TYPE", in the letter case given.
pub fn query(question: &str) -> Vec<u8> {
    let (owner, qtype) = question.split_once(' ').unwrap();
    let mut message = vec![0x12, 0x34, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0];
    for label in owner.trim_end_matches('.').split('.').chain([""]) {
        message.push(label.len() as u8);
        message.extend(label.bytes());
    }
    let qtype = qtype
        .parse()
        .unwrap_or_else(|_| text::parse_type(qtype).unwrap());
    message.extend([qtype, 1].map(u16::to_be_bytes).concat());
    message
}

pub fn with_opt(mut message: Vec<u8>, udp_bytes: u16, ttl: u32, options: &[u8]) -> Vec<u8> {
    message[11] += 1;
    message.extend([0, 0, 41]);
    message.extend(udp_bytes.to_be_bytes());
    message.extend(ttl.to_be_bytes());
    message.extend((options.len() as u16).to_be_bytes());
    message.extend(options);
    message
}

pub fn with_edns(message: Vec<u8>) -> Vec<u8> {
    with_opt(message, 1232, 0, &[])
}

pub fn ask(snapshot: &Snapshot, question: &str) -> Response {
    exchange(snapshot, &with_edns(query(question)), Transport::Udp)
}

pub fn exchange(snapshot: &Snapshot, query: &[u8], transport: Transport) -> Response {
    Response::decode(snapshot.respond(query, transport, 0).unwrap())
}

/// A reply as hickory reads it. Records are "owner TTL TYPE data".
#[derive(Debug)]
pub struct Response {
    /// The response code, then `aa` and `tc` if they are set.
    pub status: String,
    pub answer: Vec<String>,
    pub authority: Vec<String>,
    pub additional: Vec<String>,
    pub message: Message,
    pub bytes: Vec<u8>,
}

impl Response {
    pub fn decode(bytes: Vec<u8>) -> Self {
        let message = Message::from_vec(&bytes).unwrap();
        let header = &message.metadata;
        let rcode = match u16::from(header.response_code) {
            16 => "BADVERS".into(),
            _ => format!("{:?}", header.response_code).to_uppercase(),
        };
        let flag = |set, text| if set { text } else { "" };
        let lines = |records: &[hickory_proto::rr::Record]| {
            let lines = records.iter().map(|record| {
                let rtype = text::type_name(record.record_type().into());
                format!("{} {} {rtype} {}", record.name, record.ttl, data(record))
            });
            lines.collect()
        };
        Self {
            status: rcode + flag(header.authoritative, " aa") + flag(header.truncation, " tc"),
            answer: lines(&message.answers),
            authority: lines(&message.authorities),
            additional: lines(&message.additionals),
            message,
            bytes,
        }
    }

    pub fn is_nodata(&self) -> bool {
        self.status == "NOERROR aa"
            && self.answer.is_empty()
            && matches!(&self.authority[..], [soa] if soa.contains(" SOA "))
    }

    pub fn ends_with_extended_error(&self, code: u8) -> bool {
        self.bytes.ends_with(&[0, 15, 0, 2, 0, code])
    }
}

/// Hickory does not know DNAME, and prints the data of unknown types in its own way.
fn data(record: &hickory_proto::rr::Record) -> String {
    match &record.data {
        hickory_proto::rr::RData::Unknown { code, rdata } => {
            text::format_rdata((*code).into(), &rdata.anything)
        }
        known => known.to_string(),
    }
}
