//! Running `ringdns doctor`, and reading what it found.

use std::process::Command;

use ringdns_node::doctor::{Finding, Severity};

use super::eventually;

/// Also checks that the exit status and the cures go with the findings.
#[track_caller]
fn findings(doctor: &mut Command) -> Vec<Finding> {
    let output = doctor.output().unwrap();
    let findings: Vec<Finding> = serde_json::from_slice(&output.stdout)
        .unwrap_or_else(|error| panic!("{error}: {output:?}"));
    let has_problem = findings.iter().any(|it| it.severity == Severity::Problem);
    assert_eq!(output.status.code(), Some(has_problem.into()), "{output:?}");
    for finding in &findings {
        assert_eq!(finding.cure.is_none(), finding.severity == Severity::Ok);
    }
    findings
}

/// Waits until the problems are just those with these codes, and the findings have these phrases.
/// On a busy machine a reply may come too late for one run.
#[track_caller]
pub fn diagnoses(mut doctor: Command, codes: &[&str], phrases: &[&str]) {
    doctor.arg("--json");
    eventually(&format!("{codes:?} with {phrases:?}"), || {
        let findings = findings(&mut doctor);
        let problems = findings
            .iter()
            .filter(|it| it.severity == Severity::Problem);
        let text = format!("{findings:?}");
        let has_phrases = phrases.iter().all(|phrase| text.contains(phrase));
        let is_expected = has_phrases && problems.map(|it| &it.code).eq(codes);
        is_expected.then_some(()).ok_or(findings)
    });
}
