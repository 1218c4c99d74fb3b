//! DNS cookies (RFC 7873), with the server cookie of RFC 9018.

use std::hash::Hasher;
use std::net::IpAddr;

use siphasher::sip::SipHasher24;

use super::Query;

const CLIENT_BYTES: usize = 8;
/// The client cookie, a version, three reserved bytes, a timestamp, and a hash of all those.
const COOKIE_BYTES: usize = 24;
const HASH_AT: usize = 16;
const TIMESTAMP_AT: usize = 12;
/// How old a server cookie may be, allowing for clock skew (RFC 9018 section 4.3).
const ACCEPTED_AGE_SECONDS: std::ops::RangeInclusive<i32> = -300..=3600;

/// The key with which a server recognises its own cookies.
pub struct CookieSecret([u8; 16]);

/// The cookie for a reply.
#[derive(Debug, Clone, Copy)]
pub struct Cookie {
    pub(super) bytes: [u8; COOKIE_BYTES],
    /// The query bore a cookie that this server gave to this address, so its source is not forged.
    pub proves_address: bool,
}

impl CookieSecret {
    pub fn new(random: [u8; 16]) -> Self {
        Self(random)
    }

    /// Checks the query's cookie, and makes the one for the reply. `None` if the query has none.
    pub fn exchange(&self, query: &Query, client: IpAddr, now_seconds: u32) -> Option<Cookie> {
        let received = query.cookie()?;
        let client_cookie = received.first_chunk()?;
        let proves_address = <[u8; COOKIE_BYTES]>::try_from(received).is_ok_and(|received| {
            let minted_seconds = u32::from_be_bytes(received.as_chunks().0[TIMESTAMP_AT / 4]);
            let hash = u64::from_le_bytes(received.as_chunks().0[HASH_AT / 8]);
            ACCEPTED_AGE_SECONDS.contains(&(now_seconds.wrapping_sub(minted_seconds) as i32))
                && hash == self.hash(&received[..HASH_AT], client)
        });
        Some(Cookie {
            bytes: self.mint(client_cookie, client, now_seconds),
            proves_address,
        })
    }

    fn mint(
        &self,
        theirs: &[u8; CLIENT_BYTES],
        client: IpAddr,
        now_seconds: u32,
    ) -> [u8; COOKIE_BYTES] {
        let mut cookie = [0; COOKIE_BYTES];
        cookie[..CLIENT_BYTES].copy_from_slice(theirs);
        cookie[CLIENT_BYTES] = 1;
        cookie[TIMESTAMP_AT..HASH_AT].copy_from_slice(&now_seconds.to_be_bytes());
        let hash = self.hash(&cookie[..HASH_AT], client);
        cookie[HASH_AT..].copy_from_slice(&hash.to_le_bytes());
        cookie
    }

    /// The hash that binds a server cookie to its client (RFC 9018 section 4.4).
    fn hash(&self, fields: &[u8], client: IpAddr) -> u64 {
        let mut hasher = SipHasher24::new_with_key(&self.0);
        hasher.write(fields);
        match client {
            IpAddr::V4(address) => hasher.write(&address.octets()),
            IpAddr::V6(address) => hasher.write(&address.octets()),
        }
        hasher.finish()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MINTED_SECONDS: u32 = 1_559_731_985;
    const CLIENT: [u8; 4] = [198, 51, 100, 100];

    fn exchange(cookie: &[u8], client: [u8; 4], now_seconds: u32) -> Cookie {
        let secret = CookieSecret::new(0xe5e973e5a6b2a43f48e7dc849e37bfcf_u128.to_be_bytes());
        let length = cookie.len() as u8;
        let mut message = vec![0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1];
        message.extend([0, 0, 41, 4, 0, 0, 0, 0, 0, 0, length + 4, 0, 10, 0, length]);
        message.extend(cookie);
        let query = Query::parse(&message).unwrap();
        secret.exchange(&query, client.into(), now_seconds).unwrap()
    }

    fn first_cookie() -> Cookie {
        exchange(
            &0x2464c4abcf10c957_u64.to_be_bytes(),
            CLIENT,
            MINTED_SECONDS,
        )
    }

    #[test]
    fn matches_rfc_9018_appendix_a_1() {
        let cookie = first_cookie();
        let expected = 0x010000005cf79f111f8130c3eee29480_u128;
        assert_eq!(cookie.bytes[CLIENT_BYTES..], expected.to_be_bytes());
        assert!(!cookie.proves_address);
    }

    #[test]
    fn proves_only_its_own_address_for_an_hour() {
        let mut bytes = first_cookie().bytes;
        assert!(exchange(&bytes, CLIENT, MINTED_SECONDS + 3600).proves_address);
        assert!(!exchange(&bytes, CLIENT, MINTED_SECONDS + 3601).proves_address);
        assert!(!exchange(&bytes, [198, 51, 100, 101], MINTED_SECONDS).proves_address);
        bytes[TIMESTAMP_AT + 3] ^= 1;
        assert!(!exchange(&bytes, CLIENT, MINTED_SECONDS).proves_address);
    }
}
