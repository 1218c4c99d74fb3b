//! Scenario files: those that ship, and those with mistakes.

use ringdns_sim::scenario::{BUILT_IN, Outcome, Scenario, ScenarioError};
use ringdns_sim::unwatched;

fn play(bytes: impl AsRef<[u8]>) -> Result<Outcome, ScenarioError> {
    Scenario::parse(bytes.as_ref())?.run(None, &unwatched)
}

#[test]
fn the_built_in_scenarios_pass() {
    for (name, text) in BUILT_IN {
        let outcome = play(text).unwrap();
        assert!(outcome.passed, "{name}: {:?}", outcome.steps.last());
    }
}

#[test]
fn a_file_saved_on_windows_plays_the_same() {
    let text = BUILT_IN[0].1;
    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let utf16: Vec<u8> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_eq!(play(windows), play(text));
    assert_eq!(play(utf16), play(text));
}

#[test]
fn churn_cuts_and_new_addresses_are_survived() {
    let text = r#"
        nodes = 12
        start = "join"
        step = [
          { do = "converge", within_seconds = 10 },
          { do = "add", node = 3, name = "a", type = "MX", values = ["1 x", "2 y"] },
          { do = "cut", from = 3, to = ["0-2", 4], one_way = true },
          { do = "links", loss = 0.1, duplication = 0.1, reordering = 0.1 },
          { do = "remove", node = 3, name = "a", type = "MX", values = ["1 x"] },
          { do = "readdress", nodes = 5 },
          { do = "churn", count = 20, seconds = 200 },
          { do = "heal" },
          { do = "converge", within_seconds = 60 },
          { do = "expect", name = "a", type = "MX", values = ["2 y"] },
        ]"#;
    let outcome = play(text).unwrap();
    assert!(outcome.passed, "{:?}", outcome.steps.last());
}

#[test]
fn an_unmet_expectation_stops_the_run_and_says_why() {
    let text = r#"nodes = 4
        step = [
          { do = "split", sides = [0] },
          { do = "set", node = 0, name = "a", type = "A", values = ["192.0.2.1"] },
          { do = "expect", name = "a", type = "A", values = ["192.0.2.1"], within_seconds = 9 },
          { do = "heal" },
        ]"#;
    let outcome = play(text).unwrap();
    let last = outcome.steps.last().unwrap();
    assert!(!outcome.passed);
    assert_eq!((last.line, last.took_seconds), (5, 9.0));
    let failure = last.failure.as_deref();
    assert_eq!(failure, Some("node 1 serves [] at a.mesh.internal."));
}

#[test]
fn a_mistake_is_named_with_its_line() {
    for (step, cause) in [
        ("do = 'explode'", "unknown variant `explode`"),
        ("do = 'heal'\nnodes = 1", "unknown field `nodes`"),
        ("do = 'crash'\nnodes = '2-9'", "there is no node 9"),
        ("do = 'crash'\nnodes = '3-1'", "\"3-1\" is neither"),
        ("do = 'split'\nsides = ['0-2', 2]", "node 2 is on two sides"),
        (
            "do = 'links'\nloss = 10",
            "loss must be from 0 to 1, not 10",
        ),
        ("do = 'links'\nlos = 0.1", "unknown field `los`"),
        ("do = 'links'\ndelay_ms = [5, 1]", "delay_ms must be from 5"),
        ("do = 'wait'\nseconds = nan", "seconds must be from 0"),
        ("do = 'join'\ncount = 999999999", "count must be from 0"),
        ("do = 'set'\nnode = 0\nname = 'a'", "`type` and `values`"),
        ("do = 'remove'\nnode = 7\nname = 'a'", "there is no node 7"),
    ] {
        let error = play(format!("nodes = 4\n\n[[step]]\n{step}")).unwrap_err();
        let error = error.to_string();
        assert!(error.contains("line 3") && error.contains(cause), "{error}");
    }
    let latin1 = play(b"# caf\xe9\nnodes = 1\ndescription = 'caf\xe9'").unwrap_err();
    assert!(latin1.to_string().contains("line 3 is not UTF-8"));
    assert!(play("nodes = 0").is_err());
    assert!(play("nodes = 2\nsteps = []").is_err());
}
