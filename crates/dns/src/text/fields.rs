//! Reading the words of one record's data, and the kinds of field that several types share.

use std::net::{Ipv4Addr, Ipv6Addr};
use std::str::FromStr;

use data_encoding::Encoding;

use super::error::{Result, TextError, shown};
use super::lexer::Word;
use super::name::Scope;

pub(super) const MAX_STRING_BYTES: usize = 255;

/// The words of one record's data, read from left to right.
pub(crate) struct Fields<'a> {
    words: &'a [Word<'a>],
    taken: usize,
    scope: &'a Scope<'a>,
}

impl<'a> Fields<'a> {
    pub fn new(words: &'a [Word<'a>], scope: &'a Scope<'a>) -> Self {
        Self {
            words,
            taken: 0,
            scope,
        }
    }

    /// After an error, the line of the word at fault.
    pub fn line(&self) -> Option<u32> {
        Some(self.words.get(self.taken.checked_sub(1)?)?.line)
    }

    pub(super) fn peek(&self) -> Option<&'a Word<'a>> {
        self.words.get(self.taken)
    }

    pub(super) fn next(&mut self) -> Option<&'a Word<'a>> {
        self.peek().inspect(|_| self.taken += 1)
    }

    pub(super) fn word(&mut self) -> Result<&'a [u8]> {
        self.next().map(|word| word.text).ok_or_else(missing)
    }

    /// The next word as a name in wire form.
    pub(super) fn name(&mut self) -> Result<Vec<u8>> {
        self.scope.wire(self.word()?)
    }

    /// Parses the next word, or says that it is not what was `expected`.
    pub(super) fn read<T>(
        &mut self,
        parse: impl FnOnce(&'a [u8]) -> Option<T>,
        expected: &str,
    ) -> Result<T> {
        let word = self.word()?;
        parse(word).ok_or_else(|| TextError::is_not(word, expected))
    }

    /// Decodes all remaining words as one.
    pub(super) fn decode_rest(&mut self, encoding: &Encoding, expected: &str) -> Result<Vec<u8>> {
        let words = std::iter::from_fn(|| self.next());
        let joined: Vec<u8> = words.flat_map(|word| word.text).copied().collect();
        decode(encoding, &joined, expected)
    }
}

pub(super) fn missing() -> TextError {
    TextError::new("it is missing")
}

pub(super) fn decode(encoding: &Encoding, word: &[u8], expected: &str) -> Result<Vec<u8>> {
    encoding
        .decode(word)
        .map_err(|_| TextError::is_not(word, expected))
}

/// Appends bytes after their one-byte length.
pub(super) fn push_counted(out: &mut Vec<u8>, bytes: &[u8]) -> Result<()> {
    let length = u8::try_from(bytes.len()).map_err(|_| {
        TextError(format!(
            "{} is over {MAX_STRING_BYTES} bytes long",
            shown(bytes)
        ))
    })?;
    out.push(length);
    out.extend_from_slice(bytes);
    Ok(())
}

pub(crate) fn from_text<T: FromStr>(word: &[u8], expected: &str) -> Result<T> {
    let parsed = str::from_utf8(word).ok().and_then(|text| text.parse().ok());
    parsed.ok_or_else(|| TextError::is_not(word, expected))
}

pub(super) fn ipv4(word: &[u8]) -> Result<[u8; 4]> {
    from_text(word, "an IPv4 address").map(|address: Ipv4Addr| address.octets())
}

pub(super) fn ipv6(word: &[u8]) -> Result<[u8; 16]> {
    from_text(word, "an IPv6 address").map(|address: Ipv6Addr| address.octets())
}
