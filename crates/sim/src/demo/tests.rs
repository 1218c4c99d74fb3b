use serde_json::{Value, json};

use super::*;

struct Page {
    demo: Demo,
    frame: Value,
    /// All that frames hand out only once.
    told: Vec<Value>,
}

impl Page {
    fn open(setup: Value, script: Value) -> Self {
        let (demo, frame, told) = (Demo::default(), Value::Null, Vec::new());
        let mut page = Self { demo, frame, told };
        page.send(json!({"setup": setup, "script": script}))
            .unwrap();
        page
    }

    fn send(&mut self, mut request: Value) -> Result<(), DemoError> {
        (request["run"], request["inspect"]) = (json!(1), json!(0));
        let frame = self.demo.respond(request.to_string().as_bytes())?;
        self.frame = serde_json::from_slice(&frame).unwrap();
        for list in ["log", "samples"] {
            self.told
                .extend_from_slice(self.frame[list].as_array().unwrap());
        }
        Ok(())
    }

    fn act(&mut self, action: Value) {
        self.send(json!({"action": action})).unwrap();
    }

    fn advance(&mut self, duration_ms: u64) {
        self.send(json!({"advance_ms": duration_ms})).unwrap();
    }

    fn settle(&mut self) {
        for _ in 0..120 {
            self.advance(1000);
            let mut partitions = self.frame["partitions"].as_array().unwrap().iter();
            if partitions.all(|part| part["unsettled_since_ms"].is_null()) {
                return;
            }
        }
        panic!("unsettled: {}", self.frame["partitions"]);
    }

    fn look_up(&mut self, node: usize, name: &str) -> Value {
        self.act(json!({"do": "lookup", "node": node, "name": name}));
        self.advance(5000);
        self.frame["query"]["answer"].clone()
    }

    fn transcript(&self) -> Vec<String> {
        let mut lines: Vec<_> = self.told.iter().map(Value::to_string).collect();
        lines.sort();
        lines
    }
}

fn set(node: usize, value: &str) -> Value {
    json!({"do": "set", "node": node, "name": "printer", "value": value})
}

#[test]
fn concurrent_writes_show_as_such_until_one_sees_both() {
    let mut page = Page::open(json!({"seed": 1, "nodes": 16}), json!([]));
    page.act(json!({"do": "split", "parts": 2, "scattered": false}));
    page.act(set(0, "10.0.0.1"));
    page.settle();
    assert_eq!(page.frame["labels"], Value::from([[0; 8], [8; 8]].concat()));
    assert_eq!(page.look_up(9, "printer")["code"], "NXDOMAIN");
    page.act(set(9, "10.0.0.2"));
    let states = |page: &Page| -> Value {
        let writes = page.frame["details"]["names"][0]["writes"]
            .as_array()
            .unwrap();
        writes.iter().map(|write| write["state"].clone()).collect()
    };
    assert_eq!(states(&page), json!(["held", "unseen"]));

    page.act(json!({"do": "heal"}));
    page.settle();
    assert_eq!(states(&page), json!(["held", "held"]));
    assert_eq!(
        page.frame["details"]["names"][0]["losers"],
        json!(["10.0.0.1"])
    );
    page.act(set(0, "10.0.0.3"));
    assert_eq!(states(&page), json!(["replaced", "replaced", "held"]));
    let last = &page.frame["details"]["names"][0]["writes"][2];
    assert_eq!(last["parents"], json!([0, 1]));
    assert_eq!(last["vector"], json!({"0": 2, "9": 1}));
}

/// The paper's own demonstration. The sides are too thin for their links to hold them together.
#[test]
fn a_hundred_nodes_split_at_random_into_five_form_five_rings() {
    let seeds = std::env::var("RINGDNS_TEST_SEEDS").map_or(3, |text| text.parse().unwrap());
    for (seed, replicas) in (1..=seeds).flat_map(|seed: u64| [(seed, 0), (seed, 3)]) {
        println!("seed {seed}, replicas {replicas}");
        let split = json!({"do": "split", "parts": 5, "scattered": true});
        let setup = json!({"seed": seed, "nodes": 100, "replicas": replicas});
        let mut page = Page::open(setup, json!([[2000, split]]));
        page.advance(2000);
        page.settle();
        let partitions = page.frame["partitions"].as_array().unwrap();
        let rings = partitions.iter().map(|part| &part["progress"]["ring"]);
        assert_eq!(Vec::from_iter(rings), [20; 5]);
        println!("settled by {} ms", page.frame["now_ms"]);
    }
}

#[test]
fn a_script_replays_its_run_however_the_time_is_cut() {
    for radio in [false, true] {
        let setup = json!({"seed": 7, "nodes": 24, "replicas": 3, "radio": radio});
        let mut first = Page::open(setup.clone(), json!([]));
        for action in [
            json!({"do": "loss", "percent": 10}),
            json!({"do": "split", "parts": 3, "scattered": true}),
            set(3, "text"),
            json!({"do": "kill", "nodes": [4]}),
            json!({"do": "lookup", "node": 5, "name": "printer"}),
            json!({"do": "merge", "sides": [0, 2]}),
            json!({"do": "revive", "nodes": [4]}),
        ] {
            first.advance(1937);
            first.advance(63 + 1000);
            first.act(action);
        }
        let mut second = Page::open(setup, first.frame["script"].clone());
        first.advance(4000);
        (0..5).for_each(|_| second.advance(5000));
        assert_eq!(first.transcript(), second.transcript());
        assert_eq!(first.frame["details"], second.frame["details"]);
    }
}

#[test]
fn a_sharded_name_is_found_by_hops_and_never_denied_from_the_wrong_side() {
    let mut page = Page::open(json!({"seed": 1, "nodes": 64, "replicas": 3}), json!([]));
    page.act(set(0, "10.0.0.1"));
    page.settle();
    page.look_up(0, "printer");
    let holders = page.frame["query"]["holders"].clone();
    let far = (holders[0].as_u64().unwrap() as usize + 31) % 63 + 1;
    let answer = page.look_up(far, "printer");
    assert_eq!(answer["values"], json!(["10.0.0.1"]));
    let last = &answer["path"].as_array().unwrap().last().unwrap()[0];
    assert!(holders.as_array().unwrap().contains(last));

    let mut cut_off = holders.as_array().unwrap().clone();
    cut_off.push(json!(0));
    page.act(json!({"do": "isolate", "nodes": cut_off}));
    page.settle();
    assert_eq!(page.look_up(far, "printer")["code"], "SERVFAIL");
}

#[test]
fn all_three_protocols_are_measured_on_the_same_write() {
    let mut page = Page::open(
        json!({"seed": 1, "nodes": 100}),
        json!([[240, set(0, "x")]]),
    );
    page.advance(3000);
    let samples = page.frame["samples"].as_array().unwrap();
    let (first, last) = (&samples[0], &samples[samples.len() - 1]);
    assert!((0..3).all(|rival| first["current"][rival].as_f64() < Some(1.0)));
    assert_eq!([&last["current"][0], &last["current"][2]], [1.0, 1.0]);
    assert!(last["current"][1].as_f64() < Some(1.0));
    assert_eq!([&last["messages"][1], &last["messages"][2]], [200, 300]);
}

#[test]
fn bad_requests_are_refused_and_change_nothing() {
    let mut page = Page::open(json!({"seed": 1, "nodes": 2}), json!([]));
    page.act(json!({"do": "kill", "nodes": [1]}));
    page.advance(0);
    let before = page.frame.clone();
    for action in [
        json!({"do": "split", "parts": 3, "scattered": true}),
        json!({"do": "isolate", "nodes": []}),
        json!({"do": "kill", "nodes": [0, 2]}),
        json!({"do": "merge", "sides": [0, 9]}),
        json!({"do": "loss", "percent": 101}),
        json!({"do": "range", "metres": 100}),
        json!({"do": "lookup", "node": 0, "name": "a.b"}),
        json!({"do": "lookup", "node": 0, "name": ""}),
        json!({"do": "remove", "node": 0, "name": "absent"}),
        set(1, "down"),
        set(0, &"x".repeat(300)),
    ] {
        assert!(page.send(json!({"action": action})).is_err(), "{action}");
    }
    for nodes in [0, 1, 1001] {
        assert!(
            page.send(json!({"setup": {"seed": 1, "nodes": nodes}}))
                .is_err()
        );
    }
    page.advance(0);
    assert_eq!(page.frame, before);
    page.act(json!({"do": "kill", "nodes": [0]}));
    page.advance(1000);
    assert_eq!(page.frame["partitions"], json!([]));
}

#[test]
fn the_run_that_was_used_longest_ago_makes_room() {
    let demo = Demo::default();
    let send = |request: Value| demo.respond(request.to_string().as_bytes()).map(drop);
    for run in 0..=MAX_RUNS {
        send(json!({"run": run, "setup": {"seed": 1, "nodes": 2}})).unwrap();
        send(json!({"run": 0})).unwrap();
    }
    assert_eq!(send(json!({"run": 1})), Err(DemoError::Forgotten));
}
