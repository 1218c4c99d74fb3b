//! The lookup before a write: finding what the ring holds of names that this node does not.
//!
//! A write replaces only what it has seen, so a sharded node first asks each name's holders.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::fmt::Display;

use ringdns_core::{Coverage, Lookup, Name, Replica, Write};

/// The most names that surveys look up at once. It leaves most of the core's limit to queries.
const MAX_LOOKUPS: usize = 64;
/// How many names one step looks at, so that a large import holds up no packet.
const NAMES_A_STEP: usize = 256;
/// Pauses before a failed lookup is retried. While a token range moves, no holder covers it.
const RETRY_PAUSES_MS: [u64; 2] = [300, 700];
/// A lookup that took this long to fail met a slow network, and is not worth another wait.
const SLOW_LOOKUP_MS: u64 = 10_000;
/// With more failed names than this, the cause is taken to be lasting, and none is retried.
const MAX_RETRIED_NAMES: usize = 1024;
/// Surveys of up to this many names end in the order that they started, if they share a name. A
/// larger survey, such as an import's, delays no other.
pub const MAX_ORDERED_NAMES: usize = 256;
/// Why a survey is unsure of a name, for error messages.
pub const TOO_FAR: &str = "no node in reach holds that part of the ring";

/// The result of a survey: the writes that the holders of some names have.
#[derive(Debug, Clone, Default)]
pub struct Survey {
    pub writes: Vec<Write>,
    /// The names for which no holder answered. They may have more writes than these.
    pub unsure: BTreeSet<Name>,
    /// The node has yet to fetch the cluster's zones and grants, so a refusal may not be final.
    pub lacks_zones: bool,
}

impl Survey {
    pub fn merged_into(&self, replica: &Replica) -> Replica {
        let mut merged = replica.clone();
        merged.merge(self.writes.iter().cloned());
        merged
    }

    /// What to say in place of a refusal, if that may rest on a zone or a grant that has yet to come.
    pub fn doubt(&self, refusal: &impl Display) -> Option<String> {
        self.lacks_zones.then(|| {
            format!(
                "nothing was changed: this node has yet to fetch its cluster's zones and grants; \
                 try again. For now it finds: {refusal}"
            )
        })
    }

    /// A warning for the person who has just written names of which the survey is unsure.
    pub fn warning(&self) -> Option<String> {
        let first = self.unsure.first()?;
        let names = match self.unsure.len() - 1 {
            0 => first.to_string(),
            others => format!("{first} and {others} more names"),
        };
        Some(format!(
            "earlier writes to {names} may be out of reach, as {TOO_FAR}; this change is stored, \
             and will merge with them as one made during a split does"
        ))
    }

    /// Copies a name's writes if the node can answer for it, and returns whether it can. A copy is
    /// needed because the name may be handed off before the request is drafted.
    fn read_if_held(&mut self, name: &Name, replica: &Replica, coverage: &Coverage) -> bool {
        let is_held = coverage.answers(name.as_wire());
        if is_held {
            self.writes.extend(replica.writes_to(name).cloned());
        }
        is_held
    }
}

/// The surveys under way. `T` says who waits for each.
#[derive(Debug, Clone)]
pub(crate) struct Surveyor<T> {
    running: BTreeMap<u64, Running<T>>,
    next_number: u64,
    /// The surveys that have names to look up. They take turns, one name each.
    ready: VecDeque<u64>,
    /// When each lookup began, and the surveys that wait for it.
    awaited: BTreeMap<Name, (u64, Vec<u64>)>,
    /// The surveys that pause before a retry, and until when.
    paused: BTreeSet<(u64, u64)>,
    /// For each name, the ordered surveys that have it, the earliest first.
    queues: BTreeMap<Name, VecDeque<u64>>,
    finished: VecDeque<(T, Survey)>,
}

#[derive(Debug, Clone)]
struct Running<T> {
    asker: T,
    survey: Survey,
    /// The names in whose queues it stands.
    queued: BTreeSet<Name>,
    unasked: Vec<Name>,
    unanswered: usize,
    retries: usize,
}

impl<T> Surveyor<T> {
    pub fn new() -> Self {
        Self {
            running: BTreeMap::new(),
            next_number: 0,
            ready: VecDeque::new(),
            awaited: BTreeMap::new(),
            paused: BTreeSet::new(),
            queues: BTreeMap::new(),
            finished: VecDeque::new(),
        }
    }

    /// Starts a survey. A small one reads the names that the node holds at once, so that it waits
    /// only for lookups of its own, and for its turn.
    pub fn start(
        &mut self,
        asker: T,
        mut names: Vec<Name>,
        replica: &Replica,
        coverage: &Coverage,
    ) {
        let is_small = names.len() <= MAX_ORDERED_NAMES;
        let may_have_to_queue = is_small && !self.queues.is_empty();
        if names.is_empty() || (coverage.is_complete_for_good() && !may_have_to_queue) {
            return self.finished.push_back((asker, Survey::default()));
        }
        let number = self.next_number;
        self.next_number += 1;
        let (mut survey, mut queued) = (Survey::default(), BTreeSet::new());
        if is_small {
            queued.extend(names.iter().cloned());
            names.retain(|name| !survey.read_if_held(name, replica, coverage));
        }
        for name in &queued {
            (self.queues.entry(name.clone()).or_default()).push_back(number);
        }
        let needs_lookups = !names.is_empty();
        let running = Running {
            queued,
            asker,
            survey,
            unasked: names,
            unanswered: 0,
            retries: 0,
        };
        self.running.insert(number, running);
        match needs_lookups {
            true => self.ready.push_back(number),
            false => self.finish_in_order(number),
        }
    }

    /// Whether `step` has something to do at once.
    pub fn is_busy(&self) -> bool {
        !self.ready.is_empty() && self.awaited.len() < MAX_LOOKUPS
    }

    pub fn next_deadline_ms(&self) -> Option<u64> {
        self.paused.first().map(|(until_ms, _)| *until_ms)
    }

    /// Goes through the next few names. Returns those for which the core is to start a lookup.
    pub fn step(
        &mut self,
        now_ms: u64,
        replica: &Replica,
        coverage: &Coverage,
        is_abandoned: impl Fn(&T) -> bool,
    ) -> Vec<Name> {
        while self.next_deadline_ms().is_some_and(|at_ms| at_ms <= now_ms) {
            self.ready.extend(self.paused.pop_first().map(|it| it.1));
        }
        let mut lookups = Vec::new();
        for _ in 0..NAMES_A_STEP {
            let Some(number) = self.is_busy().then(|| self.ready.pop_front()).flatten() else {
                break;
            };
            let running = self.running.get_mut(&number).expect("it is running");
            let name = running.unasked.pop().expect("a ready survey has names");
            if is_abandoned(&running.asker) {
                (running.unasked, running.retries) = (Vec::new(), RETRY_PAUSES_MS.len());
            } else if !running.survey.read_if_held(&name, replica, coverage) {
                let (_, askers) =
                    (self.awaited.entry(name.clone())).or_insert((now_ms, Vec::new()));
                lookups.extend(askers.is_empty().then_some(name));
                askers.push(number);
                running.unanswered += 1;
            }
            match running.unasked.is_empty() {
                true => self.review(now_ms, number),
                false => self.ready.push_back(number),
            }
        }
        lookups
    }

    pub fn handle_lookup(&mut self, now_ms: u64, lookup: &Lookup) {
        let (began_ms, askers) = self.awaited.remove(&lookup.name).unwrap_or_default();
        for number in askers {
            let running = self.running.get_mut(&number).expect("it is running");
            running.unanswered -= 1;
            running.survey.writes.extend(lookup.writes.iter().cloned());
            if !lookup.is_complete {
                running.survey.unsure.insert(lookup.name.clone());
                if now_ms >= began_ms + SLOW_LOOKUP_MS {
                    running.retries = RETRY_PAUSES_MS.len();
                }
            }
            self.review(now_ms, number);
        }
    }

    /// Ends or pauses a survey whose names have all been tried.
    fn review(&mut self, now_ms: u64, number: u64) {
        let running = self.running.get_mut(&number).expect("it is running");
        if running.unanswered > 0 || !running.unasked.is_empty() {
            return;
        }
        let unsure = &mut running.survey.unsure;
        match RETRY_PAUSES_MS.get(running.retries) {
            Some(pause_ms) if (1..=MAX_RETRIED_NAMES).contains(&unsure.len()) => {
                running.unasked = std::mem::take(unsure).into_iter().collect();
                running.retries += 1;
                self.paused.insert((now_ms + pause_ms, number));
            }
            _ => self.finish_in_order(number),
        }
    }

    /// Ends a survey that has its answers unless an earlier one shares a name, and then those that
    /// waited only for it.
    fn finish_in_order(&mut self, number: u64) {
        let mut candidates = BTreeSet::from([number]);
        while let Some(number) = candidates.pop_first() {
            let running = &self.running[&number];
            let is_first = |name| self.queues[name].front() == Some(&number);
            let has_answers = running.unanswered == 0 && running.unasked.is_empty();
            if !has_answers || !running.queued.iter().all(is_first) {
                continue;
            }
            let ended = self.running.remove(&number).expect("it is running");
            for name in ended.queued {
                let mut queue = self.queues.remove(&name).unwrap_or_default();
                queue.pop_front();
                if let Some(&next) = queue.front() {
                    candidates.insert(next);
                    self.queues.insert(name, queue);
                }
            }
            self.finished.push_back((ended.asker, ended.survey));
        }
    }

    pub fn take_finished(&mut self) -> Option<(T, Survey)> {
        self.finished.pop_front()
    }
}

#[cfg(test)]
mod tests {
    use ringdns_core::{Config, Contact, Event, Identity, Node, NodeId, Replicas};

    use super::*;

    /// A sharded node that has yet to meet its cluster, so that each of its lookups fails.
    fn newcomer() -> Node {
        let mut config = Config::default();
        config.replicas = Replicas::Count(1);
        let identity = Identity::new(&[1; 32], 1);
        let mut core = Node::new(0, config, &identity, [0; 32], Replica::new(), &[]);
        core.expect_seeds();
        core
    }

    fn names(count: usize) -> Vec<Name> {
        let name = |index| Name::from_dotted(&format!("n{index}.zone")).unwrap();
        (0..count).map(name).collect()
    }

    fn failed_lookup(name: Name) -> Lookup {
        let mut core = newcomer();
        core.lookup(0, name);
        loop {
            match core.poll_event() {
                Some(Event::LookedUp(lookup)) => return lookup,
                Some(_) => {}
                None => core.handle_timeout(core.poll_timeout()),
            }
        }
    }

    #[test]
    fn a_sharded_node_copies_what_it_holds_even_while_that_is_everything() {
        let mut config = Config::default();
        config.replicas = Replicas::Count(1);
        let (mut replica, zone) = (Replica::new(), names(1).remove(0));
        replica.merge([Write::zone_genesis(&zone)]);
        let core = Node::new(
            0,
            config,
            &Identity::new(&[1; 32], 1),
            [0; 32],
            replica,
            &[],
        );
        assert!(core.coverage().is_complete());
        let mut surveyor = Surveyor::new();
        surveyor.start("asker", names(1), core.replica(), &core.coverage());
        assert_eq!(surveyor.take_finished().unwrap().1.writes.len(), 1);
    }

    #[test]
    fn a_name_that_no_holder_answers_for_is_tried_three_times_and_then_reported() {
        let (core, mut surveyor) = (newcomer(), Surveyor::new());
        surveyor.start("asker", names(1), core.replica(), &core.coverage());
        let mut tried_ms = Vec::new();
        for now_ms in 0..2000 {
            for name in surveyor.step(now_ms, core.replica(), &core.coverage(), |_| false) {
                assert!(surveyor.take_finished().is_none());
                tried_ms.push(now_ms);
                surveyor.handle_lookup(now_ms, &failed_lookup(name));
            }
        }
        assert_eq!(tried_ms, [0, 300, 1000]);
        let (_, survey) = surveyor.take_finished().unwrap();
        assert!(survey.unsure.into_iter().eq(names(1)));
    }

    #[test]
    fn a_lookup_that_fails_slowly_is_not_tried_again() {
        let (core, mut surveyor) = (newcomer(), Surveyor::new());
        surveyor.start("asker", names(1), core.replica(), &core.coverage());
        let mut asked = surveyor.step(0, core.replica(), &core.coverage(), |_| false);
        surveyor.handle_lookup(SLOW_LOOKUP_MS, &failed_lookup(asked.remove(0)));
        assert_eq!(surveyor.take_finished().unwrap().1.unsure.len(), 1);
    }

    #[test]
    fn a_request_does_not_overtake_an_earlier_one_that_shares_a_name() {
        let (core, mut surveyor) = (newcomer(), Surveyor::new());
        let [shared, slow, other] = <[Name; 3]>::try_from(names(3)).unwrap();
        surveyor.start(
            "first",
            vec![shared.clone(), slow.clone()],
            core.replica(),
            &core.coverage(),
        );
        surveyor.start(
            "second",
            vec![shared.clone()],
            core.replica(),
            &core.coverage(),
        );
        surveyor.start(
            "unrelated",
            vec![other.clone()],
            core.replica(),
            &core.coverage(),
        );
        surveyor.step(0, core.replica(), &core.coverage(), |_| false);
        for name in [shared, other, slow] {
            let mut lookup = failed_lookup(name);
            lookup.is_complete = true;
            surveyor.handle_lookup(0, &lookup);
        }
        let order = std::iter::from_fn(|| Some(surveyor.take_finished()?.0));
        assert_eq!(Vec::from_iter(order), ["unrelated", "first", "second"]);
        assert!(surveyor.queues.is_empty());
    }

    #[test]
    fn a_request_for_names_that_are_held_waits_for_no_lookup() {
        let (mut core, mut surveyor) = (newcomer(), Surveyor::new());
        let (id, addr) = (NodeId(1), ([127, 0, 0, 1], 1).into());
        core.assume_links(&[Contact { id, addr }], Contact { id, addr });
        let (replica, coverage) = (core.replica(), core.coverage());
        surveyor.start("import", names(1000), replica, &coverage);
        surveyor.step(0, replica, &coverage, |_| false);
        let common = Name::from_dotted("every-node-holds.ringdns.invalid").unwrap();
        surveyor.start("set", vec![common], replica, &coverage);
        assert_eq!(surveyor.take_finished().unwrap().0, "set");
    }

    #[test]
    fn a_request_keeps_its_turn_when_the_node_comes_to_hold_the_whole_ring() {
        let (core, mut surveyor) = (newcomer(), Surveyor::new());
        let identity = Identity::new(&[1; 32], 1);
        let whole = Node::new(
            0,
            Config::default(),
            &identity,
            [0; 32],
            Replica::new(),
            &[],
        );
        surveyor.start("first", names(1), core.replica(), &core.coverage());
        surveyor.start("second", names(1), whole.replica(), &whole.coverage());
        surveyor.step(0, whole.replica(), &whole.coverage(), |_| false);
        let order = std::iter::from_fn(|| Some(surveyor.take_finished()?.0));
        assert_eq!(Vec::from_iter(order), ["first", "second"]);
    }

    #[test]
    fn lookups_are_bounded_and_a_small_survey_does_not_wait_for_a_large_one() {
        let (core, mut surveyor) = (newcomer(), Surveyor::new());
        let step = |surveyor: &mut Surveyor<_>| {
            surveyor.step(0, core.replica(), &core.coverage(), |_| false)
        };
        surveyor.start("import", names(10_000), core.replica(), &core.coverage());
        let mut asked = step(&mut surveyor);
        assert_eq!((asked.len(), surveyor.is_busy()), (MAX_LOOKUPS, false));

        surveyor.start("set", names(1), core.replica(), &core.coverage());
        for _ in 0..2 {
            let mut lookup = failed_lookup(asked.pop().unwrap());
            lookup.is_complete = true;
            surveyor.handle_lookup(0, &lookup);
            asked.extend(step(&mut surveyor));
        }
        let mut lookup = failed_lookup(asked.pop().unwrap());
        lookup.is_complete = true;
        surveyor.handle_lookup(0, &lookup);
        assert_eq!(surveyor.take_finished().unwrap().0, "set");
    }
}
