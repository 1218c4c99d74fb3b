//! An administrator, with the private key in a folder that no node uses.

use tempfile::TempDir;

use super::{Node, RINGDNS, command, succeeds, wait_until};

pub struct Admin {
    pub public_key: String,
    pub key_file: String,
    _folder: TempDir,
}

impl Admin {
    pub fn new() -> Self {
        Self::made_by(RINGDNS)
    }

    /// An administrator whose key file this `ringdns` wrote.
    pub fn made_by(program: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let key_file: String = folder.path().join("admin.key").to_str().unwrap().into();
        let printed = succeeds(command(None, program).args(["admin", "keygen", &key_file]));
        Self {
            public_key: printed.trim().into(),
            key_file,
            _folder: folder,
        }
    }

    pub fn govern(&self, node: Node) -> Node {
        node.with("--admin-key", &self.public_key)
    }

    /// The arguments of a command, with the private key.
    pub fn signing<'a>(&'a self, args: &[&'a str]) -> Vec<&'a str> {
        [args, &["--admin-key-file", &self.key_file]].concat()
    }

    /// Issues a grant on `asked`, and waits until it has reached its holder.
    #[track_caller]
    pub fn grant(&self, asked: &Node, holder: &Node, name: &str) {
        let id = holder.status().id;
        let grant = asked.json(&self.signing(&["grant", &id, name]));
        wait_until("the grant to arrive", || {
            let held = holder.json(&["grants"]);
            let mut held = held["grants"].as_array().unwrap().iter();
            held.any(|held| held["node"] == *id && held["name"] == grant["name"])
        });
    }
}
