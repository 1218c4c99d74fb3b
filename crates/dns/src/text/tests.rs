use proptest::prelude::*;

use super::*;

fn name(text: &str) -> Name {
    Name::from_dotted(text).unwrap()
}

fn zones() -> [Name; 2] {
    [name("mesh.internal"), name("example.org")]
}

fn typed(rtype: &str, text: &str) -> Result<String> {
    let rtype = parse_type(rtype)?;
    parse_typed_rdata(rtype, text, &zones()).map(|rdata| format_rdata(rtype, &rdata))
}

#[test]
fn typed_names_are_relative_only_outside_served_zones() {
    for (text, expected) in [
        ("www", "www.mesh.internal."),
        ("@", "mesh.internal."),
        ("WWW.Example.org", "www.example.org."),
        ("example.com", "example.com.mesh.internal."),
        ("example.com.", "example.com."),
        ("a\\.", "a\\..mesh.internal."),
        ("Bücher", "xn--bcher-kva.mesh.internal."),
        (
            "*._tcp.bücher。example.org",
            "*._tcp.xn--bcher-kva.example.org.",
        ),
        ("é\\032b", "\\195\\169\\032b.mesh.internal."),
    ] {
        assert_eq!(
            parse_typed_name(text, &zones()).unwrap().to_string(),
            expected
        );
    }
}

#[test]
fn bad_names_are_quoted_with_their_cause() {
    let (long_label, long_name) = ("a".repeat(64), "a.".repeat(122) + "a");
    for (text, cause) in [
        ("a..b", "may not be empty"),
        (".a", "may not be empty"),
        ("two words", "\\032"),
        ("a\\256", "bad escape"),
        ("a\\", "bad escape"),
        ("xn--é", "punycode"),
        (&long_label, "at most 63"),
        (&long_name, "at most 255"),
    ] {
        let error = parse_typed_name(text, &zones()).unwrap_err().to_string();
        assert!(error.contains(text) && error.contains(cause), "{error}");
    }
}

#[test]
fn names_in_values_keep_their_case_and_follow_the_typed_rule() {
    assert_eq!(typed("mx", "10 Mail").unwrap(), "10 Mail.mesh.internal.");
    assert_eq!(typed("CNAME", "A.example.org").unwrap(), "A.example.org.");
    assert_eq!(typed("NS", "bücher.de.").unwrap(), "xn--bcher-kva.de.");
}

#[test]
fn a_long_text_is_cut_into_strings() {
    let expected = format!("\"{}\" \"{}\"", "k".repeat(255), "k".repeat(45));
    assert_eq!(typed("TXT", &"k".repeat(300)).unwrap(), expected);
}

#[test]
fn bad_values_name_the_field_and_the_word() {
    let huge = "k".repeat(65_400);
    for (rtype, text, expected) in [
        ("A", "10.0.0.256", "A address: '10.0.0.256' is not an IPv4"),
        ("A", "10.0.0.1 10.0.0.2", "'10.0.0.2' is one word too many"),
        ("A", "10.0.0.1\n10.0.0.2", "several lines"),
        ("A", "", "A address: it is missing"),
        ("A", "\\# 3 010203", "not valid A data"),
        ("A", "\\# 4 0102", "4 bytes are stated, but 2 follow"),
        ("MX", "mail", "MX preference: 'mail' is not a number"),
        (
            "SRV",
            "0 0 65536 a",
            "SRV port: '65536' is not a number from 0 to 65535",
        ),
        ("TXT", "v=DKIM1; k=rsa", "double quotes"),
        ("TXT", "\"open", "not closed"),
        ("TXT", "“a b”", "curly quote"),
        ("TXT", &huge, "over 65535 bytes"),
        ("SSHFP", "1 2 abcd", "32 bytes, not 2"),
        ("LOC", "91 N 0 E 0", "over 90 degrees"),
        ("HTTPS", "1 . port=1 port=2", "given twice"),
        ("HTTPS", "1 . alpn", "alpn cannot have this value"),
        ("HTTPS", "1 . mandatory=port", "mandatory lists port"),
        ("TYPE999", "1", "RFC 3597"),
        ("AXFR", "\\# 0", "cannot hold records of type AXFR"),
        ("AAA", "::1", "'AAA' is not a record type"),
        ("A", "\u{1b}[2J", "'\\u{1b}[2J'"),
    ] {
        let error = typed(rtype, text).unwrap_err().to_string();
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn ttls_take_units_and_have_a_limit() {
    assert_eq!(parse_ttl("1W2d3h4m5s"), Ok(788_645));
    assert_eq!(parse_ttl("2147483647"), Ok(MAX_TTL));
    for bad in ["", "h", "1x", "-1", "+1", "1.5h", "2147483648", "9999w"] {
        assert!(parse_ttl(bad).is_err(), "{bad}");
    }
}

#[test]
fn every_type_name_reads_back() {
    for rtype in (0..300).chain(32_760..32_780).chain([u16::MAX]) {
        assert_eq!(parse_type(&type_name(rtype).to_lowercase()), Ok(rtype));
    }
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(3000))]

    /// Damage to real data reaches far deeper into each format than random bytes do.
    #[test]
    fn any_stored_bytes_round_trip(
        record in prop::sample::select(crate::zonefile::tests::every_type()),
        edits in prop::collection::vec((any::<prop::sample::Index>(), any::<u8>(), 0..4), 0..3),
    ) {
        let mut rdata = record.rdata;
        for (index, byte, edit) in edits {
            let at = index.index(rdata.len() + 1);
            match edit {
                0 => rdata.truncate(at),
                1 => rdata.insert(at, byte),
                _ => rdata.iter_mut().skip(at).take(1).for_each(|old| *old = byte),
            }
        }
        let text = format_rdata(record.rtype, &rdata);
        prop_assert!(text.bytes().all(|byte| (b' '..=b'~').contains(&byte)), "{}", text);
        prop_assert_eq!(parse_rdata(record.rtype, &text, &name("origin")), Ok(rdata));
    }
}
