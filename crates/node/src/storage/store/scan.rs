//! Reading every write at the start, on two cores.

use std::sync::Arc;
use std::sync::mpsc::{self, SyncSender};
use std::{mem, thread};

use anyhow::{Result, anyhow, ensure};
use ringdns_core::Write;
use rusqlite::Connection;

const CHUNK_BYTES: usize = 96 << 10;
const MAX_WAITING_CHUNKS: usize = 8;

/// Rows, end to end. Their writes share one block of memory, so what later writes replace may stay
/// there, but never more than the store held at the start.
struct Chunk {
    block: Arc<[u8]>,
    /// Each row's id, and where its bytes end.
    rows: Vec<([u8; 16], usize)>,
}

pub(super) fn read_writes(db: &mut Connection) -> Result<Vec<Write>> {
    let (sender, chunks) = mpsc::sync_channel(MAX_WAITING_CHUNKS);
    thread::scope(|scope| {
        let reading = scope.spawn(move || read_rows(db, &sender));
        let mut writes = Vec::new();
        for Chunk { block, rows } in chunks {
            let mut start = 0;
            for (id, end) in rows {
                // The id is a hash of the bytes, so checking it finds damage far faster than
                // checking the signature.
                ensure!(Write::id_of(&block[start..end]) == id, mismatch(&id));
                writes.push(Write::from_block(&block, start..end)?);
                start = end;
            }
        }
        reading.join().expect("reading rows does not panic")?;
        Ok(writes)
    })
}

fn read_rows(db: &Connection, chunks: &SyncSender<Chunk>) -> Result<()> {
    let mut select = db.prepare("SELECT id, bytes FROM writes")?;
    let mut selected = select.query([])?;
    let (mut block, mut rows) = (Vec::new(), Vec::new());
    let send = |block: &mut Vec<u8>, rows| {
        let sent = chunks.send(Chunk {
            block: block[..].into(),
            rows,
        });
        block.clear();
        sent
    };
    while let Some(row) = selected.next()? {
        let (id, bytes) = (row.get_ref(0)?.as_blob()?, row.get_ref(1)?.as_blob()?);
        block.extend_from_slice(bytes);
        rows.push((id.try_into().map_err(|_| mismatch(id))?, block.len()));
        if block.len() >= CHUNK_BYTES {
            send(&mut block, mem::take(&mut rows))?;
        }
    }
    Ok(send(&mut block, rows)?)
}

fn mismatch(id: &[u8]) -> anyhow::Error {
    anyhow!("the write {} does not match its id", hex::encode(id))
}
