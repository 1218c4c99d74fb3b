//! Shows that the scan finds each kind of violation, and passes what is allowed.

use crate::scan::Violation::{
    self, ImplNode, LaterLayer, NamesNode, ThroughRoot, Unlisted, Unsafe,
};
use crate::scan::{Rules, violations};

const RULES: Rules = Rules {
    layers: &["low", "mid", "high", "node", "compat"],
    router: Some("node"),
    unsafe_layer: Some("low"),
};

#[track_caller]
fn assert_finds(file: &str, source: &str, expected: &[Violation]) {
    let found = violations(&RULES, file, source).into_iter();
    let found: Vec<_> = found.map(|(_, violation)| violation).collect();
    assert_eq!(found, expected, "{file}: {source}");
}

#[test]
fn a_layer_may_use_itself_and_those_before_it() {
    let source = r#"
        //! See [`crate::high::Thing`] and [`Node`](crate::Node).
        use crate::{low::{self, A, high::B}, mid::C};
        use super::{high, D};
        use super::super::low::E;
        pub(crate) fn f(&self) -> &str { self.g(); "crate::high, unsafe" } // crate::high
        pub(super) struct F(pub(in crate::mid) u8);
        mod tests { use super::super::*; }
    "#;
    assert_finds("mid/part.rs", source, &[]);
    assert_finds("lib.rs", "mod high; pub use crate::high::A;", &[]);
}

#[test]
fn a_later_layer_is_found_however_the_path_is_written() {
    for (file, source) in [
        ("mid.rs", "use crate::high::A;"),
        ("mid.rs", "use crate::high as other;"),
        ("mid.rs", "use crate::{low::{A, B}, high::{C, D}};"),
        ("mid.rs", "use {std::fmt, crate::{{high::*}}};"),
        ("mid.rs", "fn f(a:crate::high::A) {}"),
        ("mid.rs", "fn f() { assert!(crate::high::g()); }"),
        ("mid.rs", "macro_rules! m { () => { $crate::high::g() } }"),
        ("mid.rs", "use super::high::A;"),
        ("mid.rs", "use self::super::high::A;"),
        ("mid/mod.rs", "use super::{high::A, low::B};"),
        ("mid/a/b.rs", "use super::super::super::high::A;"),
        ("mid/a.rs", "use super::{super::high::A};"),
        ("mid.rs", "mod tests { use super::super::high::A; }"),
        ("lib.rs", "mod mid { use super::high::A; }"),
    ] {
        assert_finds(file, source, &[LaterLayer("high".into())]);
    }
}

#[test]
fn a_way_through_the_root_is_found() {
    for (source, item) in [
        ("use crate::Thing;", "Thing"),
        ("use crate::{low::A, Thing};", "Thing"),
        ("fn f() { super::helper() }", "helper"),
        ("use super::*;", "*"),
        ("use crate as root;", "crate"),
        ("use crate::{self as root};", "self"),
    ] {
        assert_finds("high.rs", source, &[ThroughRoot(item.into())]);
    }
}

#[test]
fn an_unlisted_top_module_is_found() {
    for (file, source) in [
        ("extra.rs", ""),
        ("extra/part.rs", ""),
        ("lib.rs", "pub mod extra;"),
        ("lib.rs", "mod extra {}"),
    ] {
        assert_finds(file, source, &[Unlisted("extra".into())]);
    }
}

#[test]
fn node_is_implemented_in_one_file() {
    assert_finds("node.rs", "impl Node {}", &[]);
    assert_finds("node/mod.rs", "impl Node {}", &[]);
    assert_finds("node/timers.rs", "fn f() -> impl Fn() -> Node {}", &[]);
    for (file, source) in [
        ("node/timers.rs", "struct A; impl super::Node {}"),
        ("node/timers.rs", "#[cfg(test)] impl Clone for Node {}"),
        ("compat.rs", "impl crate::node::Node {}"),
        ("lib.rs", "fn f() {} impl Node {}"),
    ] {
        assert_finds(file, source, &[ImplNode]);
    }
}

#[test]
fn no_component_names_node() {
    assert_finds("high.rs", "fn f(node: &mut Node) {}", &[NamesNode]);
    assert_finds("high.rs", "enum Host { Real(Node) }", &[NamesNode]);
    let variant = "enum Owned { Node } const A: Owned = Owned::Node; struct NodeId;";
    assert_finds("high.rs", variant, &[]);
    assert_finds("compat.rs", "type Old = Node;", &[]);
}

#[test]
fn unsafe_code_is_found_outside_its_layer() {
    assert_finds("low/socket.rs", "fn f() { unsafe { g() } }", &[]);
    assert_finds("mid.rs", "fn f() { unsafe { g() } }", &[Unsafe]);
    assert_finds("lib.rs", "unsafe impl Send for A {}", &[Unsafe]);
}

#[test]
fn a_violation_has_its_line() {
    let found = violations(
        &RULES,
        "low.rs",
        "use crate::{\n    low::A,\n    mid::B,\n};",
    );
    assert_eq!(found, [(3, LaterLayer("mid".into()))]);
}
