use data_encoding::HEXLOWER;
use proptest::prelude::*;

use super::*;

const EVERY_TYPE: &str = include_str!("../../testdata/every-type.zone");

pub(crate) fn every_type() -> Vec<Record> {
    parse("every-type.zone", EVERY_TYPE.as_bytes(), &Name::root()).unwrap()
}

/// Imports the first of `files` into a node that serves `z.`; the rest may be included.
fn load(files: &[(&str, &[u8])]) -> Result<Loaded, Error> {
    let mut include = |_: &Path, wanted: &Path| {
        let found = files.iter().find(|(path, _)| Path::new(path) == wanted);
        let (path, bytes) = found.ok_or(io::ErrorKind::NotFound)?;
        Ok((path.into(), bytes.to_vec()))
    };
    let mut loader = Loader::new(None, vec![Name::from_dotted("z").unwrap()]);
    loader.read(files[0].0.as_ref(), files[0].1, None, &mut include)?;
    loader.finish()
}

fn lines(loaded: Loaded) -> Vec<String> {
    let text = export(loaded.records)
        .replace("\tIN\t", " ")
        .replace('\t', " ");
    text.lines().map(String::from).collect()
}

fn imported(text: impl AsRef<[u8]>) -> Vec<String> {
    lines(load(&[("f", text.as_ref())]).unwrap())
}

#[test]
fn every_type_gives_the_bytes_that_bind_gives() {
    let hex_line = |record: Record| {
        let (name, rdata) = (
            HEXLOWER.encode(record.name.as_wire()),
            HEXLOWER.encode(&record.rdata),
        );
        format!("{name} {} {} {rdata}", record.rtype, record.ttl)
            .trim_end()
            .to_owned()
    };
    let mut ours: Vec<_> = every_type().into_iter().map(hex_line).collect();
    ours.sort();
    let binds: Vec<_> = include_str!("../../testdata/every-type.wire")
        .lines()
        .collect();
    for (ours, binds) in ours.iter().zip(&binds) {
        assert_eq!(ours, binds);
    }
    assert_eq!(ours.len(), binds.len());
}

#[test]
fn export_then_import_is_the_identity() {
    let first = load(&[("f", EVERY_TYPE.as_bytes())]).unwrap().records;
    let text = export(first.clone());
    assert!(text.starts_with("example.org.\t3600\tIN\tSOA\tns1.example.org. Host\\.Master."));
    assert_eq!(
        text.matches("\\#").count(),
        2,
        "only unknown types are generic"
    );
    assert_eq!(load(&[("f", text.as_bytes())]).unwrap().records, first);
}

#[test]
fn export_is_in_canonical_order() {
    let owners = [
        "@",
        "\\000",
        "b.\\000",
        "\\000\\000",
        "\\001",
        "\\002",
        "a",
        "z.a",
        "a-",
        "b",
    ];
    let text: String = owners
        .iter()
        .rev()
        .map(|owner| format!("{owner} TXT x\n"))
        .collect();
    let exported = export(load(&[("f", text.as_bytes())]).unwrap().records);
    let records = parse("f", exported.as_bytes(), &Name::root()).unwrap();
    assert_eq!(records.len(), owners.len());
    assert!(records.is_sorted_by(|a, b| a.name.canonical_cmp(&b.name).is_lt()));
}

#[test]
fn files_as_people_save_them_give_the_same_records() {
    for clean in [EVERY_TYPE, "# Café\n192.0.2.1 a b\n2001:db8::1 bücher\n"] {
        let marked = format!("\u{feff}{clean}");
        let comment: &[u8] = if clean.starts_with('#') {
            b"# caf\xe9\n"
        } else {
            b"; caf\xe9\n"
        };
        for saved in [
            marked.clone().into_bytes(),
            marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            clean.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            marked
                .chars()
                .flat_map(|c| u32::from(c).to_le_bytes())
                .collect(),
            clean.replace('\n', "\r\n").into(),
            clean.replace('\n', "\r").into(),
            clean.replace('\t', "\u{a0}").into(),
            clean.trim_end().into(),
            format!("{clean}{marked}\x1a").into(),
            [comment, clean.as_bytes()].concat(),
        ] {
            assert_eq!(imported(saved), imported(clean));
        }
    }
}

#[test]
fn an_omitted_ttl_is_found_as_bind_finds_it() {
    let ttls = |text: &str| -> Vec<u32> {
        let records = parse("f", text.as_bytes(), &Name::root()).unwrap();
        records.iter().map(|record| record.ttl).collect()
    };
    assert_eq!(ttls("a TXT x\nb 5 TXT x\nc TXT x"), [300, 5, 5]);
    assert_eq!(ttls("$TTL 7\nb 5 TXT x\nc TXT x"), [5, 7]);
    assert_eq!(ttls("@ SOA a b 1 2 3 4 9\nb 5 TXT x\nc TXT x"), [9, 5, 9]);
}

#[test]
fn an_rrset_takes_its_first_ttl_and_one_copy_of_each_value() {
    let loaded = load(&[("f", b"a.z. 60 NS B.z.\na.z. 5 NS a.z.\na.z. 60 NS b.z.")]).unwrap();
    assert_eq!(
        loaded.warnings[0].to_string(),
        "f:2: TTL 5 becomes 60, like the first NS of a.z."
    );
    assert_eq!(lines(loaded), ["a.z. 60 NS B.z.", "a.z. 60 NS a.z."]);
}

#[test]
fn the_output_of_dig_axfr_is_a_zone_file() {
    let text = "\n; <<>> DiG 9.18 <<>> axfr e.\n;; global options: +cmd\n\
        e.\t60\tIN\tSOA\tn.e. h.e. 7 1 1 1 1\nn.e.\t60\tIN\tA\t192.0.2.1\n\
        e.\t60\tIN\tSOA\tn.e. h.e. 7 1 1 1 1\n\
        key.\t0\tANY\tTSIG\thmac-sha256. 1700000000 300 32 AQID 1 NOERROR 0\n;; XFR size: 3 records\n";
    assert_eq!(
        imported(text),
        ["e. 60 SOA n.e. h.e. 7 1 1 1 1", "n.e. 60 A 192.0.2.1"]
    );
}

#[test]
fn an_absolute_soa_sets_the_origin_and_a_guess_is_reported() {
    let stated = load(&[("f", b"e. 60 SOA n h 7 1 1 1 1\nw [AGE:3636304] A 192.0.2.1")]).unwrap();
    assert!(!stated.zone_guessed && stated.warnings.is_empty());
    assert_eq!(lines(stated)[1], "w.e. 60 A 192.0.2.1");
    let guessed = load(&[("f", b"w A 192.0.2.1")]).unwrap();
    assert!(guessed.zone_guessed && guessed.warnings[0].cause.ends_with("relative to z."));
}

#[test]
fn an_include_has_its_own_origin_and_its_own_errors() {
    let main = (
        "main",
        &b"a TXT 1\n$include \"in ner\" sub\n TXT 2\nb TXT 3"[..],
    );
    let loaded = load(&[main, ("in ner", b"c TXT 4\n$ORIGIN x\nd TXT 5")]).unwrap();
    let expected = [
        "a.z. 300 TXT \"1\"",
        "a.z. 300 TXT \"2\"",
        "b.z. 300 TXT \"3\"",
        "c.sub.z. 300 TXT \"4\"",
        "d.x.sub.z. 300 TXT \"5\"",
    ];
    assert_eq!(lines(loaded), expected);
    let error = load(&[main, ("in ner", b"\nc A x")]).unwrap_err();
    assert_eq!(
        error.to_string(),
        "in ner:2: A address: 'x' is not an IPv4 address"
    );
}

#[test]
fn includes_are_bounded_in_depth_and_in_number() {
    for (levels, fan_out) in [(20, 1), (8, 10)] {
        let text = |level: usize| match level + 1 {
            next if next < levels => format!("$INCLUDE {next}\n").repeat(fan_out),
            _ => "a TXT x".into(),
        };
        let owned: Vec<_> = (0..levels)
            .map(|level| (level.to_string(), text(level)))
            .collect();
        let files: Vec<_> = owned
            .iter()
            .map(|(path, text)| (&path[..], text.as_bytes()))
            .collect();
        assert!(
            load(&files)
                .unwrap_err()
                .cause
                .contains("16 deep and read 10000 files")
        );
    }
}

#[test]
fn hosts_files_give_addresses_and_skip_the_boilerplate() {
    let text = "127.0.0.1 localhost localhost.localdomain\nfe80::1%lo0 localhost\nff02::1 ip6-allnodes\n\
        10.0.0.1\tns ns.z mx # router\n 2001:db8::1 Nas.lan\n";
    let expected = [
        "nas.lan.z. 300 AAAA 2001:db8::1",
        "mx.z. 300 A 10.0.0.1",
        "ns.z. 300 A 10.0.0.1",
    ];
    assert_eq!(imported(text), expected);
    assert_eq!(imported("1.2.0.192 PTR a."), ["1.2.0.192.z. 300 PTR a."]);
}

#[test]
fn errors_give_file_line_and_cause() {
    let cases: &[(&[u8], &str)] = &[
        (
            b"a A 192.0.2.1\r\n\r\nb A 192.0.2\r\n",
            "f:3: A address: '192.0.2' is not",
        ),
        (b"@ SOA a b (\n1\nsoon\n3 4 5 )", "f:3: SOA refresh: 'soon'"),
        (
            b"\n@ SOA a b ( 1\n2 3 4 5\nb TXT x\n",
            "f:2: this '(' is never closed",
        ),
        (b"a TXT x )", "f:1: this ')'"),
        (b"a TXT \"x\nb TXT y\"", "f:1: a '\"' is not closed"),
        (
            b"a TXT \"caf\xe9\"",
            "f:1: 'caf\u{fffd}' is not UTF-8: save the file as UTF-8, or write the byte as \\233",
        ),
        (b"a TXT x\n\0\0\0", "f:2: a NUL byte"),
        (b" A 192.0.2.1", "f:1: the first record needs an owner"),
        (
            b"a TXT x\n www A 192.0.2.1",
            "f:2: 'www' is not a record type (a line that starts",
        ),
        (b"a CH TXT x", "f:1: 'CH' is not class IN"),
        (b"a 1x TXT x", "f:1: '1x' is not a TTL"),
        (b"a 60 IN", "f:1: the record has no type"),
        (
            b"# note\na TXT x",
            "f:1: a comment in a zone file starts with ';'",
        ),
        (b"$DATE 1", "f:1: '$DATE' is not $ORIGIN"),
        (b"$INCLUDE gone", "f:1: cannot include 'gone'"),
        (b"$INCLUDE f", "f:1: $INCLUDE loop"),
        (
            b"$GENERATE 0-4294967295 h$ TXT x",
            "f:1: $GENERATE may make at most 1048576",
        ),
        (
            b"$GENERATE 9-1 h$ TXT x",
            "f:1: '9-1' is not a rising range",
        ),
        (b"$GENERATE 1-2 h${-5} TXT x", "f:1: '${-5}' is not"),
        (
            b"\n$GENERATE 255-256 h$ A 10.0.0.$",
            "f:2: A address: '10.0.0.256'",
        ),
        (b"a TXT x\nb.e. TXT x", "f:2: b.e. lies in no served zone"),
        (
            b"a TXT x\na CNAME b",
            "f:2: a.z. cannot have this CNAME beside the TXT at f:1",
        ),
        (
            b"a CNAME c\na CNAME b",
            "f:2: a.z. cannot have this CNAME beside the CNAME at f:1",
        ),
        (b"; Transfer failed.\n", "f: it holds no records"),
        (b"\xff\xfea\0b", "f: it starts as UTF-16"),
        (
            b"10.0.0.1 a\r\n10.0.0.256 b",
            "f:2: '10.0.0.256' is not an IPv4 or IPv6",
        ),
        (b"10.0.0.1 a\n10.0.0.2", "f:2: 10.0.0.2 has no name"),
        (b"10.0.0.1 a,b", "f:1: 'a,b' is not a host name"),
    ];
    for (text, expected) in cases {
        let error = load(&[("f", text)]).unwrap_err().to_string();
        assert!(error.starts_with(expected), "{error}");
    }
}

proptest! {
    #[test]
    fn a_damaged_file_is_refused_or_round_trips(
        at in 0..EVERY_TYPE.len(),
        cut in 0..4_usize,
        inserted in "[ \t\n\"();$\\\\.=,{}#0-9a-z-]{0,3}",
    ) {
        let bytes = EVERY_TYPE.as_bytes();
        let damaged = [&bytes[..at], inserted.as_bytes(), &bytes[bytes.len().min(at + cut)..]].concat();
        if let Ok(loaded) = load(&[("f", &damaged)]) {
            let text = export(loaded.records.clone());
            prop_assert_eq!(load(&[("f", text.as_bytes())]).unwrap().records, loaded.records);
        }
    }
}

#[test]
fn an_owner_that_starts_with_any_byte_survives_an_export() {
    for byte in 0..=u8::MAX {
        for label in [&[byte][..], &[byte, byte]] {
            let records = vec![Record {
                name: Name::from_labels([label, b"z"]).unwrap(),
                rtype: 1,
                ttl: 60,
                rdata: vec![192, 0, 2, 1],
            }];
            let text = export(records.clone());
            let again = parse("f", text.as_bytes(), &Name::root());
            assert_eq!(again.ok(), Some(records), "{text}");
        }
    }
}
