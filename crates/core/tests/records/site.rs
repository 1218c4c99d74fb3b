//! A replica with an author and a clock: one node, without the network.

use ringdns_core::{
    Administrator, Change, ChangeError, DEFAULT_QUOTA_BYTES, Draft, Edit, Identity, Name, Owned,
    Repeat, Replica, Write,
};

pub const A: u16 = 1;
pub const CNAME: u16 = 5;
pub const SOA: u16 = 6;
pub const TXT: u16 = 16;

pub const X: &str = "x.zone";
pub const NOTHING: [&str; 0] = [];

#[derive(Clone)]
pub struct Site {
    pub secret: u8,
    pub author: Identity,
    pub replica: Replica,
    pub wall_ms: u64,
}

pub fn name(text: &str) -> Name {
    Name::from_dotted(text).unwrap()
}

fn rdatas(values: &[&str]) -> Vec<Vec<u8>> {
    values.iter().map(|text| text.as_bytes().to_vec()).collect()
}

pub fn set(rtype: u16, values: &[&str]) -> Edit {
    let (ttl, rdatas) = (None, rdatas(values));
    Edit::Set { rtype, ttl, rdatas }
}

pub fn add(rtype: u16, values: &[&str]) -> Edit {
    let (ttl, rdatas) = (None, rdatas(values));
    Edit::Add { rtype, ttl, rdatas }
}

pub fn remove(rtype: u16, value: &str) -> Edit {
    let rdata = value.as_bytes().to_vec();
    Edit::RemoveValue { rtype, rdata }
}

/// The author's live records.
pub fn live(values: &[&str]) -> Edit {
    let values = rdatas(values).into_iter().map(|rdata| (A, 60, rdata));
    Edit::Own {
        kind: Owned::Live,
        values: values.collect(),
    }
}

pub fn admin() -> Administrator {
    Administrator::new(&[99; 32])
}

/// Lets each of these sites write the whole zone.
pub fn grants(admin: &Administrator, secrets: impl IntoIterator<Item = u8>) -> Vec<Write> {
    let id = |secret| Site::new(secret, 0).author.id();
    let grant = |secret| admin.grant(id(secret), &name("zone"), DEFAULT_QUOTA_BYTES);
    secrets.into_iter().map(grant).collect()
}

pub fn change(owner: &str, edit: Edit) -> Change {
    Change {
        name: name(owner),
        edits: vec![edit],
    }
}

impl Site {
    pub fn new(secret: u8, wall_ms: u64) -> Self {
        Self {
            secret,
            author: Identity::new(&[secret; 32], 0),
            replica: Replica::new(),
            wall_ms,
        }
    }

    pub fn restart(&mut self, incarnation: u64) {
        self.author = Identity::new(&[self.secret; 32], incarnation);
    }

    /// Restarts with this administrator or with none, and with these writes on its disk.
    pub fn restart_under(&mut self, admin: Option<&Administrator>, stored: Vec<Write>) {
        self.restart(self.author.incarnation() + 1);
        let governed =
            |admin: &Administrator| Replica::governed(admin.public_key(), &[name("zone")]);
        self.replica = admin.map_or_else(Replica::new, governed);
        self.replica.load(stored);
    }

    pub fn writes(&self) -> Vec<Write> {
        self.replica.writes().cloned().collect()
    }

    pub fn apply(&mut self, changes: &[Change], repeat: Repeat) -> Result<Vec<Write>, ChangeError> {
        self.wall_ms += 10;
        let mut draft = Draft::new(self.replica.clone());
        draft.apply(&self.author, self.wall_ms, changes, repeat)?;
        Ok(self.replica.merge(draft.finish().added).added)
    }

    pub fn edit(&mut self, owner: &str, edit: Edit) -> Vec<Write> {
        self.apply(&[change(owner, edit)], Repeat::Reassert)
            .unwrap()
    }

    pub fn hear(&mut self, other: &Self) {
        self.replica.merge(other.replica.writes().cloned());
    }

    pub fn values(&self, owner: &str, rtype: u16) -> Vec<String> {
        let view = self.replica.view(&name(owner));
        let rrset = view.and_then(|view| view.rrset(rtype).cloned());
        let rdatas = rrset.map(|rrset| rrset.rdatas).unwrap_or_default();
        let text = |rdata: &Vec<u8>| String::from_utf8_lossy(rdata).into_owned();
        rdatas.iter().map(text).collect()
    }

    pub fn losers(&self) -> Vec<String> {
        let losers = self
            .replica
            .conflicts()
            .into_iter()
            .flat_map(|view| view.losers);
        let rdatas = losers.flat_map(|loser| loser.rrset.rdatas);
        rdatas
            .map(|rdata| String::from_utf8(rdata).unwrap())
            .collect()
    }

    pub fn stored_bytes(&self) -> usize {
        self.replica.writes().map(|w| w.as_bytes().len()).sum()
    }
}

/// Sites that have no administrator yet, and hold the grants of one.
pub fn all_open<const N: usize>() -> [Site; N] {
    std::array::from_fn(|index| {
        let mut site = Site::new(index as u8 + 1, 1000);
        site.replica.merge(grants(&admin(), 1..=N as u8));
        site
    })
}

pub fn govern(site: &mut Site) {
    site.restart_under(Some(&admin()), site.writes());
}

pub fn all_governed<const N: usize>() -> [Site; N] {
    let mut sites = all_open();
    sites.iter_mut().for_each(govern);
    sites
}

pub fn heal(a: &mut Site, b: &mut Site) {
    a.hear(b);
    b.hear(a);
    assert_eq!(a.replica.digest(), b.replica.digest());
}
