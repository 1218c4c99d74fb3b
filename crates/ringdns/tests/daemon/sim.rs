//! The `sim` commands, as scripts use them.

use serde_json::{Value, json};

use crate::support::{assert_mentions, exits_with, ringdns, succeeds};

fn sim(words: &str) -> std::process::Command {
    ringdns(&Vec::from_iter(["sim"].into_iter().chain(words.split(' '))))
}

fn result_of(words: &str) -> Value {
    serde_json::from_str(&succeeds(sim(words).arg("--json"))).unwrap()
}

#[test]
fn each_command_prints_its_fields_and_a_seed_repeats_them() {
    let spread = |seed| result_of(&format!("spread --nodes 64 --schedule paced --seed {seed}"));
    assert_eq!(spread(7), spread(7));
    assert_ne!(spread(7)["messages"], spread(8)["messages"]);
    assert_eq!(spread(7)["converged"], true);
    assert_eq!(result_of("spread --nodes 64 --model")["model"], true);
    let heal = result_of("heal --nodes 32 --partitions 3 --layout arcs --loss 0.1");
    assert_eq!(heal["converged"], true);
    assert_eq!(heal["lost_writes"], 0);
    assert_eq!(result_of("chaos --runs 2")["failures"], json!([]));
    assert_eq!(result_of("run one-cut")["passed"], true);
}

#[test]
fn wrong_usage_is_named() {
    for (code, words, phrase) in [
        (2, "spread --nodes 0", "--nodes"),
        (2, "spread --nodes 9 --loss 10", "from 0 to 1"),
        (2, "spread --nodes 99999999", "--model"),
        (2, "heal --nodes 3 --partitions 4", "--partitions"),
        (1, "run no-such-file.toml", "no-such-file.toml"),
    ] {
        assert_mentions(&exits_with(code, &mut sim(words)), &[phrase]);
    }
}
