//! How long a cluster on one bridge takes to settle after a cut, and to agree after the heal.

use crate::Options;
use crate::cluster::{Ring, Trial, cut_and_heal};
use crate::report::Samples;
use crate::support::RINGDNS;

pub fn run(options: &Options) {
    for size in options.cluster_sizes(&[16]) {
        let ring = Ring::new(size, RINGDNS);
        ring.fill(1000);
        println!("\n{size} nodes, three scattered sides, writes on every node while apart");
        println!("trial  apart s  sides settled s  records equal s  one ring s  stolen %");
        let last = options.trials.unwrap_or(10);
        let (mut settled, mut equal) = (Samples::default(), Samples::default());
        for number in 1..=last {
            let hold_s = u64::from(number == last) * options.long_split_seconds;
            let Trial {
                settled_s,
                apart_s,
                records_equal_s,
                merged_s,
                stolen_percent,
            } = cut_and_heal(&ring, number, options.idle_seconds, hold_s);
            println!(
                "{number:5}  {apart_s:7.1}  {settled_s:15.2}  {records_equal_s:15.2}  {merged_s:10.2}  {stolen_percent:8.0}"
            );
            settled.push(settled_s);
            equal.push(records_equal_s);
        }
        println!("sides settled: {settled:.1} s; records equal: {equal:.2} s");
    }
}
