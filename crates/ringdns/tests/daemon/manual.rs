//! Shell completions and manual pages.

use std::fs;

use crate::support::{assert_mentions, ringdns, succeeds};

#[test]
fn completions_and_manual_pages_cover_commands_and_their_flags() {
    for shell in ["bash", "zsh", "fish"] {
        let script = succeeds(&mut ringdns(&["completions", shell]));
        assert_mentions(&script, &["doctor", "key-file"]);
    }
    assert_mentions(
        &succeeds(&mut ringdns(&["man"])),
        &[".TH ringdns 1", "serve"],
    );
    let folder = tempfile::tempdir().unwrap();
    succeeds(ringdns(&["man"]).arg(folder.path()));
    let page = fs::read_to_string(folder.path().join("ringdns-serve.1")).unwrap();
    assert_mentions(&page, &[r"\-\-key\-file"]);
}
