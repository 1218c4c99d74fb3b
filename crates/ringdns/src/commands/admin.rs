//! `ringdns admin keygen`, `grant`, `revoke` and `grants`.
//!
//! The private key never leaves this process: the node is handed signed writes.

use std::collections::BTreeMap;
use std::io;
use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use ringdns_core::{Administrator, DEFAULT_QUOTA_BYTES, Name, NodeId, Write};
use ringdns_dns::text::{parse_name, parse_typed_name};
use ringdns_node::AdminSecret;
use ringdns_node::api::{Admitted, Dossier, Grants, GrantsAndSizes, Members, SignedWrites, Status};
use serde_json::json;

use crate::client::Client;
use crate::output::{self, Format};

/// Bytes of writes in one request. In hex, and with one more write of the largest size, they fit
/// the API's limit.
const REQUEST_BYTES: usize = 4 << 20;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Write a new private key to a file, and print the public key for `serve --admin-key`
    Keygen {
        /// A new file, which gets mode 0600
        file: PathBuf,
    },
}

#[derive(clap::Args)]
pub struct Signer {
    /// The node's id, as `ringdns status` shows it there
    #[arg(value_parser = parse_node_id)]
    node_id: NodeId,
    /// The administrator's private key, from `ringdns admin keygen`
    #[arg(long, env = "RINGDNS_ADMIN_KEY_FILE", value_name = "FILE")]
    admin_key_file: PathBuf,
    #[command(flatten)]
    node: Client,
    #[command(flatten)]
    format: Format,
}

#[derive(clap::Args)]
pub struct GrantArgs {
    #[command(flatten)]
    signer: Signer,
    /// The node may write this name and all below it
    name: String,
    /// How much all of its writes may take, in bytes or KiB, MiB, GiB [default: 64MiB, or twice
    /// what it has written with no grant]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    quota: Option<u64>,
}

#[derive(clap::Args)]
pub struct RevokeArgs {
    #[command(flatten)]
    signer: Signer,
    /// Void its earlier writes too [default: those that the asked node holds stay]
    #[arg(long)]
    discard: bool,
    /// Go on although the asked node holds only a share of its writes; the rest are void
    #[arg(long, conflicts_with = "discard")]
    keep_partial: bool,
}

#[derive(clap::Args)]
pub struct ListArgs {
    #[command(flatten)]
    node: Client,
    #[command(flatten)]
    format: Format,
}

fn parse_node_id(text: &str) -> Result<NodeId, &'static str> {
    let id = text.trim().parse();
    id.map_err(|_| "a node's id is 32 hex digits, as `ringdns status` shows it")
}

fn parse_size(text: &str) -> Result<u64, &'static str> {
    let unit = text.trim_start_matches(|c: char| c.is_ascii_digit());
    let shift = match unit.trim().to_ascii_lowercase().as_str() {
        "" | "b" => Some(0),
        "k" | "kib" => Some(10),
        "m" | "mib" => Some(20),
        "g" | "gib" => Some(30),
        _ => None,
    };
    let count = text[..text.len() - unit.len()].parse::<u64>().ok();
    let bytes = count.zip(shift).and_then(|(n, by)| n.checked_mul(1 << by));
    bytes.ok_or("give a whole number of bytes, KiB, MiB or GiB, such as 16MiB")
}

pub fn run(Command::Keygen { file }: &Command) -> Result<()> {
    let secret = AdminSecret::generate();
    secret.save_new(file)?;
    output::print(|out| writeln!(out, "{}", secret.administrator().public_key()))
}

impl Signer {
    /// Loads the private key, and checks that the node has this administrator.
    fn begin(&self) -> Result<(Administrator, GrantsAndSizes)> {
        let admin = AdminSecret::load(&self.admin_key_file)?.administrator();
        super::keys::warn_if_exposed(&self.admin_key_file);
        let listed: GrantsAndSizes = self.node.get("/v1/grants")?;
        let grants = &listed.grants;
        let ours = admin.public_key().to_string();
        match &grants.admin_key {
            Some(theirs) if *theirs != ours => bail!(
                "{} is not the key of this node's administrator: its public key is {ours}, and \
                 the node has --admin-key {theirs}",
                self.admin_key_file.display()
            ),
            Some(_) => {}
            None => output::note(format_args!(
                "this node has no administrator: it passes this on, but only nodes started with \
                 `--admin-key {ours}` heed it"
            )),
        }
        self.warn_of_unknown_node(grants)?;
        Ok((admin, listed))
    }

    /// Warns if no known node has the id. It is no error: the node may be across a split, or yet to
    /// join.
    fn warn_of_unknown_node(&self, grants: &Grants) -> Result<()> {
        let id = self.node_id.to_string();
        let Members { members, .. } = self.node.get("/v1/members")?;
        let is_known = members.iter().any(|member| member.id == id)
            || grants.grants.iter().any(|grant| grant.node == id)
            || grants.ungranted.iter().any(|writer| writer.node == id)
            || grants.revoked.contains(&id);
        if !is_known {
            output::note(format_args!(
                "this node has not heard of {id}; check that id against `ringdns members`"
            ));
        }
        Ok(())
    }

    /// Sends the writes in order, in one request unless they are too large for that.
    fn submit(&self, writes: &[Write]) -> Result<()> {
        let mut filled_bytes = 0;
        let ends_batch = |write: &Write| {
            filled_bytes += write.as_bytes().len();
            let is_full = filled_bytes >= REQUEST_BYTES;
            filled_bytes = if is_full { 0 } else { filled_bytes };
            is_full
        };
        for batch in writes.split_inclusive(ends_batch) {
            let signed = SignedWrites::new(batch);
            self.node.post::<Admitted>("/v1/grants", &signed)?;
        }
        Ok(())
    }
}

pub fn grant(args: &GrantArgs) -> Result<()> {
    let (signer, id) = (&args.signer, args.signer.node_id);
    let (admin, listed) = signer.begin()?;
    if listed.grants.revoked.contains(&id.to_string()) {
        bail!("node {id} is revoked for good; wipe its data folder, and grant to its new id");
    }
    let status: Status = signer.node.get("/v1/status")?;
    let zones = status.zones.iter();
    let zones = zones.map(|zone| parse_name(zone, &Name::root()));
    let name = parse_typed_name(&args.name, &zones.collect::<Result<Vec<_>, _>>()?)?;
    if name.labels().next() == Some(b"*") {
        bail!("a grant covers all names below its own, so leave out the `*.`");
    }
    let written_bytes = (listed.written_bytes.get(&id.to_string())).map_or(0, |bytes| *bytes);
    let roomy_bytes = DEFAULT_QUOTA_BYTES.max(written_bytes.saturating_mul(2));
    let quota_bytes = args.quota.unwrap_or(roomy_bytes);
    signer.submit(&[admin.grant(id, &name, quota_bytes)])?;
    let earlier = listed.grants.grants.iter();
    let earlier = earlier.filter(|grant| grant.node == id.to_string());
    if written_bytes > earlier.fold(quota_bytes, |most, grant| most.max(grant.quota_bytes)) {
        output::note(format_args!(
            "{id} has written {written_bytes} bytes, which is over its quota; the excess is not \
             served until you grant again with a larger --quota"
        ));
    }
    let done =
        json!({"node": id.to_string(), "name": name.to_string(), "quota_bytes": quota_bytes});
    signer.format.print(&done, |out, _| {
        writeln!(out, "{id} may write {name} and all below it")
    })
}

pub fn revoke(args: &RevokeArgs) -> Result<()> {
    let (signer, id) = (&args.signer, args.signer.node_id);
    let (admin, GrantsAndSizes { grants, .. }) = signer.begin()?;
    let is_repeated = grants.revoked.contains(&id.to_string());
    if is_repeated {
        output::note(
            "it is revoked already, and the writes that were kept then stay; `ringdns remove` takes them away",
        );
    }
    let dossier = match args.discard {
        true => Vec::new(),
        false => dossier(args)?,
    };
    let signed = admin.revoke_keeping(id, &dossier);
    for name in &signed.too_large {
        output::note(format_args!("{name} is too large to be kept"));
    }
    signer.submit(&signed.writes)?;
    if signed.ungranted > 0 {
        let count = signed.ungranted;
        output::note(format_args!(
            "{count} of the kept writes had no grant by this key; check them with `ringdns list`"
        ));
    }
    let kept = signed.kept.len();
    let done = json!({"node": id.to_string(), "kept": kept});
    signer.format.print(&done, |out, _| {
        let more = if is_repeated { " more" } else { "" };
        writeln!(out, "{id} is revoked; {kept}{more} of its writes were kept")
    })?;
    output::note("it still has the cluster key; to shut it out, see `ringdns key --help`");
    Ok(())
}

/// Fetches the writes of the node that is to be revoked, and checks their signatures.
fn dossier(args: &RevokeArgs) -> Result<Vec<Write>> {
    let id = args.signer.node_id;
    let dossier: Dossier = args.signer.node.get(&format!("/v1/dossier?node={id}"))?;
    if !dossier.complete && !args.keep_partial {
        bail!(
            "nothing was revoked: this node holds only a share of the names, so it cannot tell \
             all that {id} wrote. Ask a node with `--replicas all`, or pass --keep-partial to keep \
             only what is here, or --discard to keep nothing"
        );
    }
    let held = dossier.signed.verified();
    held.context("nothing was revoked: the node sent a write that is not genuine")
}

pub fn list(args: &ListArgs) -> Result<()> {
    let listed: GrantsAndSizes = args.node.get("/v1/grants")?;
    args.format.print(&listed, write_grants)?;
    if listed.grants.admin_key.is_none() {
        output::note("this node has no administrator: every node may write anywhere");
    }
    Ok(())
}

fn write_grants(out: &mut dyn io::Write, listed: &GrantsAndSizes) -> io::Result<()> {
    let grants = &listed.grants;
    // A node's largest quota holds for all of its grants.
    let mut quotas = BTreeMap::new();
    for grant in &grants.grants {
        let quota = quotas.entry(&grant.node).or_default();
        *quota = grant.quota_bytes.max(*quota);
    }
    let mut standing = Vec::from_iter(grants.grants.iter().filter(|grant| !grant.revoked));
    standing.dedup_by_key(|grant| (&grant.node, &grant.name));
    for grant in standing {
        let (node, name) = (&grant.node, &grant.name);
        let (used, quota) = (grant.used_bytes, quotas[node]);
        writeln!(out, "{node}  granted    {name}  ({used} of {quota} bytes)")?;
    }
    for node in &grants.revoked {
        writeln!(out, "{node}  revoked")?;
    }
    for writer in &grants.ungranted {
        let (node, writes) = (&writer.node, writer.writes);
        let size = listed.written_bytes.get(node);
        let size = size.map_or(String::new(), |bytes| format!("  ({bytes} bytes)"));
        writeln!(out, "{node}  ungranted  {writes} stored writes{size}")?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_take_binary_units() {
        assert_eq!(parse_size("1000"), Ok(1000));
        assert_eq!(parse_size("16 MiB"), Ok(16 << 20));
        assert_eq!(parse_size("2k"), Ok(2048));
        for wrong in ["", "MiB", "-1", "1.5G", "3 furlongs", "99999999999999G"] {
            assert!(parse_size(wrong).is_err(), "{wrong}");
        }
    }
}
