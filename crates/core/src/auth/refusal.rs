//! Why a user's change or a peer's write is refused.

use crate::record::NodeId;

/// Why a change cannot be made.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    #[error("a CNAME cannot share its name with other records; remove one of them first")]
    CnameBesideOtherData,
    #[error("a name can have only one CNAME, DNAME or SOA record; use set to replace it")]
    SecondSingleton,
    #[error("type {0} is not a type of stored record")]
    MetaType(u16),
    #[error("a TTL may be at most 2147483647, not {0}")]
    TtlTooLarge(u32),
    #[error("the records of one type may take at most 64,000 bytes, to fit a DNS message")]
    RRsetTooLarge,
    #[error("a name's records and history may take at most 1 MiB")]
    NameTooLarge,
    #[error("this node holds as many writes as it can")]
    ReplicaFull,
    #[error("names under ringdns.invalid are kept for the cluster's own use")]
    Reserved,
    #[error("no grant lets node {0} write this name; the administrator can run `ringdns grant`")]
    NotGranted(NodeId),
    #[error("node {0} has been revoked, and can never write again")]
    Revoked(NodeId),
    #[error("node {node} would exceed its quota of {quota_bytes} bytes; a grant can raise it")]
    OverQuota { node: NodeId, quota_bytes: u64 },
    #[error("this is no grant, revocation or countersignature by this node's administrator")]
    NotFromAdministrator,
}
