use ringdns_agent::{Check, Instance, RegistryError, Reply, Selector, WriteError};
use ringdns_core::{Change, Edit, Record};

use crate::driver::{A, Driver, name};

fn check() -> Check {
    Check {
        target: "tcp:localhost:80".into(),
        interval_ms: 1000,
        timeout_ms: 1000,
    }
}

fn register(node: &mut Driver, check: Option<Check>) {
    let instance = Instance {
        record: Record {
            name: name("web"),
            rtype: A,
            ttl: 5,
            rdata: vec![192, 0, 2, 1],
        },
        spelled_name: name("web").as_wire().to_vec(),
        check,
        health: None,
        is_from_config: false,
    };
    node.agent.register(node.now_ms, instance).unwrap();
}

fn deregister(node: &mut Driver) {
    let (name, rtype, rdata) = (name("web"), None, None);
    let which = Selector { name, rtype, rdata };
    node.agent.deregister(node.now_ms, which).unwrap();
}

#[test]
fn a_restart_with_nothing_changed_writes_nothing() {
    let mut node = Driver::start(Driver::new().disk);
    node.run_for(60_000);
    assert!(node.serves("one.node"));
    assert_eq!(node.syncs, 0);
}

#[test]
fn a_node_record_that_somebody_removes_comes_back() {
    let mut node = Driver::new();
    node.submit(vec![Change {
        name: name("one.node"),
        edits: vec![Edit::RemoveAll],
    }]);
    node.settle();
    assert!(!node.serves("one.node"));
    node.run_for(100);
    assert!(node.serves("one.node"));
}

#[test]
fn a_registration_is_answered_after_its_first_check_and_then_follows_it() {
    let mut node = Driver::new();
    register(&mut node, Some(check()));
    node.run_for(500);
    assert_eq!(node.checks, [check()].into());
    assert!(node.replies.is_empty() && !node.serves("web"));

    node.agent.handle_health(node.now_ms, &check(), &Ok(()));
    node.settle();
    assert!(matches!(&node.replies[..], [Reply::Registry(Ok(it))] if it[0].health == Some(Ok(()))));
    assert!(node.serves("web"));

    (node.agent).handle_health(node.now_ms, &check(), &Err("refused".into()));
    node.run_for(100);
    assert!(!node.serves("web"));
}

#[test]
fn a_registration_that_is_removed_before_its_first_check_is_still_answered() {
    let mut node = Driver::new();
    register(&mut node, Some(check()));
    deregister(&mut node);
    node.settle();
    assert_eq!((node.replies.len(), node.checks.len()), (2, 0));
}

#[test]
fn an_edit_that_cannot_be_saved_changes_nothing() {
    let mut node = Driver::new();
    register(&mut node, None);
    node.settle();
    node.is_disk_full = true;
    deregister(&mut node);
    node.run_for(1000);
    let refusal = RegistryError::Write(WriteError::Storage("the disk is full".into()));
    assert!(matches!(&node.replies[1], Reply::Registry(Err(error)) if *error == refusal));
    assert!(node.serves("web") && node.view.status.registry.instances.len() == 1);
}
