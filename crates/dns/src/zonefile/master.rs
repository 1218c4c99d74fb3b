//! Records and directives of a zone file (RFC 1035 section 5.1), read as BIND reads them.

use std::path::PathBuf;

use domain::base::Rtype;
use ringdns_core::{Name, Record};

use super::generate::{self, Range};
use super::{Error, FALLBACK_TTL, Include, Loader, Position};
use crate::text::lexer::{Entry, Lexer, Word};
use crate::text::name::Scope;
use crate::text::{self, Fields, MAX_TTL, TextError, shown, unescape};

const MAX_INCLUDE_DEPTH: usize = 16;
const MAX_FILES: usize = 10_000;
/// How many records `$GENERATE` may make in one import: enough for sixteen /16 networks.
const MAX_GENERATED_RECORDS: u64 = 1 << 20;

pub(super) fn read(
    loader: &mut Loader,
    file: u32,
    text: &[u8],
    include: &mut Include,
) -> Result<(), Error> {
    let mut reader = Reader {
        names: Names {
            origin: loader.default_origin().as_wire().to_vec(),
            origin_stated: loader.zone.is_some(),
            last_owner: None,
        },
        loader,
        include,
        position: Position { file, line: 1 },
        open_files: Vec::new(),
        default_ttl: None,
        last_ttl: None,
        warned_of_guess: false,
        warned_of_unicode: false,
    };
    reader.file(file, text)
}

struct Reader<'a, 'b> {
    loader: &'a mut Loader,
    include: &'a mut Include<'b>,
    /// Where the next error or warning points.
    position: Position,
    open_files: Vec<u32>,
    names: Names,
    default_ttl: Option<u32>,
    last_ttl: Option<u32>,
    warned_of_guess: bool,
    warned_of_unicode: bool,
}

/// The state that an included file cannot change for the file that includes it.
#[derive(Clone)]
struct Names {
    origin: Vec<u8>,
    origin_stated: bool,
    last_owner: Option<Name>,
}

impl Reader<'_, '_> {
    fn file(&mut self, file: u32, text: &[u8]) -> Result<(), Error> {
        self.open_files.push(file);
        let mut lexer = Lexer::new(text);
        let mut entry = Entry::default();
        while lexer.next_entry(&mut entry).map_err(|cause| {
            self.loader.error(
                Position {
                    file,
                    line: lexer.line(),
                },
                cause,
            )
        })? {
            let (first, arguments) = (&entry.words[0], &entry.words[1..]);
            self.position = Position {
                file,
                line: first.line,
            };
            let outcome = if first.is("$INCLUDE") {
                self.include(arguments)?;
                Ok(())
            } else if !first.quoted && first.text.starts_with(b"$") {
                self.directive(first, arguments)
            } else {
                self.record_entry(&entry)
            };
            outcome.map_err(|cause| self.loader.error(self.position, cause))?;
        }
        self.open_files.pop();
        Ok(())
    }

    fn directive(&mut self, name: &Word, arguments: &[Word]) -> text::Result<()> {
        match arguments {
            [origin] if name.is("$ORIGIN") => self.set_origin(origin)?,
            [ttl] if name.is("$TTL") => self.default_ttl = Some(text::ttl(ttl.text)?),
            [range, owner, rest @ ..] if name.is("$GENERATE") => {
                self.generate(range, owner, rest)?
            }
            _ if name.is("$ORIGIN") => return Err(TextError::new("$ORIGIN takes one name")),
            _ if name.is("$TTL") => return Err(TextError::new("$TTL takes one TTL")),
            _ if name.is("$GENERATE") => {
                return Err(TextError::new(
                    "$GENERATE takes a range, an owner, a type and data",
                ));
            }
            _ => {
                return Err(TextError::is_not(
                    name.text,
                    "$ORIGIN, $TTL, $INCLUDE or $GENERATE",
                ));
            }
        }
        Ok(())
    }

    fn set_origin(&mut self, origin: &Word) -> text::Result<()> {
        let scope = Scope::file(&self.names.origin);
        let (wire, relative) = (scope.wire(origin.text)?, scope.origin_used());
        self.note_origin_use(relative);
        self.names.origin = wire;
        self.names.origin_stated = true;
        Ok(())
    }

    fn note_origin_use(&mut self, used: bool) {
        if used && !self.names.origin_stated && !self.warned_of_guess {
            self.warned_of_guess = true;
            self.loader.zone_guessed = true;
            let origin = self.loader.default_origin();
            let cause = format_args!("no $ORIGIN and no --zone, so names are relative to {origin}");
            self.loader.warn(self.position, cause);
        }
    }

    fn include(&mut self, arguments: &[Word]) -> Result<(), Error> {
        let outer = self.names.clone();
        let (path, bytes) = self
            .find_included(arguments)
            .map_err(|cause| self.loader.error(self.position, cause))?;
        let (file, text) = self.loader.open(&path, &bytes)?;
        self.file(file, &text)?;
        self.names = outer;
        Ok(())
    }

    fn find_included(&mut self, arguments: &[Word]) -> text::Result<(PathBuf, Vec<u8>)> {
        let ([written] | [written, _]) = arguments else {
            return Err(TextError::new(
                "$INCLUDE takes a file, and perhaps an origin",
            ));
        };
        if self.open_files.len() > MAX_INCLUDE_DEPTH || self.loader.files.len() >= MAX_FILES {
            return Err(TextError(format!(
                "$INCLUDE may nest {MAX_INCLUDE_DEPTH} deep and read {MAX_FILES} files at most"
            )));
        }
        if let Some(origin) = arguments.get(1) {
            self.set_origin(origin)?;
        }
        let relative = PathBuf::from(&*String::from_utf8_lossy(&unescape(written.text)?));
        let path_of = |file: u32| &self.loader.files[file as usize];
        let (path, bytes) =
            (self.include)(path_of(self.position.file), &relative).map_err(|cause| {
                TextError(format!("cannot include {}: {cause}", shown(written.text)))
            })?;
        if self.open_files.iter().any(|&open| *path_of(open) == path) {
            return Err(TextError(format!(
                "$INCLUDE loop: {} includes itself",
                shown(written.text)
            )));
        }
        Ok((path, bytes))
    }

    fn generate(&mut self, range: &Word, owner: &Word, rest: &[Word]) -> text::Result<()> {
        let range = Range::parse(range.text)?;
        self.loader.generated += range.count();
        if self.loader.generated > MAX_GENERATED_RECORDS {
            return Err(TextError(format!(
                "$GENERATE may make at most {MAX_GENERATED_RECORDS} records in one import"
            )));
        }
        let (head, data) = Head::parse(rest)?;
        let template = match data {
            // BIND's way to give data of several words.
            [only] if only.quoted => replace_escaped_quotes(only.text),
            words => words.iter().map(requoted).collect::<Vec<_>>().join(&b' '),
        };
        for value in range.values() {
            let name = self.owner(&generate::expand(owner.text, value)?)?;
            let data = generate::expand(&template, value)?;
            let mut words = Lexer::value(&data)?;
            words
                .iter_mut()
                .for_each(|word| word.line = self.position.line);
            self.record(name, &head, &words)?;
        }
        Ok(())
    }

    fn record_entry(&mut self, entry: &Entry) -> text::Result<()> {
        let first = &entry.words[0];
        if !first.quoted && (first.text.starts_with(b"#") || first.text.starts_with(b"//")) {
            return Err(TextError::new(
                "a comment in a zone file starts with ';' (for a hosts file, give --format hosts)",
            ));
        }
        let words = &entry.words[usize::from(!entry.indented)..];
        // `dig` prints the signatures of a transfer among its records.
        if matches!(words, [_, class, rtype, ..] if class.is("ANY") && rtype.is("TSIG")) {
            return Ok(());
        }
        let (head, data) = Head::parse(words).map_err(|cause| match entry.indented {
            true => TextError(format!(
                "{cause} (a line that starts with a blank has no owner name)"
            )),
            false => cause,
        })?;
        if !entry.indented {
            let name = self.owner(first.text)?;
            if head.rtype == Rtype::SOA && !self.names.origin_stated && first.text.ends_with(b".") {
                // The file has just said which zone it is.
                self.set_origin(first)?;
            }
            self.names.last_owner = Some(name);
        }
        let name = self.names.last_owner.clone().ok_or_else(|| {
            TextError::new("the first record needs an owner name, but its line starts with a blank")
        })?;
        self.record(name, &head, data)
    }

    fn owner(&mut self, word: &[u8]) -> text::Result<Name> {
        let scope = Scope::file(&self.names.origin);
        let (name, relative) = (scope.owner(word)?, scope.origin_used());
        self.note_origin_use(relative);
        if !word.is_ascii() && !std::mem::replace(&mut self.warned_of_unicode, true) {
            let cause = "keeps its UTF-8 bytes, as in BIND; browsers ask for the xn-- form";
            self.loader
                .warn(self.position, format_args!("{} {cause}", shown(word)));
        }
        Ok(name)
    }

    fn record(&mut self, name: Name, head: &Head, data: &[Word]) -> text::Result<()> {
        let rtype = head.rtype.to_int();
        let scope = Scope::file(&self.names.origin);
        let mut fields = Fields::new(data, &scope);
        let rdata = fields.rdata(rtype).inspect_err(|_| {
            self.position.line = fields.line().unwrap_or(self.position.line);
        })?;
        self.note_origin_use(scope.origin_used());

        // A missing TTL is `$TTL` (RFC 2308 section 4), else the last given, else the SOA's
        // minimum.
        self.last_ttl = head.ttl.or(self.last_ttl);
        if head.rtype == Rtype::SOA && self.default_ttl.or(self.last_ttl).is_none() {
            self.default_ttl = rdata
                .last_chunk()
                .map(|&m| u32::from_be_bytes(m).min(MAX_TTL));
        }
        let ttl = head
            .ttl
            .or(self.default_ttl)
            .or(self.last_ttl)
            .unwrap_or(FALLBACK_TTL);
        self.loader.push(
            Record {
                name,
                rtype,
                ttl,
                rdata,
            },
            self.position,
        )
    }
}

/// What stands between a record's owner and its data.
struct Head {
    ttl: Option<u32>,
    rtype: Rtype,
}

impl Head {
    fn parse<'a, 'w>(words: &'a [Word<'w>]) -> text::Result<(Self, &'a [Word<'w>])> {
        let mut ttl = None;
        for (index, word) in words.iter().enumerate() {
            // Windows DNS Server notes the age of each dynamic record.
            if word.is("IN") || word.is("CLASS1") || word.text.starts_with(b"[AGE:") {
                continue;
            }
            let like_a_number = matches!(word.text, [b'0'..=b'9' | b'-', ..]);
            if like_a_number && ttl.is_none() && !word.text.contains(&b'.') {
                ttl = Some(text::ttl(word.text)?);
                continue;
            }
            let rtype = text::record_type(word.text).map_err(|cause| {
                let other_class = ["CH", "CHAOS", "HS", "CS"]
                    .iter()
                    .any(|class| word.is(class));
                match other_class || word.text.starts_with(b"CLASS") {
                    true => TextError::is_not(word.text, "class IN, the only one served"),
                    false => cause,
                }
            })?;
            let rtype = Rtype::from_int(rtype);
            return Ok((Self { ttl, rtype }, &words[index + 1..]));
        }
        Err(TextError::new("the record has no type"))
    }
}

fn requoted(word: &Word) -> Vec<u8> {
    let quote: &[u8] = if word.quoted { b"\"" } else { b"" };
    [quote, word.text, quote].concat()
}

fn replace_escaped_quotes(text: &[u8]) -> Vec<u8> {
    String::from_utf8_lossy(text)
        .replace("\\\"", "\"")
        .into_bytes()
}
