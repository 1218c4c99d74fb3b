//! Reading every write at the start, on two cores.

use std::sync::mpsc::{self, SyncSender};
use std::{mem, thread};

use anyhow::{Result, anyhow};
use ringdns_core::Write;
use rusqlite::Connection;

const BATCH_BYTES: usize = 32 << 10;
const MAX_WAITING_BATCHES: usize = 4;

/// Rows that match their ids, end to end. Their writes share one block of memory, so what later
/// writes replace may stay there, but never more than the store held at the start.
#[derive(Default)]
struct Batch {
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

pub(super) fn read_writes(db: &mut Connection) -> Result<Vec<Write>> {
    let (sender, batches) = mpsc::sync_channel(MAX_WAITING_BATCHES);
    thread::scope(|scope| {
        let reading = scope.spawn(move || read_rows(db, &sender));
        let mut writes = Vec::new();
        for Batch { bytes, ends } in batches {
            let (block, mut start) = (bytes.into(), 0);
            for end in ends {
                writes.push(Write::from_block(&block, start..end)?);
                start = end;
            }
        }
        reading.join().expect("reading rows does not panic")?;
        Ok(writes)
    })
}

fn read_rows(db: &Connection, batches: &SyncSender<Batch>) -> Result<()> {
    let mut select = db.prepare("SELECT id, bytes FROM writes")?;
    let mut rows = select.query([])?;
    let mut batch = Batch::default();
    while let Some(row) = rows.next()? {
        let (id, bytes) = (row.get_ref(0)?.as_blob()?, row.get_ref(1)?.as_blob()?);
        // The id is a hash of the bytes, so it stands in for the far slower signature check.
        if Write::id_of(bytes) != id {
            let id = hex::encode(id);
            return Err(anyhow!("the write {id} does not match its id"));
        }
        batch.bytes.extend_from_slice(bytes);
        batch.ends.push(batch.bytes.len());
        if batch.bytes.len() >= BATCH_BYTES {
            batches.send(mem::take(&mut batch))?;
        }
    }
    Ok(batches.send(batch)?)
}
