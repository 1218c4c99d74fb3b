//! The fields of each record type. One table drives parsing, formatting and decompression.

use domain::base::Rtype;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Field {
    U8,
    U16,
    U32,
    /// A 32-bit number that may be written with units.
    Seconds,
    /// A date, or seconds since 1970 (RFC 4034 section 3.2).
    Timestamp,
    Type,
    /// A DNSSEC algorithm, by number or mnemonic.
    Algorithm,
    CertificateType,
    Ipv4,
    Ipv6,
    /// This many bytes as hex pairs between hyphens (RFC 7043).
    Eui(usize),
    /// Four groups of hex digits between colons (RFC 6742).
    Locator,
    Name,
    /// Up to 255 bytes after a length.
    String,
    /// A `String` of letters and digits (RFC 8659 section 4.1).
    Tag,
    /// Hex after a length, or `-`.
    Salt,
    /// Base32hex after a length.
    HashedName,
    /// An address, a name or nothing, as an earlier field says (RFC 4025 section 2.5).
    Gateway,
    // Each of the rest runs to the end of the data.
    Strings,
    OptionalString,
    /// Quoted bytes with no length before them.
    Text,
    Hex,
    Base64,
    OptionalBase64,
    TypeBitmap,
    Location,
    ServiceParameters,
    Prefixes,
}

/// Each field with the name that errors call it by.
pub(crate) type Layout = &'static [(Field, &'static str)];

/// The fields of a type. `None` if it has only the generic form of RFC 3597.
#[rustfmt::skip]
pub(crate) fn of(rtype: u16) -> Option<Layout> {
    use Field::*;
    Some(match Rtype::from_int(rtype) {
        Rtype::A => &[(Ipv4, "address")],
        Rtype::AAAA => &[(Ipv6, "address")],
        Rtype::NS | Rtype::CNAME | Rtype::PTR | Rtype::DNAME
        | Rtype::MD | Rtype::MF | Rtype::MB | Rtype::MG | Rtype::MR => &[(Name, "target")],
        Rtype::SOA => &[
            (Name, "primary server"), (Name, "mailbox"), (U32, "serial"), (Seconds, "refresh"),
            (Seconds, "retry"), (Seconds, "expire"), (Seconds, "minimum"),
        ],
        Rtype::HINFO => &[(String, "CPU"), (String, "system")],
        Rtype::MINFO => &[(Name, "mailbox"), (Name, "error mailbox")],
        Rtype::MX | Rtype::KX | Rtype::RT | Rtype::LP => &[(U16, "preference"), (Name, "host")],
        Rtype::TXT | Rtype::SPF => &[(Strings, "text")],
        Rtype::RP => &[(Name, "mailbox"), (Name, "TXT name")],
        Rtype::AFSDB => &[(U16, "subtype"), (Name, "host")],
        Rtype::X25 => &[(String, "address")],
        Rtype::ISDN => &[(String, "address"), (OptionalString, "subaddress")],
        Rtype::PX => &[(U16, "preference"), (Name, "MAP822"), (Name, "MAPX400")],
        Rtype::GPOS => &[(String, "longitude"), (String, "latitude"), (String, "altitude")],
        Rtype::LOC => &[(Location, "position")],
        Rtype::SRV => &[(U16, "priority"), (U16, "weight"), (U16, "port"), (Name, "target")],
        Rtype::NAPTR => &[
            (U16, "order"), (U16, "preference"), (String, "flags"), (String, "services"),
            (String, "regexp"), (Name, "replacement"),
        ],
        Rtype::CERT => &[
            (CertificateType, "type"), (U16, "key tag"), (Algorithm, "algorithm"),
            (Base64, "certificate"),
        ],
        Rtype::APL => &[(Prefixes, "prefix")],
        Rtype::DS | Rtype::CDS | Rtype::DLV => &[
            (U16, "key tag"), (Algorithm, "algorithm"), (U8, "digest type"), (Hex, "digest"),
        ],
        Rtype::SSHFP => &[(U8, "algorithm"), (U8, "fingerprint type"), (Hex, "fingerprint")],
        Rtype::IPSECKEY => &[
            (U8, "precedence"), (U8, "gateway type"), (U8, "algorithm"), (Gateway, "gateway"),
            (OptionalBase64, "key"),
        ],
        Rtype::RRSIG | Rtype::SIG => &[
            (Type, "type covered"), (Algorithm, "algorithm"), (U8, "labels"), (U32, "original TTL"),
            (Timestamp, "expiration"), (Timestamp, "inception"), (U16, "key tag"),
            (Name, "signer"), (Base64, "signature"),
        ],
        Rtype::NSEC => &[(Name, "next name"), (TypeBitmap, "types")],
        Rtype::DNSKEY | Rtype::CDNSKEY => &[
            (U16, "flags"), (U8, "protocol"), (Algorithm, "algorithm"), (Base64, "key"),
        ],
        Rtype::KEY => &[
            (U16, "flags"), (U8, "protocol"), (Algorithm, "algorithm"), (OptionalBase64, "key"),
        ],
        Rtype::DHCID | Rtype::OPENPGPKEY => &[(Base64, "data")],
        Rtype::NSEC3 => &[
            (U8, "algorithm"), (U8, "flags"), (U16, "iterations"), (Salt, "salt"),
            (HashedName, "next name"), (TypeBitmap, "types"),
        ],
        Rtype::NSEC3PARAM => &[(U8, "algorithm"), (U8, "flags"), (U16, "iterations"), (Salt, "salt")],
        Rtype::TLSA | Rtype::SMIMEA => &[
            (U8, "usage"), (U8, "selector"), (U8, "matching type"), (Hex, "data"),
        ],
        Rtype::CSYNC => &[(U32, "serial"), (U16, "flags"), (TypeBitmap, "types")],
        Rtype::ZONEMD => &[(U32, "serial"), (U8, "scheme"), (U8, "algorithm"), (Hex, "digest")],
        Rtype::SVCB | Rtype::HTTPS => &[
            (U16, "priority"), (Name, "target"), (ServiceParameters, "parameter"),
        ],
        Rtype::NID | Rtype::L64 => &[(U16, "preference"), (Locator, "value")],
        Rtype::L32 => &[(U16, "preference"), (Ipv4, "locator")],
        Rtype::EUI48 => &[(Eui(6), "address")],
        Rtype::EUI64 => &[(Eui(8), "address")],
        Rtype::URI => &[(U16, "priority"), (U16, "weight"), (Text, "target")],
        Rtype::CAA => &[(U8, "flags"), (Tag, "tag"), (Text, "value")],
        _ => return None,
    })
}

/// The digest inside `rdata`, and the length that its stated algorithm gives it.
pub(super) fn digest(rtype: u16, rdata: &[u8]) -> Option<(&[u8], usize)> {
    const DS_LIKE: [Rtype; 3] = [Rtype::DS, Rtype::CDS, Rtype::DLV];
    match (Rtype::from_int(rtype), rdata) {
        (rtype, [_, _, _, algorithm, digest @ ..]) if DS_LIKE.contains(&rtype) => match algorithm {
            1 => Some((digest, 20)),
            2 => Some((digest, 32)),
            4 => Some((digest, 48)),
            _ => None,
        },
        (Rtype::SSHFP, [_, 1, digest @ ..]) => Some((digest, 20)),
        (Rtype::SSHFP, [_, 2, digest @ ..]) => Some((digest, 32)),
        (Rtype::ZONEMD, [_, _, _, _, _, 1, digest @ ..]) => Some((digest, 48)),
        (Rtype::ZONEMD, [_, _, _, _, _, 2, digest @ ..]) => Some((digest, 64)),
        _ => None,
    }
}

/// The mnemonics of CERT's type field (RFC 4398 section 2.1).
pub(super) const CERTIFICATE_TYPES: &[(&str, u16)] = &[
    ("PKIX", 1),
    ("SPKI", 2),
    ("PGP", 3),
    ("IPKIX", 4),
    ("ISPKI", 5),
    ("IPGP", 6),
    ("ACPKIX", 7),
    ("IACPKIX", 8),
    ("URI", 253),
    ("OID", 254),
];
