//! The checks that span records, made while each record's line is still known.

use std::collections::{BTreeSet, HashSet};

use domain::base::Rtype;
use ringdns_core::{Name, Record, comparable_rdata};

use super::{Error, Loaded, Loader, Position};
use crate::text::type_name;
use crate::wire::suffixes;

type Located = (Record, Position);

impl Loader {
    /// Gathers the records into RRsets, and checks that they can be served together.
    pub fn finish(mut self) -> Result<Loaded, Error> {
        let mut records = std::mem::take(&mut self.records);
        let zones = self.zones_of(&records)?;
        if let Some((_, position)) = records.iter().find(|(record, _)| is(record, Rtype::RRSIG)) {
            self.warn(
                *position,
                "signatures are stored, but answers are not served with DNSSEC",
            );
        }

        // Stable, so that an RRset's first record is the first in the file. The first pass does
        // most of the work without following a pointer for each comparison.
        records.sort_by_cached_key(|(record, _)| leading_bytes(&record.name));
        records.sort_by(|(a, _), (b, _)| (&a.name, a.rtype).cmp(&(&b.name, b.rtype)));
        for rrset in records
            .chunk_by_mut(same_rrset)
            .filter(|rrset| rrset.len() > 1)
        {
            self.share_first_ttl(rrset);
            rrset.sort_by_cached_key(|placed| value(placed).into_owned());
        }
        records.dedup_by(|a, b| same_rrset(a, b) && value(a) == value(b));
        for at_name in records.chunk_by(|(a, _), (b, _)| a.name == b.name) {
            self.check_name(at_name)?;
        }
        Ok(Loaded {
            records: records.into_iter().map(|(record, _)| record).collect(),
            zones,
            warnings: self.warnings,
            zone_guessed: self.zone_guessed,
        })
    }

    fn zones_of(&self, records: &[Located]) -> Result<BTreeSet<Name>, Error> {
        let created = records.iter().filter(|(record, _)| is(record, Rtype::SOA));
        let apexes = self
            .served
            .iter()
            .chain(created.map(|(record, _)| &record.name));
        let apexes: HashSet<Name> = apexes.cloned().collect();
        let mut zones = BTreeSet::new();
        for (Record { name, .. }, position) in records {
            let zone = suffixes(name.as_wire()).find_map(|suffix| apexes.get(suffix));
            zones.insert(zone.ok_or_else(|| {
                let cause = "lies in no served zone, and no SOA in this import creates one for it";
                self.error(*position, format_args!("{name} {cause}"))
            })?);
        }
        Ok(zones.into_iter().cloned().collect())
    }

    /// RFC 2181 section 5.2 allows one TTL. Like BIND, take the first.
    fn share_first_ttl(&mut self, rrset: &mut [Located]) {
        let first = rrset[0].0.ttl;
        for (record, position) in rrset {
            let own = std::mem::replace(&mut record.ttl, first);
            if own != first && !is(record, Rtype::RRSIG) {
                let (name, rtype) = (&record.name, type_name(record.rtype));
                let cause =
                    format_args!("TTL {own} becomes {first}, like the first {rtype} of {name}");
                self.warn(*position, cause);
            }
        }
    }

    /// Checks that one name's records may stand together (RFC 2181 section 10.1, RFC 4035 section
    /// 2.5, RFC 6672 section 2.4).
    fn check_name(&self, records: &[Located]) -> Result<(), Error> {
        for pair in records
            .windows(2)
            .filter(|pair| same_rrset(&pair[0], &pair[1]))
        {
            if [Rtype::CNAME, Rtype::SOA, Rtype::DNAME]
                .iter()
                .any(|&only| is(&pair[0].0, only))
            {
                return Err(self.clash(&pair[0], &pair[1]));
            }
        }
        let beside_cname = [Rtype::CNAME, Rtype::RRSIG, Rtype::NSEC];
        let cname = records.iter().find(|(record, _)| is(record, Rtype::CNAME));
        let other = records
            .iter()
            .find(|(record, _)| !beside_cname.iter().any(|&ok| is(record, ok)));
        match cname.zip(other) {
            Some((cname, other)) => Err(self.clash(cname, other)),
            None => Ok(()),
        }
    }

    fn clash(&self, a: &Located, b: &Located) -> Error {
        let mut pair = [a, b];
        pair.sort_by_key(|(_, position)| (position.file, position.line));
        let [(earlier, earlier_place), (later, position)] = pair;
        let cause = format_args!(
            "{} cannot have this {} beside the {} at {}:{}",
            later.name,
            type_name(later.rtype),
            type_name(earlier.rtype),
            self.files[earlier_place.file as usize].display(),
            earlier_place.line
        );
        self.error(*position, cause)
    }
}

fn leading_bytes(name: &Name) -> u128 {
    let padded = std::array::from_fn(|index| name.as_wire().get(index).copied().unwrap_or(0));
    u128::from_be_bytes(padded)
}

fn is(record: &Record, rtype: Rtype) -> bool {
    record.rtype == rtype.to_int()
}

fn same_rrset((a, _): &Located, (b, _): &Located) -> bool {
    a.rtype == b.rtype && a.name == b.name
}

fn value((record, _): &Located) -> std::borrow::Cow<'_, [u8]> {
    comparable_rdata(record.rtype, &record.rdata)
}
