//! Exhaustive checks of the real code on three and four nodes, with stateright.

mod merge;
mod ring;

use std::fmt::Debug;
use std::hash::Hash;

use stateright::{Checker, Model};

/// Visits every state, and demands that `always` properties hold and `sometimes` ones occur.
fn explore<M>(model: M)
where
    M: Model + Send + Sync + 'static,
    M::State: Clone + Debug + Hash + PartialEq + Send + Sync,
    M::Action: Clone + Debug + PartialEq,
{
    let checker = model.checker().spawn_dfs().join();
    println!("{} states", checker.unique_state_count());
    checker.assert_properties();
}
