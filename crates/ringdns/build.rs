//! Has the linker put the code that every node runs side by side, in a release build for Linux.
//!
//! Linux maps code 64 KiB at a time, so a node would otherwise hold nearly all of the program in
//! memory. The list only affects layout: one that is out of date costs memory, and nothing else.

use std::path::Path;
use std::process::Command;
use std::{env, fs};

const HOT: &str = include_str!("layout/hot.txt");

fn main() -> std::io::Result<()> {
    println!("cargo::rerun-if-changed=layout/hot.txt");
    if variable("PROFILE") != "release" || variable("CARGO_CFG_TARGET_OS") != "linux" {
        return Ok(());
    }
    let out = variable("OUT_DIR");
    let pattern = |start| format!("*(.text.{start}* .text.unlikely.{start}*)\n");
    let patterns: String = HOT.lines().map(pattern).collect();
    let script = format!("SECTIONS {{ .text.hot : {{\n{patterns}}} }} INSERT BEFORE .text;\n");
    fs::write(format!("{out}/layout.ld"), script)?;
    let argument = format!("-T{out}/layout.ld");
    if can_link_with(&argument, Path::new(&out))? {
        println!("cargo::rustc-link-arg-bins={argument}");
    }
    Ok(())
}

/// Not every linker takes such a script: gold and mold do not.
fn can_link_with(argument: &str, out: &Path) -> std::io::Result<bool> {
    fs::write(out.join("trial.rs"), "fn main() {}")?;
    let mut rustc = Command::new(variable("RUSTC"));
    rustc.arg(out.join("trial.rs")).arg("--out-dir").arg(out);
    rustc.args(["--target", &variable("TARGET")]);
    rustc.arg(format!("-Clink-arg={argument}"));
    rustc.args(env::var("RUSTC_LINKER").map(|linker| format!("-Clinker={linker}")));
    rustc.args(variable("CARGO_ENCODED_RUSTFLAGS").split_terminator('\x1f'));
    Ok(rustc.output().is_ok_and(|output| output.status.success()))
}

fn variable(name: &str) -> String {
    env::var(name).unwrap_or_default()
}
