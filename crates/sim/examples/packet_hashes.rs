//! Prints a hash of all the packets of each chaos seed in a range. A single seed that fails also
//! gets its story.
//!
//! Run it before and after a change that should not alter what nodes do, and compare the output:
//!
//! ```sh
//! cargo run -p ringdns-sim --example packet_hashes -- 1 200
//! ```

use std::io::{self, Write};

use clap::Parser;
use ringdns_sim::internal::{Pins, trace};

#[derive(Parser)]
struct Args {
    #[command(flatten)]
    pins: Pins,
    first_seed: u64,
    last_seed: u64,
}

fn main() -> io::Result<()> {
    let args = Args::parse();
    for seed in args.first_seed..=args.last_seed {
        let trace = trace(args.pins, seed);
        if let Some(failure) = trace
            .failure
            .as_ref()
            .filter(|_| args.first_seed == args.last_seed)
        {
            writeln!(io::stdout(), "{}", failure.story.join("\n"))?;
        }
        let verdict = trace.failure.map_or("passed".into(), |it| it.problem);
        writeln!(
            io::stdout(),
            "{seed} {} {verdict}",
            &trace.packet_hash[..32]
        )?;
    }
    Ok(())
}
