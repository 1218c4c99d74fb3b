//! The packets by which nodes tell each other which cluster key they mean to keep.
//!
//! No CBOR item starts with 0xff, so none of them can be taken for a message of the core.

use super::ring::KeyId;

const MARK: u8 = 0xff;
const GREETING: u8 = 0;
const GREETING_REPLY: u8 = 1;
const ASK: u8 = 6;
const TELL: u8 = 7;
/// How many of the keys that it retired last a node names.
const MAX_TOLD_RETIRED: usize = 16;

/// A node's newest key, how late that was chosen, and the keys that the node has retired.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Choice {
    pub newest: KeyId,
    pub generation: u64,
    pub retired: Vec<KeyId>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum KeyPacket {
    /// Asks a peer whether it holds the key that this is sealed with. Every release answers it.
    Greeting,
    GreetingReply,
    /// Gives the sender's choice, and asks for the receiver's.
    Ask(Choice),
    Tell(Choice),
}

impl KeyPacket {
    pub fn encode(&self) -> Vec<u8> {
        let (kind, choice) = match self {
            Self::Greeting => return vec![MARK, GREETING],
            Self::GreetingReply => return vec![MARK, GREETING_REPLY],
            Self::Ask(choice) => (ASK, choice),
            Self::Tell(choice) => (TELL, choice),
        };
        let retired = &choice.retired[choice.retired.len().saturating_sub(MAX_TOLD_RETIRED)..];
        let (head, generation) = ([MARK, kind], choice.generation.to_be_bytes());
        let count = [retired.len() as u8];
        let retired = retired.as_flattened();
        [&head[..], &choice.newest, &generation, &count, retired].concat()
    }

    /// Bytes after the known fields are left for later releases.
    pub fn decode(payload: &[u8]) -> Option<Self> {
        let choice = |bytes: &[u8]| {
            let (newest, rest) = bytes.split_first_chunk()?;
            let (generation, rest) = rest.split_first_chunk()?;
            let (count, rest) = rest.split_first()?;
            Some(Choice {
                newest: *newest,
                generation: u64::from_be_bytes(*generation),
                retired: rest.as_chunks().0.get(..usize::from(*count))?.to_vec(),
            })
        };
        match payload {
            [MARK, GREETING] => Some(Self::Greeting),
            [MARK, GREETING_REPLY] => Some(Self::GreetingReply),
            [MARK, ASK, rest @ ..] => choice(rest).map(Self::Ask),
            [MARK, TELL, rest @ ..] => choice(rest).map(Self::Tell),
            _ => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_choice_is_read_back_with_bytes_after_it_and_not_when_cut_short() {
        let told = KeyPacket::Tell(Choice {
            newest: [1; 8],
            generation: 7,
            retired: vec![[2; 8], [3; 8]],
        });
        let bytes = told.encode();
        assert!((0..bytes.len()).all(|length| KeyPacket::decode(&bytes[..length]).is_none()));
        assert_eq!(
            KeyPacket::decode(&[bytes, vec![9; 20]].concat()),
            Some(told)
        );
    }
}
