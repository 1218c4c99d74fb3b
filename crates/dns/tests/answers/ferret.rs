//! The cases of the Ferret data set (dns-groot/FerretDataset), on which BIND, NSD and Knot agree.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Write;
use std::path::PathBuf;

use ringdns_dns::{Snapshot, Transport};
use serde_json::Value;

use crate::support::{exchange, query, views};

/// Writes past the test runner's capture, so that a passing run shows it too.
fn report(line: &str) {
    let mut stderr = std::io::stderr();
    writeln!(stderr, "ferret: {line}").unwrap();
}

fn strings(list: &Value) -> Vec<&str> {
    let items = list.as_array().unwrap().iter();
    items.map(|item| item.as_str().unwrap()).collect()
}

/// Without class, quotes and SOA serial. A record that appears twice stays twice.
fn comparable(records: &[impl AsRef<str>]) -> Vec<String> {
    let normalise = |record: &str| {
        let mut words: Vec<_> = record.split(' ').filter(|word| *word != "IN").collect();
        if words[2] == "SOA" {
            words.remove(5);
        }
        words.join(" ").replace('"', "")
    };
    let mut records: Vec<_> = records.iter().map(|it| normalise(it.as_ref())).collect();
    records.sort();
    records
}

fn kind(case: &Value) -> &'static str {
    let answer = strings(&case["answer"]);
    let has = |rtype| answer.iter().any(|record| record.contains(rtype));
    match (case["rcode"].as_str().unwrap(), case["aa"] == true) {
        (_, false) => "referral",
        _ if has(" DNAME ") && has(" CNAME ") => "DNAME substitution",
        _ if has(" CNAME ") => "CNAME",
        ("NXDOMAIN", _) => "NXDOMAIN",
        _ if answer.is_empty() => "NODATA",
        _ => "answer",
    }
}

fn passes(case: &Value) -> bool {
    let snapshot = Snapshot::default().updated(views(&strings(&case["zone"]).join("\n")));
    let field = |key: &str| case[key].as_str().unwrap();
    let question = format!("{} {}", field("name"), field("type"));
    let response = exchange(&snapshot, &query(&question), Transport::Tcp);
    let aa = if case["aa"] == true { " aa" } else { "" };
    let agrees = |ours: &[String], theirs| comparable(ours) == comparable(&strings(theirs));
    let passes = response.status == format!("{}{aa}", field("rcode"))
        && agrees(&response.answer, &case["answer"])
        && case
            .get("authority")
            .is_none_or(|theirs| agrees(&response.authority, theirs));
    if !passes {
        println!(
            "{case}\n  got {} {:?} {:?}",
            response.status, response.answer, response.authority
        );
    }
    passes
}

#[test]
fn every_ferret_case_passes() {
    let beside_checkout = PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("../../../shared/ferret");
    let named = std::env::var_os("FERRET_DIR").map(PathBuf::from);
    if named.is_none() && !beside_checkout.exists() {
        return report("skipped; set FERRET_DIR to the folder that holds cases.jsonl");
    }
    let path = named.unwrap_or(beside_checkout).join("cases.jsonl");
    let mut by_kind = BTreeMap::<_, (usize, usize)>::new();
    let mut failed = BTreeSet::new();
    for line in std::fs::read_to_string(path).unwrap().lines() {
        let case: Value = serde_json::from_str(line).unwrap();
        let (passed, total) = by_kind.entry(kind(&case)).or_default();
        *total += 1;
        if passes(&case) {
            *passed += 1;
        } else {
            failed.insert(case["case"].as_u64().unwrap());
        }
    }
    for (kind, (passed, total)) in &by_kind {
        report(&format!("{kind}: {passed} of {total}"));
    }
    assert!(!by_kind.is_empty(), "the file holds no case");
    assert!(failed.is_empty(), "failed cases: {failed:?}");
}
