//! Record data from words.

use data_encoding::{BASE32_DNSSEC, BASE64, HEXUPPER_PERMISSIVE};
use domain::base::iana::SecurityAlgorithm;
use ringdns_core::Name;

use super::error::{Result, TextError, shown};
use super::escape::unescape;
use super::fields::{Fields, MAX_STRING_BYTES, decode, ipv4, ipv6, missing, push_counted};
use super::layout::{self, CERTIFICATE_TYPES, Field};
use super::lexer::Lexer;
use super::name::Scope;
use super::number::{self, unsigned};
use super::rtype::{record_type, type_name};
use super::{apl, bitmap, loc, svcb};

pub(super) const MAX_RDATA_BYTES: usize = 65_535;

/// The inverse of [`format_rdata`](crate::text::format_rdata). Data in the `\#` form of RFC 3597 is
/// taken unchecked.
pub fn parse_rdata(rtype: u16, text: &str, origin: &Name) -> Result<Vec<u8>> {
    let scope = Scope::typed(origin, &[]);
    Fields::new(&Lexer::value(text)?, &scope).unchecked_rdata(rtype)
}

impl Fields<'_> {
    /// Reads all words as data of a type. Data in the generic form is taken as it is.
    pub(super) fn unchecked_rdata(&mut self, rtype: u16) -> Result<Vec<u8>> {
        let in_field =
            |field: &str, cause| TextError(format!("{} {field}: {cause}", type_name(rtype)));
        if self.is_generic() {
            return self.generic().map_err(|cause| in_field("data", cause));
        }
        let layout = layout::of(rtype).ok_or_else(|| {
            in_field(
                "data",
                TextError::new("write it as \\# LENGTH HEX (RFC 3597)"),
            )
        })?;
        let mut rdata = Vec::new();
        for &(field, name) in layout {
            self.field(field, &mut rdata)
                .map_err(|cause| in_field(name, cause))?;
        }
        let fault = match (self.next(), layout::digest(rtype, &rdata)) {
            (Some(word), _) => format!("{} is one word too many", shown(word.text)),
            (_, Some((digest, bytes))) if digest.len() != bytes => {
                format!(
                    "this kind of digest has {bytes} bytes, not {}",
                    digest.len()
                )
            }
            _ if rdata.len() > MAX_RDATA_BYTES => {
                format!("it is over {MAX_RDATA_BYTES} bytes long")
            }
            _ => return Ok(rdata),
        };
        Err(in_field("data", TextError(fault)))
    }

    pub(super) fn is_generic(&self) -> bool {
        self.peek().is_some_and(|word| word.is("\\#"))
    }

    /// Reads the form `\# LENGTH HEX` (RFC 3597 section 5).
    fn generic(&mut self) -> Result<Vec<u8>> {
        self.next();
        let stated: u16 = unsigned(self.word()?)?;
        let rdata = self.decode_rest(&HEXUPPER_PERMISSIVE, "hex")?;
        if rdata.len() != usize::from(stated) {
            let found = rdata.len();
            return Err(TextError(format!(
                "{stated} bytes are stated, but {found} follow"
            )));
        }
        Ok(rdata)
    }

    fn field(&mut self, field: Field, out: &mut Vec<u8>) -> Result<()> {
        match field {
            Field::U8 => out.push(unsigned(self.word()?)?),
            Field::U16 => out.extend(unsigned::<u16>(self.word()?)?.to_be_bytes()),
            Field::U32 => out.extend(unsigned::<u32>(self.word()?)?.to_be_bytes()),
            Field::Seconds => out.extend(self.read(number::seconds, "a duration")?.to_be_bytes()),
            Field::Timestamp => {
                out.extend(
                    self.read(number::timestamp, "a date as YYYYMMDDHHMMSS")?
                        .to_be_bytes(),
                );
            }
            Field::Type => out.extend(record_type(self.word()?)?.to_be_bytes()),
            Field::Algorithm => out.push(self.read(algorithm, "an algorithm")?),
            Field::CertificateType => {
                out.extend(
                    self.read(certificate_type, "a certificate type")?
                        .to_be_bytes(),
                );
            }
            Field::Ipv4 => out.extend(ipv4(self.word()?)?),
            Field::Ipv6 => out.extend(ipv6(self.word()?)?),
            Field::Eui(bytes) => {
                let expected = format!("{bytes} hex pairs between hyphens");
                out.extend(self.read(|word| hex_groups(word, '-', bytes, 1), &expected)?);
            }
            Field::Locator => {
                let expected = "4 hex groups between colons";
                out.extend(self.read(|word| hex_groups(word, ':', 4, 2), expected)?);
            }
            Field::Name => out.extend(self.name()?),
            Field::OptionalString if self.peek().is_none() => {}
            Field::String | Field::OptionalString => push_counted(out, &unescape(self.word()?)?)?,
            Field::Tag => {
                let is_tag =
                    |tag: &&[u8]| !tag.is_empty() && tag.iter().all(u8::is_ascii_alphanumeric);
                push_counted(
                    out,
                    self.read(|word| Some(word).filter(is_tag), "letters and digits")?,
                )?;
            }
            Field::Salt => match self.word()? {
                b"-" => out.push(0),
                hex => push_counted(out, &decode(&HEXUPPER_PERMISSIVE, hex, "hex")?)?,
            },
            Field::HashedName => {
                push_counted(out, &decode(&BASE32_DNSSEC, self.word()?, "base32hex")?)?;
            }
            Field::Gateway => match out[1] {
                0 => self.read(
                    |word| (word == b".").then_some(()),
                    "'.', as type 0 demands",
                )?,
                1 => self.field(Field::Ipv4, out)?,
                2 => self.field(Field::Ipv6, out)?,
                3 => self.field(Field::Name, out)?,
                _ => return Err(TextError::new("its type must be 0 to 3")),
            },
            Field::Strings => self.strings(out)?,
            Field::Text => out.extend(unescape(self.word()?)?),
            Field::Hex | Field::Base64 if self.peek().is_none_or(|word| word.text.is_empty()) => {
                return Err(missing());
            }
            Field::Hex => out.extend(self.decode_rest(&HEXUPPER_PERMISSIVE, "hex")?),
            Field::Base64 | Field::OptionalBase64 => {
                out.extend(self.decode_rest(&BASE64, "base64")?)
            }
            Field::TypeBitmap => bitmap::parse(self, out)?,
            Field::Location => loc::parse(self, out)?,
            Field::ServiceParameters => svcb::parse(self, out)?,
            Field::Prefixes => apl::parse(self, out)?,
        }
        Ok(())
    }

    /// A long string is cut into pieces, which SPF and DKIM readers join (RFC 7208 section 3.3).
    fn strings(&mut self, out: &mut Vec<u8>) -> Result<()> {
        loop {
            let string = unescape(self.word()?)?;
            if string.is_empty() {
                out.push(0);
            }
            for piece in string.chunks(MAX_STRING_BYTES) {
                push_counted(out, piece)?;
            }
            if self.peek().is_none() {
                return Ok(());
            }
        }
    }
}

fn algorithm(word: &[u8]) -> Option<u8> {
    number::decimal(word).or_else(|| SecurityAlgorithm::from_mnemonic(word).map(|a| a.to_int()))
}

fn certificate_type(word: &[u8]) -> Option<u16> {
    let named = CERTIFICATE_TYPES
        .iter()
        .find(|(mnemonic, _)| word.eq_ignore_ascii_case(mnemonic.as_bytes()));
    named
        .map(|&(_, number)| number)
        .or_else(|| number::decimal(word))
}

fn hex_groups(word: &[u8], separator: char, groups: usize, group_bytes: usize) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    for group in str::from_utf8(word).ok()?.split(separator) {
        if !(1..=2 * group_bytes).contains(&group.len()) || group.starts_with('+') {
            return None;
        }
        bytes.extend(&u16::from_str_radix(group, 16).ok()?.to_be_bytes()[2 - group_bytes..]);
    }
    (bytes.len() == groups * group_bytes).then_some(bytes)
}
