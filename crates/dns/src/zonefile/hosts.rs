//! Hosts files: an address, then its names.

use std::net::IpAddr;

use domain::base::Rtype;
use ringdns_core::{Name, Record};

use super::{Error, FALLBACK_TTL, Format, Loader, Position};
use crate::text::name::Scope;
use crate::text::{Result, TextError, from_text, shown};

/// Names to skip. Every system's hosts file has some, and they mean nothing on another machine.
const BOILERPLATE: [&str; 11] = [
    "localhost",
    "localhost4",
    "localhost6",
    "broadcasthost",
    "ip6-localhost",
    "ip6-loopback",
    "ip6-localnet",
    "ip6-mcastprefix",
    "ip6-allnodes",
    "ip6-allrouters",
    "ip6-allhosts",
];

/// Each line without its comment. LF, CRLF and a lone CR all end one.
fn lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split(|&byte| byte == b'\n')
        .flat_map(|line| {
            line.strip_suffix(b"\r")
                .unwrap_or(line)
                .split(|&byte| byte == b'\r')
        })
        .filter_map(|line| line.split(|&byte| byte == b'#').next())
}

fn words(line: &str) -> impl Iterator<Item = &str> {
    line.split(|c: char| c.is_whitespace() || c == '\u{feff}')
        .filter(|word| !word.is_empty())
}

/// Tells a hosts file from a zone file: it starts with something like an address. A reverse zone
/// may too, but there a class or PTR follows.
pub(super) fn detect(text: &[u8]) -> Format {
    for line in lines(text).map(String::from_utf8_lossy) {
        let mut words = words(&line);
        let Some(first) = words.next() else { continue };
        let like_ipv4 = first.split('.').count() == 4
            && first
                .bytes()
                .all(|byte| byte == b'.' || byte.is_ascii_digit());
        let like_ipv6 = !first.starts_with(';') && first.matches(':').count() > 1;
        let like_a_record =
            words.any(|word| ["IN", "PTR", "CNAME"].contains(&&*word.to_uppercase()));
        if (like_ipv4 || like_ipv6) && !like_a_record {
            return Format::Hosts;
        }
        break;
    }
    Format::Zone
}

pub(super) fn read(loader: &mut Loader, file: u32, text: &[u8]) -> std::result::Result<(), Error> {
    let origin = loader.default_origin();
    let zones = [&loader.served[..], std::slice::from_ref(&origin)].concat();
    for (text, line) in lines(text).zip(1..) {
        let position = Position { file, line };
        read_line(loader, position, text, &origin, &zones)
            .map_err(|cause| loader.error(position, cause))?;
    }
    Ok(())
}

fn read_line(
    loader: &mut Loader,
    position: Position,
    line: &[u8],
    origin: &Name,
    zones: &[Name],
) -> Result<()> {
    let line = str::from_utf8(line)
        .map_err(|_| TextError::is_not(line, "UTF-8: save the file as UTF-8"))?;
    let mut words = words(line).peekable();
    let Some(address) = words.next() else {
        return Ok(());
    };
    let (unscoped, interface) = address.split_once('%').unwrap_or((address, ""));
    let (rtype, rdata) = match from_text(unscoped.as_bytes(), "an IPv4 or IPv6 address")? {
        IpAddr::V4(address) => (Rtype::A, address.octets().to_vec()),
        IpAddr::V6(address) => (Rtype::AAAA, address.octets().to_vec()),
    };
    if words.peek().is_none() {
        return Err(TextError(format!("{unscoped} has no name after it")));
    }
    for host in words.filter(|host| !is_boilerplate(host)) {
        let shown = || shown(host.as_bytes());
        if !interface.is_empty() {
            loader.warn(
                position,
                format_args!("skipped {}: DNS cannot name an interface", shown()),
            );
            continue;
        }
        if host.contains(|c: char| c.is_ascii_punctuation() && !"-_.*".contains(c)) {
            return Err(TextError::is_not(host.as_bytes(), "a host name"));
        }
        let scope = Scope::typed(origin, zones);
        let name = scope.owner(host.as_bytes())?;
        if scope.origin_used() && host.contains('.') {
            loader.warn(
                position,
                format_args!("{} lies in no served zone, so it is {name}", shown()),
            );
        }
        let record = Record {
            name,
            rtype: rtype.to_int(),
            ttl: FALLBACK_TTL,
            rdata: rdata.clone(),
        };
        loader.push(record, position)?;
    }
    Ok(())
}

fn is_boilerplate(host: &str) -> bool {
    let (first, rest) = host.split_once('.').unwrap_or((host, ""));
    BOILERPLATE
        .iter()
        .any(|name| first.eq_ignore_ascii_case(name))
        && (rest.is_empty() || rest.starts_with("localdomain"))
}
