//! The multicast DNS messages (RFC 6762) by which nodes find each other on a link.
//!
//! A node is an instance of `_ringdns._udp.local` (RFC 6763) under a random label. All that matters
//! to other nodes is in one TXT value, the beacon, which is opaque here.

use std::net::IpAddr;

use domain::base::rdata::UnknownRecordData;
use domain::base::{Message, Name, Rtype, ToName};

use crate::wire::{A, AAAA, CLASS_IN, PTR, SRV, TXT};

const SERVICE: &[u8] = b"\x08_ringdns\x04_udp\x05local\0";
const BEACON_KEY: &[u8] = b"b=";
/// The TTL of records that name a host (RFC 6762 section 10).
const TTL: u32 = 120;
/// The class bit that makes a record replace cached ones (RFC 6762 section 10.2).
const CACHE_FLUSH: u16 = 0x8000;
const HEADER_BYTES: u8 = 12;
/// How much of a section is read. Other software sends hundreds of records, but ours come first.
const MAX_ENTRIES_READ: usize = 16;

#[derive(Debug, PartialEq, Eq)]
pub enum Heard {
    /// Somebody is browsing for nodes.
    Question,
    Beacon(Vec<u8>),
}

/// An unsolicited response. `beacon` may have at most 253 bytes.
pub fn announcement(label: u64, addr: IpAddr, port: u16, beacon: &[u8]) -> Vec<u8> {
    let pointer = |offset: u8| [0xc0, offset];
    let label = format!("\x10{label:016x}").into_bytes();
    let (service, local) = (pointer(HEADER_BYTES), pointer(HEADER_BYTES + 14));
    let instance = pointer(HEADER_BYTES + SERVICE.len() as u8 + 10);
    let host = [&label[..], &local].concat();
    let text = [BEACON_KEY, beacon].concat();
    let (address_type, address) = match addr {
        IpAddr::V4(addr) => (A, addr.octets().to_vec()),
        IpAddr::V6(addr) => (AAAA, addr.octets().to_vec()),
    };
    let records: [(&[u8], _, _); 4] = [
        (SERVICE, PTR, [&label[..], &service].concat()),
        (&instance, TXT, [&[text.len() as u8], &text[..]].concat()),
        (
            &instance,
            SRV,
            [&[0; 4], &port.to_be_bytes()[..], &host].concat(),
        ),
        (&host, address_type, address),
    ];
    let mut message = vec![0, 0, 0x84, 0, 0, 0, 0, records.len() as u8, 0, 0, 0, 0];
    for (owner, rtype, rdata) in records {
        let class = CLASS_IN | if rtype == PTR { 0 } else { CACHE_FLUSH };
        message.extend(owner);
        message.extend([rtype.to_be_bytes(), class.to_be_bytes()].as_flattened());
        message.extend(TTL.to_be_bytes());
        message.extend((rdata.len() as u16).to_be_bytes());
        message.extend(rdata);
    }
    message
}

/// Reads a multicast DNS packet. `None` if it is not about ringdns.
pub fn read(packet: &[u8]) -> Option<Heard> {
    let service = Name::from_slice(SERVICE).ok()?;
    let message = Message::from_slice(packet).ok()?;
    if !message.header().qr() {
        let mut questions = message.question().take(MAX_ENTRIES_READ).flatten();
        let is_browsing = questions.any(|question| {
            matches!(question.qtype(), Rtype::PTR | Rtype::ANY) && question.qname().name_eq(service)
        });
        return is_browsing.then_some(Heard::Question);
    }
    let mut answers = message.answer().ok()?.take(MAX_ENTRIES_READ).flatten();
    let text = answers.find(|it| it.rtype() == Rtype::TXT && it.owner().ends_with(&service))?;
    let text = text.to_record::<UnknownRecordData<&[u8]>>().ok()??;
    let (length, strings) = text.data().data().split_first()?;
    let first = strings.get(..usize::from(*length))?;
    Some(Heard::Beacon(first.strip_prefix(BEACON_KEY)?.to_vec()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_beacon_is_read_back_and_a_damaged_packet_causes_no_panic() {
        let packet = announcement(7, "192.0.2.1".parse().unwrap(), 7653, &[9; 120]);
        assert_eq!(read(&packet), Some(Heard::Beacon(vec![9; 120])));
        for index in 0..packet.len() {
            read(&packet[..index]);
            for byte in [0, 0x0c, 0x3f, 0xc0, 0xff] {
                let mut damaged = packet.clone();
                damaged[index] = byte;
                read(&damaged);
            }
        }
    }

    #[test]
    fn only_questions_about_this_service_are_heard() {
        let ask =
            |name: &[u8]| read(&[b"\0\0\0\0\0\x01\0\0\0\0\0\0", name, b"\0\x0c\0\x01"].concat());
        assert_eq!(ask(&SERVICE.to_ascii_uppercase()), Some(Heard::Question));
        assert_eq!(ask(b"\x04_ipp\x04_tcp\x05local\0"), None);
    }
}
