//! Encoding into memory.

use minicbor::Encode;

/// The CBOR bytes of an item.
pub(crate) fn encode(item: &impl Encode<()>) -> Vec<u8> {
    // Room for most packets.
    let mut bytes = Vec::with_capacity(96);
    minicbor::encode(item, &mut bytes).expect("encoding into memory cannot fail");
    bytes
}
