//! A quick reading of the shape that nearly all writes in a large zone have.

use super::write::Origin;

/// A write of one ordinary record, which saw no other writer's.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Simple<'a> {
    pub name: &'a [u8],
    pub writes: u64,
    pub rtype: u16,
    pub ttl: u32,
    pub rdata: &'a [u8],
}

impl<'a> Simple<'a> {
    /// Whatever this accepts, `Body` decodes to the same. It allocates nothing.
    pub fn of(body: &'a [u8]) -> Option<Self> {
        let mut cbor = Cbor(body);
        cbor.array_of(3)?;
        let name = cbor.bytes()?;

        cbor.array_of(5)?;
        let _public_key: &[u8; 32] = cbor.bytes()?.try_into().ok()?;
        let (_incarnation, _stamp): (u64, u64) = (cbor.number()?, cbor.number()?);
        let writes = cbor.number()?;
        cbor.array_of(0)?;

        cbor.array_of(1)?;
        cbor.array_of(3)?;
        let (rtype, ttl) = (cbor.number()?, cbor.number()?);
        cbor.array_of(1)?;
        cbor.array_of(2)?;
        let (rdata, origin) = (cbor.bytes()?, Origin(cbor.number()?));
        (!origin.is_owned()).then_some(Self {
            name,
            writes,
            rtype,
            ttl,
            rdata,
        })
    }
}

/// The three kinds of item in such a write (RFC 8949 section 3). The general decoder is slower
/// by enough to show in a start.
struct Cbor<'a>(&'a [u8]);

impl<'a> Cbor<'a> {
    const NUMBER: u8 = 0;
    const BYTES: u8 = 2;
    const ARRAY: u8 = 4;

    fn head(&mut self, major_type: u8) -> Option<u64> {
        let first = self
            .0
            .split_off_first()
            .filter(|it| *it >> 5 == major_type)?;
        match first & 0x1f {
            small @ 0..24 => Some(small.into()),
            size @ 24..28 => {
                let digits = self.0.split_off(..1 << (size - 24))?.iter();
                Some(digits.fold(0, |sum, digit| sum << 8 | u64::from(*digit)))
            }
            _ => None,
        }
    }

    fn number<T: TryFrom<u64>>(&mut self) -> Option<T> {
        self.head(Self::NUMBER)?.try_into().ok()
    }

    fn bytes(&mut self) -> Option<&'a [u8]> {
        let length = usize::try_from(self.head(Self::BYTES)?).ok()?;
        self.0.split_off(..length)
    }

    fn array_of(&mut self, length: u64) -> Option<()> {
        (self.head(Self::ARRAY)? == length).then_some(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::record::Body;
    use crate::{Change, Draft, Edit, Identity, Name, Repeat, Replica};

    #[test]
    fn it_agrees_with_the_full_decoder_whichever_byte_is_changed() {
        let (rtype, ttl, rdatas) = (1, None, vec![vec![192, 0, 2, 1]]);
        let change = Change {
            name: Name::from_dotted("a.zone").unwrap(),
            edits: vec![Edit::Set { rtype, ttl, rdatas }],
        };
        let (mut draft, author) = (Draft::new(Replica::new()), Identity::new(&[1; 32], 7));
        draft.apply(&author, 9, &[change], Repeat::Skip).unwrap();
        let sound = draft.finish().added[0].as_bytes().to_vec();
        assert!(Simple::of(&sound).is_some());

        for (at, byte) in (0..sound.len()).flat_map(|at| (0..=u8::MAX).map(move |b| (at, b))) {
            let mut bytes = sound.clone();
            bytes[at] = byte;
            let Some(simple) = Simple::of(&bytes) else {
                continue;
            };
            let body: Body = minicbor::decode(&bytes).unwrap();
            let ([rrset], history) = (&body.rrsets[..], &body.history) else {
                panic!("byte {at} = {byte}");
            };
            let expected = Simple {
                name: body.name,
                writes: history.clock().revision(),
                rtype: rrset.rtype,
                ttl: rrset.ttl,
                rdata: rrset.values[0].rdata,
            };
            assert_eq!((simple, rrset.values.len()), (expected, 1));
        }
    }
}
