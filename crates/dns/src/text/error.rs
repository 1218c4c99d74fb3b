//! The error of every text parser.

/// Why some text is not a name, a type, a TTL or record data. It quotes the word at fault.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct TextError(pub(crate) String);

pub(crate) type Result<T> = std::result::Result<T, TextError>;

impl TextError {
    pub(crate) fn new(cause: impl Into<String>) -> Self {
        Self(cause.into())
    }

    pub(crate) fn is_not(word: &[u8], expected: impl std::fmt::Display) -> Self {
        Self(format!("{} is not {expected}", shown(word)))
    }
}

/// Quotes a user's word for an error message, shortened and with control characters escaped.
pub(crate) fn shown(word: &[u8]) -> String {
    const MAX_SHOWN_BYTES: usize = 300;
    let head = &word[..word.len().min(MAX_SHOWN_BYTES)];
    let mut text = String::from("'");
    for character in String::from_utf8_lossy(head).chars() {
        match character {
            '\\' | '"' | '\'' => text.push(character),
            _ => text.extend(character.escape_debug()),
        }
    }
    text + if head.len() < word.len() { "...'" } else { "'" }
}
