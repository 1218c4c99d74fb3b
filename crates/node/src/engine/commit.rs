//! The commit loop: the thread that signs writes and waits for the disk.

use std::sync::mpsc::Receiver;

use ringdns_agent::{CommitJob, File};
use tokio::sync::oneshot;

use super::mailbox::{Mailbox, Message, WriteRequest};
use super::signing::SigningThreads;
use crate::storage::folder::StateFiles;
use crate::storage::store::Store;
use crate::sys::clock::wall_ms;
use crate::sys::heap;

/// The agent has at most one commit and one save of each file out, which bounds the queue.
pub(super) enum Task {
    Commit(Box<CommitJob<WriteRequest>>),
    Save(File),
    /// Copy the store for a backup.
    Image(oneshot::Sender<Result<Vec<u8>, String>>),
    ReleaseMemory,
    Stop,
}

pub(super) struct CommitLoop {
    store: Store,
    files: StateFiles,
    mailbox: Mailbox,
}

impl CommitLoop {
    pub(super) fn new(store: Store, files: StateFiles, mailbox: Mailbox) -> Self {
        Self {
            store,
            files,
            mailbox,
        }
    }

    pub(super) fn run(mut self, tasks: &Receiver<Task>) {
        for task in tasks {
            match task {
                Task::Commit(job) => {
                    let commit = job.draft(&SigningThreads, wall_ms());
                    let store = |(backlog, own)| self.store.commit(backlog, own);
                    let result = commit.changes().map_or(Ok(()), store);
                    (self.mailbox).send(Message::Committed(Box::new(commit), result));
                }
                Task::Save(file) => {
                    let result = self.files.save(&file).map_err(|it| format!("{it:#}"));
                    self.mailbox.send(Message::Saved(file, result));
                }
                Task::Image(reply) => drop(reply.send(self.store.image())),
                Task::ReleaseMemory => {
                    self.store.release_memory();
                    heap::release_free_memory();
                }
                Task::Stop => return,
            }
        }
    }
}

impl Drop for CommitLoop {
    /// After a panic here, the protocol thread must not wait for the last commit.
    fn drop(&mut self) {
        self.mailbox.send(Message::Abort);
    }
}
