//! Stories told in TOML: a cluster, what happens to it, and what must then hold.

mod nodes;
mod settings;
mod step;

use ringdns_core::Config;
use serde::{Deserialize, Serialize};
use toml::Spanned;

pub use nodes::Nodes;
pub use settings::LinkSettings;
pub use step::{Edit, Step};

use crate::{MAX_NODES, Network, Progress, RadioSettings};

pub const MAX_FILE_BYTES: usize = 1 << 20;

/// The scenarios that come with the program, by name.
pub const BUILT_IN: [(&str, &str); 3] = [
    ("one-cut", include_str!("../../scenarios/one-cut.toml")),
    (
        "three-partitions",
        include_str!("../../scenarios/three-partitions.toml"),
    ),
    (
        "disaster-relief",
        include_str!("../../scenarios/disaster-relief.toml"),
    ),
];

/// A scenario that cannot be read, or that asks for something impossible.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ScenarioError(String);

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    #[serde(default)]
    description: String,
    nodes: usize,
    #[serde(default)]
    start: Start,
    seed: Option<u64>,
    round_ms: Option<u64>,
    #[serde(default)]
    links: LinkSettings,
    radio: Option<RadioSettings>,
    #[serde(default)]
    step: Vec<Spanned<toml::Table>>,
}

#[derive(Debug, Clone, Copy, Default, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Start {
    /// One settled ring.
    #[default]
    Ring,
    /// Each starts alone, with node 0 as its seed.
    Join,
    Alone,
}

#[derive(Debug, Clone)]
pub struct Scenario {
    file: File,
    /// Each with the line that it starts on.
    steps: Vec<(usize, Step)>,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Outcome {
    pub description: String,
    pub seed: u64,
    pub passed: bool,
    pub rounds: u64,
    pub messages: u64,
    /// Up to the first that failed.
    pub steps: Vec<StepOutcome>,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct StepOutcome {
    pub line: usize,
    pub what: String,
    pub at_seconds: f64,
    pub took_seconds: f64,
    pub messages: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub failure: Option<String>,
}

impl Scenario {
    pub fn parse(bytes: &[u8]) -> Result<Self, ScenarioError> {
        if bytes.len() > MAX_FILE_BYTES {
            return Err(ScenarioError("a scenario may have at most 1 MiB".into()));
        }
        let text = ringdns_dns::zonefile::decode_text(bytes).map_err(ScenarioError)?;
        let is_garbled = |line: &str| line.contains('\u{fffd}') && !line.trim().starts_with('#');
        if let Some(index) = text.lines().position(is_garbled) {
            let cause = format!("line {} is not UTF-8: save the file as UTF-8", index + 1);
            return Err(ScenarioError(cause));
        }
        let file = toml::from_str(&text).map_err(|error| ScenarioError(error.to_string()));
        let mut file: File = file?;
        if !(1..=MAX_NODES).contains(&file.nodes) {
            let limits = format!("nodes must be from 1 to {MAX_NODES}");
            return Err(ScenarioError(limits));
        }
        if file
            .round_ms
            .is_some_and(|ms| !(1..=3_600_000).contains(&ms))
        {
            return Err(ScenarioError("round_ms must be from 1 to 3600000".into()));
        }
        let (mut steps, mut line, mut counted_bytes) = (Vec::new(), 1, 0);
        for table in std::mem::take(&mut file.step) {
            let start = table.span().start.max(counted_bytes);
            line += text[counted_bytes..start].matches('\n').count();
            counted_bytes = start;
            let step: Result<Step, _> = table.into_inner().try_into();
            steps.push((line, step.map_err(|error| at_line(line, error.message()))?));
        }
        Ok(Self { file, steps })
    }

    pub fn description(&self) -> &str {
        &self.file.description
    }

    pub fn steps(&self) -> impl Iterator<Item = &Step> {
        self.steps.iter().map(|(_, step)| step)
    }

    /// The most nodes that start together: at the beginning, or in one `join` step.
    #[doc(hidden)]
    pub fn most_nodes_at_once(&self) -> usize {
        let joining = self.steps().map(|step| match step {
            Step::Join { count, .. } => *count,
            _ => 0,
        });
        joining.fold(self.file.nodes, usize::max)
    }

    /// The network before the first step.
    pub fn network(&self, seed: u64) -> Result<Network, ScenarioError> {
        let (file, mut config) = (&self.file, Config::default());
        config.round_ms = file.round_ms.unwrap_or(config.round_ms);
        let mut network = Network::new(seed, config);
        file.links
            .apply(&mut network.links)
            .map_err(ScenarioError)?;
        let hosts = network.add_hosts(file.nodes);
        if let Start::Ring = file.start {
            network.start_ring(&hosts, &ringdns_core::Replica::new());
        } else {
            for host in hosts {
                let has_seed = matches!(file.start, Start::Join) && host > 0;
                network.set_seeds(host, if has_seed { &[0] } else { &[] });
                network.start(host);
            }
        }
        if let Some(radio) = file.radio {
            settings::set_radio(&mut network, radio).map_err(ScenarioError)?;
        }
        Ok(network)
    }

    /// `seed` overrides the file's.
    pub fn run(&self, seed: Option<u64>, progress: Progress<'_>) -> Result<Outcome, ScenarioError> {
        let seed = seed.or(self.file.seed).unwrap_or(1);
        let mut network = self.network(seed)?;
        let mut steps: Vec<StepOutcome> = Vec::new();
        let has_passed = |steps: &[StepOutcome]| steps.last().is_none_or(|s| s.failure.is_none());
        for (line, step) in &self.steps {
            if !has_passed(&steps) {
                break;
            }
            progress("steps", steps.len() as u64, self.steps.len() as u64);
            let (at_ms, sent) = (network.now_ms(), network.totals().sent);
            let failure = step.play(&mut network);
            steps.push(StepOutcome {
                line: *line,
                what: step.to_string(),
                at_seconds: at_ms as f64 / 1000.0,
                took_seconds: (network.now_ms() - at_ms) as f64 / 1000.0,
                messages: network.totals().sent.messages - sent.messages,
                failure: failure.map_err(|cause| at_line(*line, &cause))?,
            });
        }
        Ok(Outcome {
            description: self.file.description.clone(),
            seed,
            passed: has_passed(&steps),
            rounds: network.now_ms() / network.round_ms(),
            messages: network.totals().sent.messages,
            steps,
        })
    }
}

fn at_line(line: usize, cause: &str) -> ScenarioError {
    ScenarioError(format!("the step at line {line}: {cause}"))
}
