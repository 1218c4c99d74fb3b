//! Key files as `tsig-keygen` writes them: `key "NAME" { algorithm A; secret "BASE64"; };`

use data_encoding::BASE64;
use ringdns_core::Name;

use super::key::{ALGORITHMS, Algorithm, Key};
use crate::text::parse_name;

/// A fault in a key file. It never quotes the file, in which any word may be a secret.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {cause}")]
pub struct KeyFileError {
    line: usize,
    cause: String,
}

/// Reads one or more `key` statements, with comments as in BIND's configuration.
pub fn parse_keys(text: &str) -> Result<Vec<Key>, KeyFileError> {
    let mut words = Words {
        whole: text,
        rest: text,
    };
    let mut keys = Vec::new();
    loop {
        keys.push(words.key().map_err(|cause| {
            let read = &words.whole[..words.whole.len() - words.rest.len()];
            KeyFileError {
                line: read.trim_end().matches('\n').count() + 1,
                cause,
            }
        })?);
        words.skip_blanks();
        if words.rest.is_empty() {
            return Ok(keys);
        }
    }
}

struct Words<'a> {
    whole: &'a str,
    rest: &'a str,
}

impl<'a> Words<'a> {
    fn key(&mut self) -> Result<Key, String> {
        self.expect("key")
            .map_err(|cause| cause + ", as `tsig-keygen NAME` writes it")?;
        let name = parse_name(self.next(), &Name::root())
            .map_err(|_| "the key's name is not a domain name")?;
        self.expect("{")?;
        let (mut algorithm, mut secret) = (None, None);
        loop {
            match self.next().to_ascii_lowercase().as_str() {
                "algorithm" => algorithm = Some(self.algorithm()?),
                "secret" => secret = Some(self.secret()?),
                "}" => break,
                _ => return Err("expected `algorithm`, `secret` or `}`".into()),
            }
            self.expect(";")?;
        }
        self.skip_blanks();
        self.rest = self.rest.strip_prefix(';').unwrap_or(self.rest);
        let (algorithm, secret) = algorithm
            .zip(secret)
            .ok_or("a key needs an algorithm and a secret")?;
        Ok(Key::new(name, algorithm, secret))
    }

    fn algorithm(&mut self) -> Result<&'static Algorithm, String> {
        Algorithm::named(self.next()).ok_or_else(|| {
            let known: Vec<_> = ALGORITHMS.iter().map(|known| known.mnemonic).collect();
            format!("the algorithm must be one of {}", known.join(", "))
        })
    }

    fn secret(&mut self) -> Result<Vec<u8>, &'static str> {
        let digits: String = self.next().split_whitespace().collect();
        let secret = BASE64
            .decode(digits.as_bytes())
            .ok()
            .filter(|secret| !secret.is_empty());
        secret.ok_or("the secret is empty, or is not base64")
    }

    fn expect(&mut self, word: &str) -> Result<(), String> {
        let found = self.next().eq_ignore_ascii_case(word);
        found
            .then_some(())
            .ok_or_else(|| format!("expected `{word}`"))
    }

    /// The next word, which is empty at the end of the file.
    fn next(&mut self) -> &'a str {
        self.skip_blanks();
        let word;
        (word, self.rest) = match self.rest.strip_prefix('"') {
            Some(quoted) => quoted.split_once('"').unwrap_or_default(),
            None if self.rest.starts_with(['{', '}', ';']) => self.rest.split_at(1),
            None => {
                let end = self
                    .rest
                    .find(|c: char| c.is_whitespace() || "{};\"".contains(c));
                self.rest.split_at(end.unwrap_or(self.rest.len()))
            }
        };
        word
    }

    fn skip_blanks(&mut self) {
        loop {
            self.rest = self.rest.trim_start();
            let end = match self.rest.as_bytes() {
                [b'#', ..] | [b'/', b'/', ..] => "\n",
                [b'/', b'*', ..] => "*/",
                _ => return,
            };
            self.rest = self.rest.split_once(end).unwrap_or_default().1;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn several_keys_and_all_comment_styles_are_read() {
        let text = "# made today\nkey \"Dhcp.Example\" {\n\talgorithm hmac-sha256;\n\tsecret \"//8=\";\n};\n\
            /* old\n one */ key b{secret \"AQ ID\"; // split\n algorithm HMAC-MD5.SIG-ALG.REG.INT.;}";
        let keys = parse_keys(text).unwrap();
        assert_eq!(
            format!("{keys:?}"),
            "[dhcp.example. (hmac-sha256), b. (hmac-md5)]"
        );
        let same = Key::new(Name::root(), &ALGORITHMS[0], vec![255, 255]);
        assert_eq!(keys[0].sign(b"data"), same.sign(b"data"));
    }

    #[test]
    fn errors_give_the_line_but_never_the_secret() {
        for (text, expected) in [
            ("", "line 1: expected `key`"),
            ("c2VjcmV0", "line 1: expected `key`"),
            (
                "key k {\nalgorithm c2VjcmV0;",
                "line 2: the algorithm must be one of hmac-sha256,",
            ),
            (
                "key k {\n\nsecret \"c2VjcmV0!\";",
                "line 3: the secret is empty, or is not base64",
            ),
            ("key k {\nsecret \"c2VjcmV0\"\n}", "line 3: expected `;`"),
            (
                "key k { secret c2VjcmV0; };",
                "line 1: a key needs an algorithm",
            ),
            ("key k { secret c2VjcmV0;", "line 1: expected `algorithm`"),
        ] {
            let error = parse_keys(text).unwrap_err().to_string();
            assert!(
                error.starts_with(expected) && !error.contains("c2Vj"),
                "{error}"
            );
        }
    }
}
