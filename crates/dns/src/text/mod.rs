//! Names, types and record data as zone-file text (RFC 1035 section 5.1).

mod apl;
mod bitmap;
mod error;
mod escape;
mod fields;
mod format;
pub(crate) mod layout;
pub(crate) mod lexer;
mod loc;
pub(crate) mod name;
mod number;
mod parse;
mod rtype;
mod svcb;
mod take;
#[cfg(test)]
mod tests;

use ringdns_core::Name;

pub use error::TextError;
pub(crate) use error::{Result, shown};
pub(crate) use escape::unescape;
pub(crate) use fields::{Fields, from_text};
pub use format::{check_rdata, format_rdata};
use lexer::Lexer;
use name::Scope;
pub(crate) use number::{MAX_TTL, decimal, ttl};
pub use parse::parse_rdata;
use rtype::require_data_type;
pub(crate) use rtype::{is_data_type, portable_type_name, record_type};
pub use rtype::{parse_type, type_name};

/// Reads a name that is relative to `origin` unless it ends with a dot. Unicode becomes punycode.
pub fn parse_name(text: &str, origin: &Name) -> Result<Name> {
    Scope::typed(origin, &[]).owner(text.as_bytes())
}

/// Reads a name as people type it: one that lies in any of `zones` needs no last dot, and any
/// other without one is relative to the first zone.
pub fn parse_typed_name(text: &str, zones: &[Name]) -> Result<Name> {
    Scope::typed(zones.first().unwrap_or(&Name::root()), zones).owner(text.as_bytes())
}

/// Reads a value that is to be stored. Names inside it follow [`parse_typed_name`].
pub fn parse_typed_rdata(rtype: u16, text: &str, zones: &[Name]) -> Result<Vec<u8>> {
    let root = Name::root();
    let scope = Scope::typed(zones.first().unwrap_or(&root), zones);
    Fields::new(&Lexer::value(text)?, &scope).rdata(rtype)
}

/// Reads seconds, with or without units: `90`, `1h30m`.
pub fn parse_ttl(text: &str) -> Result<u32> {
    ttl(text.as_bytes())
}

impl Fields<'_> {
    /// Reads all words as data of a type, and checks that a zone may hold it.
    pub fn rdata(&mut self, rtype: u16) -> Result<Vec<u8>> {
        require_data_type(rtype)?;
        let generic = self.is_generic();
        let rdata = self.unchecked_rdata(rtype)?;
        if generic {
            check_rdata(rtype, &rdata)?;
        }
        Ok(rdata)
    }
}
