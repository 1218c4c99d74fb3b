// The parts of the node's API that the dashboard reads. /openapi.json describes all of it.

export interface Status {
  id: string;
  name: string;
  version: string;
  partition: string;
  partition_version: number;
  successor: string;
  predecessor: string;
  digest: string;
  names: number;
  zones: string[];
  listen: { dns: string[]; peer: string };
  placement: { complete: boolean };
  trust: { revoked: boolean; lapse: string | null; refusing: string | null };
  namesakes: string[];
  unpublished: string[];
  store_error: string | null;
  rejected_packets: number;
  clashes: { id: string; address: string; gave_way: boolean }[];
}

export interface Peer {
  id: string;
  address: string;
  name: string | null;
}

export interface Ring {
  estimated_nodes: number;
  links: (Peer & { role: string; partition: string; rtt_ms: number })[];
  lost: Peer[];
}

export interface RingEvent {
  at_ms: number;
  kind: "label_changed" | "peer_lost" | "peer_returned" | "merge_started";
  peer: Peer | null;
  partition: string | null;
  partition_version: number | null;
}

export interface Sample {
  uptime_ms: number;
  queries: number;
  nxdomain: number;
  errors: number;
}

export interface RecordSet {
  name: string;
  type: string;
  ttl: number;
  values: string[];
}

export type Loser = RecordSet & { writer: string; stamp_ms: number };

export interface Conflict {
  name: string;
  served: RecordSet[];
  losers: Loser[];
  reasons: ConflictReason[];
}

export interface ConflictReason {
  kind: string;
  message: string;
  hidden_names: number;
  hidden: RecordSet[];
}

export interface Page<T> {
  items: T[];
  next: string | null;
}

export interface Overview {
  status: Status;
  ring: Ring;
  history: RingEvent[];
  traffic: Sample[];
}
