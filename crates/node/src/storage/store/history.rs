//! The table that says under which cluster keys and which id the store has been used.

use anyhow::Result;
use ringdns_agent::History;
use rusqlite::Connection;

const KEY: &str = "key";
const NODE: &str = "node";
const FORMER_NODE: &str = "former node";
const TAKING_OVER: &str = "taking over";

/// A store of release 0.1.0 has no such table.
pub(super) fn read(db: &Connection) -> Result<History> {
    let mut history = History::default();
    if !db.table_exists(None, "history")? {
        return Ok(history);
    }
    let mut select = db.prepare("SELECT kind, id FROM history ORDER BY position")?;
    let mut rows = select.query([])?;
    while let Some(row) = rows.next()? {
        let id = row.get_ref(1)?.as_str()?;
        match row.get_ref(0)?.as_str()? {
            KEY => history.keys.push(hex::FromHex::from_hex(id)?),
            NODE => history.node = Some(id.parse()?),
            FORMER_NODE => history.former_node = Some(id.parse()?),
            TAKING_OVER => history.is_taking_over = true,
            _ => {}
        }
    }
    Ok(history)
}

pub(super) fn write(db: &Connection, history: &History) -> rusqlite::Result<()> {
    db.execute_batch(
        "CREATE TABLE IF NOT EXISTS history
             (position INTEGER PRIMARY KEY, kind TEXT NOT NULL, id TEXT NOT NULL);
         DELETE FROM history;",
    )?;
    let keys = history.keys.iter().map(|id| (KEY, hex::encode(id)));
    let pending = history.former_node.filter(|_| history.is_taking_over);
    let nodes = [
        (NODE, history.node),
        (FORMER_NODE, history.former_node),
        (TAKING_OVER, pending),
    ]
    .into_iter();
    let nodes = nodes.filter_map(|(kind, id)| Some((kind, id?.to_string())));
    let mut insert = db.prepare("INSERT INTO history (kind, id) VALUES (?, ?)")?;
    (keys.chain(nodes)).try_for_each(|row| insert.execute(row).map(drop))
}
