// What the demo's back end takes and gives. Nodes are numbers, in ring order.

export interface Setup {
  seed: number;
  nodes: number;
  /** 0 for all. */
  replicas: number;
  radio: boolean;
}

export type Action =
  | { do: "split"; parts: number; scattered: boolean }
  | { do: "isolate" | "kill" | "revive"; nodes: number[] }
  | { do: "merge"; sides: number[] }
  | { do: "heal" }
  | { do: "loss"; percent: number }
  | { do: "range"; metres: number }
  | { do: "set" | "add"; node: number; name: string; value: string }
  | { do: "remove" | "lookup"; node: number; name: string };

export type Script = [atMs: number, action: Action][];
export type Pair = [number, number];
export type FlightKind = "gossip" | "mend" | "records" | "lookup";
export type Flight = [
  from: number,
  to: number,
  kind: FlightKind,
  sentMs: number,
  arrivesMs: number | null,
];

export interface Partition {
  members: number[];
  side: number;
  progress: { ring: number; label: number; records: number };
  unsettled_since_ms: number | null;
  took_ms: number | null;
}

export interface Query {
  node: number;
  name: string;
  started_ms: number;
  holders: number[];
  answer: {
    took_ms: number;
    code: "NOERROR" | "NXDOMAIN" | "SERVFAIL";
    values: string[];
    path: [node: number, outcome: "silent" | "referred" | "unsure" | "answered"][];
  } | null;
}

export interface Write {
  number: number;
  writer: number;
  text: string;
  vector: Record<string, number>;
  parents: number[];
  state: "held" | "replaced" | "unseen";
}

export interface NameDetails {
  name: string;
  served: string[];
  losers: string[];
  writes: Write[];
}

export interface Details {
  node: number;
  id: string;
  label: [version: number, node: number];
  estimated_nodes: number;
  successor: number;
  predecessor: number;
  links: [node: number, role: string][];
  lost: number[];
  names: NameDetails[];
}

export interface Sample {
  at_ms: number;
  messages: number[];
  sent: number[];
  current: number[];
}

export interface Frame {
  now_ms: number;
  round_ms: number;
  loss_percent: number;
  sides: number[];
  labels: (number | null)[];
  successors: (number | null)[];
  behind: number[];
  fingers: Pair[];
  lost: Pair[];
  partitions: Partition[];
  radio: { field_m: number; range_m: number; positions: Pair[]; edges: Pair[] } | null;
  query: Query | null;
  details: Details | null;
  actions_to_come: number;
  script: Script | null;
  flights: Flight[];
  samples: Sample[];
  log: { at_ms: number; topic: import("../shared/ui.js").LogLine["topic"]; text: string }[];
}
