//! `ringdns import`: files are read here, where `$INCLUDE` finds them and errors have their lines.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use ringdns_core::Name;
use ringdns_dns::text::parse_name;
use ringdns_dns::zonefile::{self, Loaded, Loader, MAX_TEXT_BYTES};
use ringdns_node::ZoneName;
use ringdns_node::api::{ImportQuery, Imported, Status};

use crate::client::Client;
use crate::output::{Format, note};

#[derive(clap::Args)]
pub struct Args {
    /// Zone files, `dig AXFR` output or hosts files; `-` is standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The zone that relative names belong to [default: the file's own, or the node's first]
    #[arg(long, value_name = "NAME")]
    zone: Option<ZoneName>,
    /// What kind of files they are [default: told from each file's first entry]
    #[arg(long)]
    format: Option<FileFormat>,
    /// Also remove every other record from the imported zones
    #[arg(long)]
    replace: bool,
    /// Check the files and show what would change, but change nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    node: Client,
    #[command(flatten)]
    output: Format,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum FileFormat {
    Zone,
    Hosts,
}

pub fn run(args: &Args) -> Result<()> {
    let status: Status = args.node.get("/v1/status")?;
    let served = status
        .zones
        .iter()
        .map(|zone| parse_name(zone, &Name::root()));
    let progress = Progress::new();
    let loaded = load(args, served.collect::<Result<_, _>>()?, &progress)?;
    let warnings: Vec<_> = loaded.warnings.iter().map(ToString::to_string).collect();
    progress.0.suspend(|| {
        warnings
            .iter()
            .for_each(|warning| note(format_args!("warning: {warning}")))
    });
    if args.replace {
        loaded.check_replaceable().map_err(|cause| anyhow!(cause))?;
    }

    let verb = if args.dry_run { "checking" } else { "writing" };
    let records = loaded.records.len();
    progress.step(
        format!("{verb} {records} records"),
        records >= Progress::MANY_RECORDS,
    );
    let query = serde_urlencoded::to_string(ImportQuery {
        zone: args.zone.as_ref().map(|zone| zone.0.to_string()),
        replace: args.replace,
        dry_run: args.dry_run,
    })?;
    let text = zonefile::unsorted_text(loaded.records);
    let answer = args.node.request(
        "POST",
        &format!("/v1/import?{query}"),
        "text/dns",
        text.into_bytes(),
    )?;
    drop(progress);
    let mut report: Imported = serde_json::from_slice(&answer)?;
    // What the node says of the request's text has been said of the files.
    report.warnings.retain(|it| !it.starts_with("request:"));
    (report.warnings.iter()).for_each(|warning| note(format_args!("warning: {warning}")));
    report.warnings.splice(..0, warnings);
    args.output.print(&report, write_report)
}

fn load(args: &Args, served: Vec<Name>, progress: &Progress) -> Result<Loaded> {
    let format = args.format.map(|format| match format {
        FileFormat::Zone => zonefile::Format::Zone,
        FileFormat::Hosts => zonefile::Format::Hosts,
    });
    let mut loader = Loader::new(args.zone.clone().map(|zone| zone.0), served);
    for path in &args.files {
        let (shown, bytes) = match path.to_str() {
            Some("-") => (Path::new("standard input"), read_bounded(io::stdin())),
            _ => (path.as_path(), File::open(path).and_then(read_bounded)),
        };
        let bytes = bytes.with_context(|| format!("cannot read {}", shown.display()))?;
        progress.step(
            format!("reading {}", shown.display()),
            bytes.len() >= Progress::MANY_BYTES,
        );
        loader.read(shown, &bytes, format, &mut read_included)?;
    }
    Ok(loader.finish()?)
}

/// Reads up to one byte over the limit, so that the loader refuses a file that is too large.
fn read_bounded(source: impl Read) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    source
        .take(MAX_TEXT_BYTES as u64 + 1)
        .read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// Reads an `$INCLUDE` file: beside the including file, as Knot does, or else in the working
/// folder, as BIND does.
fn read_included(including: &Path, written: &Path) -> io::Result<(PathBuf, Vec<u8>)> {
    let beside = including.parent().unwrap_or(Path::new("")).join(written);
    let path = if beside.exists() {
        beside
    } else {
        written.into()
    };
    if !path.metadata()?.is_file() {
        return Err(io::Error::new(
            ErrorKind::InvalidInput,
            "it is not a plain file",
        ));
    }
    let bytes = read_bounded(File::open(&path)?)?;
    Ok((path, bytes))
}

fn write_report(out: &mut dyn Write, report: &Imported) -> io::Result<()> {
    for set in &report.preview {
        match set.values.join(", ") {
            _ if set.values.is_empty() => writeln!(out, "remove {} {}", set.name, set.rtype)?,
            values => writeln!(out, "set {} {} {} {values}", set.name, set.ttl, set.rtype)?,
        }
    }
    let Imported {
        records,
        writes,
        added,
        removed,
        ..
    } = *report;
    let read = format!("read {}", counted(records, "record"));
    let names = counted(writes, "name");
    match (writes, report.dry_run) {
        (0, _) => writeln!(out, "{read}; nothing to change"),
        (_, true) => writeln!(
            out,
            "{read}; would add {added} and remove {removed}, at {names}"
        ),
        (_, false) => writeln!(
            out,
            "{read}; added {added} and removed {removed}, at {names}"
        ),
    }
}

fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// A spinner on a terminal; elsewhere a line for each step that is long enough to wonder about.
struct Progress(ProgressBar);

impl Progress {
    const MANY_BYTES: usize = 100_000;
    const MANY_RECORDS: usize = 5_000;

    fn new() -> Self {
        let style = ProgressStyle::with_template("{spinner} {msg} ({elapsed})");
        let spinner = ProgressBar::new_spinner().with_style(style.expect("the template is valid"));
        spinner.enable_steady_tick(Duration::from_millis(120));
        Self(spinner.with_finish(ProgressFinish::AndClear))
    }

    fn step(&self, step: String, is_long: bool) {
        if self.0.is_hidden() && is_long {
            note(&step);
        }
        self.0.set_message(step);
    }
}
