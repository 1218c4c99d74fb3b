//! Standard output, for results only.

use std::fmt::{self, Display};
use std::io::{self, BufWriter, ErrorKind, Write};

use anyhow::Result;
use serde::Serialize;

/// Standard output was closed by its reader, as `head` does. The command ends quietly.
#[derive(Debug)]
pub struct ReaderGone;

impl Display for ReaderGone {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("standard output was closed")
    }
}

impl std::error::Error for ReaderGone {}

#[derive(clap::Args)]
pub struct Format {
    /// Print one JSON value
    #[arg(long)]
    pub json: bool,
}

impl Format {
    /// Prints `value` as JSON if that was asked for, and otherwise as `as_text` writes it.
    pub fn print<T: Serialize + ?Sized>(
        &self,
        value: &T,
        as_text: impl FnOnce(&mut dyn Write, &T) -> io::Result<()>,
    ) -> Result<()> {
        print(|out| {
            if !self.json {
                return as_text(out, value);
            }
            serde_json::to_writer_pretty(&mut *out, value)?;
            writeln!(out)
        })
    }
}

pub fn print(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    match write(&mut out).and_then(|()| out.flush()) {
        Ok(()) => Ok(()),
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Err(ReaderGone.into()),
        Err(error) => Err(anyhow::Error::new(error).context("cannot write to standard output")),
    }
}

/// A remark for the person at the terminal, which is no part of the result.
pub fn note(remark: impl Display) {
    let _ = writeln!(io::stderr(), "{remark}");
}

pub fn warn(warning: Option<&str>) {
    if let Some(warning) = warning {
        note(format_args!("warning: {warning}"));
    }
}
