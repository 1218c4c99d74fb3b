//! How the time to read, plan and export a zone file grows with its size.

use std::fmt::Write;
use std::time::Instant;

use ringdns_core::Replica;
use ringdns_dns::import::Import;
use ringdns_dns::zonefile::{self, Loader};

fn zone(records: u32) -> String {
    let mut text = String::from("$ORIGIN example.org.\n$TTL 1h\n@ SOA ns admin 1 1d 1h 1w 60\n");
    for number in 1..records {
        let [_, b, c, d] = number.to_be_bytes();
        let host = number.wrapping_mul(2_654_435_761);
        let line = match number % 10 {
            0 => writeln!(text, "h{host} 300 IN TXT \"asset {number}\" ; a comment"),
            1 => writeln!(text, "h{host} MX 10 mail"),
            _ => writeln!(text, "h{host} A 10.{b}.{c}.{d}"),
        };
        line.unwrap();
    }
    text
}

fn timed<T>(step: &str, work: impl FnOnce() -> T) -> T {
    let started = Instant::now();
    let result = work();
    print!("  {step} {:.2} s", started.elapsed().as_secs_f64());
    result
}

fn main() {
    for count in [100_000, 1_000_000] {
        let text = zone(count);
        print!("{count:>9} records:");
        let records = timed("read and check", || {
            let mut loader = Loader::new(None, Vec::new());
            let include = &mut zonefile::refuse_include;
            loader
                .read("bench".as_ref(), text.as_bytes(), None, include)
                .unwrap();
            loader.finish().unwrap().records
        });
        let copy = records.clone();
        let plan = timed("plan", || Import::new(copy).plan(&Replica::new()));
        let export = timed("export", || zonefile::export(records));
        assert_eq!(
            [plan.added_records, export.lines().count()],
            [count as usize; 2]
        );
        println!();
    }
}
