//! A quick reading of the shape that nearly all writes in a large zone have.

use minicbor::Decoder;

use super::write::Origin;

/// A write of one ordinary record, which saw no other writer's.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Simple<'a> {
    pub name: &'a [u8],
    pub writes: u64,
    pub rtype: u16,
    pub ttl: u32,
    pub rdata: &'a [u8],
}

impl<'a> Simple<'a> {
    /// Whatever this accepts, `Body` decodes to the same. It allocates nothing.
    pub fn of(body: &'a [u8]) -> Option<Self> {
        let mut cbor = Decoder::new(body);
        let array_of = |cbor: &mut Decoder, length| (cbor.array().ok()?? == length).then_some(());
        array_of(&mut cbor, 3)?;
        let name = cbor.bytes().ok()?;

        array_of(&mut cbor, 5)?;
        let _public_key: [u8; 32] = cbor.bytes().ok()?.try_into().ok()?;
        let (_incarnation, _stamp) = (cbor.u64().ok()?, cbor.u64().ok()?);
        let writes = cbor.u64().ok()?;
        array_of(&mut cbor, 0)?;

        array_of(&mut cbor, 1)?;
        array_of(&mut cbor, 3)?;
        let (rtype, ttl) = (cbor.u16().ok()?, cbor.u32().ok()?);
        array_of(&mut cbor, 1)?;
        array_of(&mut cbor, 2)?;
        let (rdata, origin): (_, Origin) = (cbor.bytes().ok()?, cbor.decode().ok()?);
        (!origin.is_owned()).then_some(Self {
            name,
            writes,
            rtype,
            ttl,
            rdata,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::records::write::Body;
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
