//! Any bytes as a zone file are an error, or records that survive an export and an import.
#![no_main]

use ringdns_core::Name;
use ringdns_dns::zonefile;

/// `$GENERATE` can make many more from one line, which only slows the search.
const MOST_RECORDS_EXPORTED: usize = 200;

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    let origin = Name::from_dotted("z").unwrap();
    match zonefile::parse("fuzzed", file, &origin) {
        Err(error) => assert!(error.to_string().contains("fuzzed")),
        Ok(records) if records.len() > MOST_RECORDS_EXPORTED => {}
        Ok(mut records) => {
            let text = zonefile::export(records.clone());
            let again = zonefile::parse("exported", text.as_bytes(), &origin);
            let mut again = again.unwrap_or_else(|error| panic!("{error}\n{text}"));
            records.sort();
            again.sort();
            assert_eq!(records, again, "{text}");
        }
    }
});
