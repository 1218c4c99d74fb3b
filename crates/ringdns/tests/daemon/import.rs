//! `import` and `export`.

use serde_json::json;

use crate::support::{Node, assert_mentions, succeeds};

const EVERY_TYPE: &str = include_str!("../../../dns/testdata/every-type.zone");
const OFFICE: &str =
    "$ORIGIN office.test.\n$TTL 1h\n@ SOA ns admin 7 1d 1h 1w 60\n NS ns\nns A 192.0.2.1\n";

#[test]
fn a_files_soa_creates_its_zone_and_the_export_imports_to_the_same_records() {
    let (first, second) = (Node::started(), Node::started());
    let file = first.file("every-type.zone", EVERY_TYPE);
    assert_eq!(first.json(&["import", &file])["added"], 78);
    assert_eq!(first.resolve("dhcp-2.example.org.", "A"), ["192.0.2.102"]);

    let export = first.ok(&["export", "example.org"]);
    let exported = first.file("export.zone", &export);
    second.ok(&["import", &exported]);
    assert_eq!(second.ok(&["export", "example.org"]), export);

    let own_zone = first.file("own.zone", first.ok(&["export"]));
    let digest = first.status().digest;
    for again in [&file, &exported, &own_zone] {
        assert_mentions(
            &first.ok(&["import", again, "--replace"]),
            &["nothing to change"],
        );
    }
    assert_eq!(first.status().digest, digest);
}

#[test]
fn a_fault_anywhere_changes_nothing() {
    let node = Node::started();
    node.ok(&["set", "taken", "A", "192.0.2.1"]);
    let digest = node.status().digest;
    let good = node.file("good.zone", OFFICE);
    node.file("inner.zone", "fine A 192.0.2.2\nbad A 192.0.2\n");
    for (text, phrases) in [
        (
            "$INCLUDE inner.zone office.test.",
            &["inner.zone:2:", "'192.0.2'"][..],
        ),
        ("$INCLUDE /dev/zero", &["bad.zone:1:", "not a plain file"]),
        ("\na.elsewhere. TXT x", &["bad.zone:2:", "no served zone"]),
        (
            "taken.mesh.internal. CNAME a.",
            &["taken.mesh.internal.", "CNAME"],
        ),
    ] {
        let bad = node.file("bad.zone", text);
        assert_mentions(&node.fails(&["import", &good, &bad]), phrases);
        assert_mentions(&node.fails(&["import", &good, &bad, "--dry-run"]), phrases);
    }
    assert_mentions(
        &node.fails(&["import", &good, "absent"]),
        &["cannot read absent"],
    );
    assert_eq!(node.status().digest, digest);
}

#[test]
fn replace_empties_only_the_files_zone_and_a_dry_run_shows_it() {
    let node = Node::started();
    let file = node.file("office.zone", format!("{OFFICE}stray.mesh.internal. TXT x"));
    node.ok(&["import", &file]);
    node.ok(&["set", "extra.office.test", "A", "192.0.2.2"]);
    node.ok(&["set", "kept", "A", "192.0.2.3"]);
    assert_eq!(node.json(&["import", &file])["writes"], 0);

    let rehearsal = node.ok(&["import", &file, "--replace", "--dry-run"]);
    assert_mentions(
        &rehearsal,
        &["remove extra.office.test. A", "remove 1, at 1 name"],
    );
    assert_eq!(node.resolve("extra.office.test.", "A"), ["192.0.2.2"]);
    assert_eq!(node.json(&["import", &file, "--replace"])["removed"], 1);
    assert!(node.resolve("extra.office.test.", "A").is_empty());
    assert_eq!(node.resolve("kept", "A"), ["192.0.2.3"]);
}

#[test]
fn a_file_with_no_origin_goes_to_the_named_zone_or_the_first() {
    let node = Node::new()
        .with("--zone", "z.test")
        .and("--zone", "a.test")
        .running();
    let bare = node.file("db.office", OFFICE.split_once('\n').unwrap().1);
    assert_mentions(
        &node.fails(&["import", &bare, "--replace"]),
        &["needs --zone"],
    );
    node.ok(&["import", &bare, "--replace", "--zone", "office.test"]);
    assert_eq!(node.resolve("ns.office.test.", "A"), ["192.0.2.1"]);

    let fragment = node.file("fragment", "www A 192.0.2.2");
    let warning =
        format!("{fragment}:1: no $ORIGIN and no --zone, so names are relative to z.test.");
    assert_eq!(
        node.json(&["import", &fragment])["warnings"],
        json!([warning])
    );
    assert_eq!(node.resolve("www.z.test.", "A"), ["192.0.2.2"]);
    let not_a_zone = node.fails(&["import", &fragment, "--replace", "--zone", "lab.z.test"]);
    assert_mentions(&not_a_zone, &["cannot replace lab.z.test."]);
}

#[test]
fn a_hosts_file_comes_from_standard_input_or_over_the_api() {
    let node = Node::started();
    let hosts = node.file(
        "hosts",
        "127.0.0.1 localhost\r\n192.0.2.1 nas Bücher # shelf\r\n",
    );
    succeeds(
        node.cli(&["import", "-"])
            .stdin(std::fs::File::open(&hosts).unwrap()),
    );
    assert_eq!(node.resolve("xn--bcher-kva", "A"), ["192.0.2.1"]);
    assert_mentions(
        &node.fails(&["import", &hosts, "--format", "zone"]),
        &["hosts:1:"],
    );

    assert_eq!(
        node.http("POST", "/v1/import", "2001:db8::1 nas")
            .unwrap()
            .0,
        200
    );
    assert_eq!(node.resolve("nas", "AAAA"), ["2001:db8::1"]);
    let (code, body) = node
        .http("POST", "/v1/import", &format!("$INCLUDE {hosts}"))
        .unwrap();
    assert_eq!(code, 400, "the node reads no file for a client: {body}");
}

#[test]
fn a_long_import_says_what_it_is_doing() {
    let node = Node::started();
    let file = node.file("many.zone", "$GENERATE 1-5000 h$.mesh.internal. TXT x");
    let output = node.cli(&["import", &file]).output().unwrap();
    assert_eq!(output.stderr, b"writing 5000 records\n");
    assert_eq!(node.resolve("h5000", "TXT"), ["x"]);
}
