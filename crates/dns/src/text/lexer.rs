//! Splits zone-file text into entries and words. Escapes are left for the field that reads them.

use super::error::{Result, TextError, shown};

/// Enough for the largest record data, written one hex pair to a word.
const MAX_WORDS_PER_ENTRY: usize = 70_000;
/// Enough for the largest record data with every byte escaped.
const MAX_WORD_BYTES: usize = 4 * 65_535;

/// Text pasted from a web page has these for spaces.
const NO_BREAK_SPACE: &[u8] = "\u{a0}".as_bytes();
/// Files joined with `cat` have these inside.
const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

#[derive(Debug, Clone, Copy)]
pub(crate) struct Word<'a> {
    /// Without its quotes.
    pub text: &'a [u8],
    pub quoted: bool,
    /// No blank separates it from the word before, as with the value in `alpn="h2"`.
    pub joined: bool,
    pub line: u32,
}

impl Word<'_> {
    pub fn is(&self, keyword: &str) -> bool {
        !self.quoted && self.text.eq_ignore_ascii_case(keyword.as_bytes())
    }
}

/// One record or directive.
#[derive(Default)]
pub(crate) struct Entry<'a> {
    /// It began with a blank, so it has no owner name.
    pub indented: bool,
    pub words: Vec<Word<'a>>,
}

pub(crate) struct Lexer<'a> {
    rest: &'a [u8],
    line: u32,
    comments_allowed: bool,
}

impl<'a> Lexer<'a> {
    pub fn new(text: &'a [u8]) -> Self {
        Self {
            rest: text,
            line: 1,
            comments_allowed: true,
        }
    }

    /// The words of one value given by itself.
    pub fn value(text: &'a (impl AsRef<[u8]> + ?Sized)) -> Result<Vec<Word<'a>>> {
        // Reading `;` as a comment would silently drop most of `v=DKIM1; k=rsa; p=...`.
        let mut lexer = Self::new(text.as_ref());
        lexer.comments_allowed = false;
        let mut entry = Entry::default();
        lexer.next_entry(&mut entry)?;
        if lexer.next_entry(&mut Entry::default())? {
            return Err(TextError::new("a value may not run over several lines"));
        }
        Ok(entry.words)
    }

    /// After an error, the line at fault.
    pub fn line(&self) -> u32 {
        self.line
    }

    /// Fills `entry`, or returns false at the end of the text.
    pub fn next_entry(&mut self, entry: &mut Entry<'a>) -> Result<bool> {
        entry.words.clear();
        entry.indented = false;
        let mut open_parentheses = 0_usize;
        let mut opened_on_line = self.line;
        let mut joined = false;
        while let Some(&byte) = self.rest.first() {
            match byte {
                b'\n' | b'\r' => {
                    self.skip(if self.rest.starts_with(b"\r\n") { 2 } else { 1 });
                    self.line = self.line.saturating_add(1);
                    if open_parentheses == 0 {
                        if !entry.words.is_empty() {
                            return Ok(true);
                        }
                        entry.indented = false;
                    }
                }
                b';' => self.skip_comment()?,
                b'(' => {
                    if open_parentheses == 0 {
                        opened_on_line = self.line;
                    }
                    open_parentheses += 1;
                    self.skip(1);
                }
                b')' => {
                    open_parentheses = open_parentheses
                        .checked_sub(1)
                        .ok_or_else(|| TextError::new("this ')' has no '(' before it"))?;
                    self.skip(1);
                }
                _ if self.rest.starts_with(BYTE_ORDER_MARK) => self.skip(BYTE_ORDER_MARK.len()),
                _ if blank_bytes(self.rest) > 0 => {
                    entry.indented |= entry.words.is_empty();
                    self.skip(blank_bytes(self.rest));
                }
                _ if entry.words.len() < MAX_WORDS_PER_ENTRY => {
                    entry.words.push(self.word(joined)?);
                    joined = true;
                    continue;
                }
                _ if open_parentheses > 0 => break,
                _ => {
                    return Err(TextError(format!(
                        "a record may have at most {MAX_WORDS_PER_ENTRY} words"
                    )));
                }
            }
            joined = false;
        }
        if open_parentheses > 0 {
            self.line = opened_on_line;
            return Err(TextError::new("this '(' is never closed"));
        }
        Ok(!entry.words.is_empty())
    }

    fn skip(&mut self, bytes: usize) {
        self.rest = &self.rest[bytes..];
    }

    fn skip_comment(&mut self) -> Result<()> {
        if !self.comments_allowed {
            return Err(TextError::new(
                "';' would start a comment: put the text in double quotes, as in '\"a; b\"'",
            ));
        }
        let end = self.rest.iter().position(|b| matches!(b, b'\n' | b'\r'));
        self.skip(end.unwrap_or(self.rest.len()));
        Ok(())
    }

    fn word(&mut self, joined: bool) -> Result<Word<'a>> {
        let quoted = self.rest.starts_with(b"\"");
        self.skip(usize::from(quoted));
        let mut end = 0;
        while let Some(&byte) = self.rest.get(end) {
            match byte {
                b'\n' | b'\r' => break,
                b'\\' if !matches!(self.rest.get(end + 1), None | Some(b'\n' | b'\r')) => end += 2,
                b'"' => break,
                b';' | b'(' | b')' if !quoted => break,
                _ if !quoted && blank_bytes(&self.rest[end..]) > 0 => break,
                _ => end += 1,
            }
            if end > MAX_WORD_BYTES {
                return Err(TextError(format!(
                    "a word may be at most {MAX_WORD_BYTES} bytes long"
                )));
            }
        }
        let text = &self.rest[..end];
        self.skip(end);
        if quoted {
            self.rest = self
                .rest
                .strip_prefix(b"\"")
                .ok_or_else(|| TextError::new("a '\"' is not closed on its line"))?;
        }
        check_characters(text, quoted)?;
        Ok(Word {
            text,
            quoted,
            joined,
            line: self.line,
        })
    }
}

fn blank_bytes(text: &[u8]) -> usize {
    match text {
        [b' ' | b'\t' | 0x0b | 0x0c, ..] => 1,
        _ if text.starts_with(NO_BREAK_SPACE) => NO_BREAK_SPACE.len(),
        _ => 0,
    }
}

/// Refuses characters that would be stored as something other than what the author saw.
fn check_characters(text: &[u8], quoted: bool) -> Result<()> {
    if text.contains(&0) {
        return Err(TextError::new("a NUL byte: this is not a text file"));
    }
    if text.is_ascii() {
        return Ok(());
    }
    match str::from_utf8(text) {
        Ok(word) if !quoted && word.starts_with(['“', '”', '„']) => Err(TextError(format!(
            "{} starts with a curly quote: use a plain '\"'",
            shown(text)
        ))),
        Ok(_) => Ok(()),
        Err(error) => Err(TextError(format!(
            "{} is not UTF-8: save the file as UTF-8, or write the byte as \\{:03}",
            shown(text),
            text[error.valid_up_to()]
        ))),
    }
}
