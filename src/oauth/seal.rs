//! Digests, and authenticated encryption of what is stored or left with a browser.

use anyhow::{Context, Result};
use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use aws_lc_rs::{digest, hmac, rand};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde::Serialize;
use serde::de::DeserializeOwned;

pub type Key = [u8; 32];

const SALT_BYTES: usize = 24;

/// SHA-256 in base64url, which is also PKCE's `S256`.
pub fn digest(bytes: impl AsRef<[u8]>) -> String {
    URL_SAFE_NO_PAD.encode(digest::digest(&digest::SHA256, bytes.as_ref()))
}

pub fn mac(key: &[u8], message: &[u8]) -> hmac::Tag {
    hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, key), message)
}

pub struct Sealer {
    /// The first seals, and all open.
    pub keys: Vec<Key>,
}

impl Sealer {
    pub fn new(keys: Vec<Key>) -> Self {
        Self { keys }
    }

    /// The result opens only in the same `place`, so it cannot be moved to another user or purpose.
    pub fn seal(&self, place: &str, value: &impl Serialize) -> Result<String> {
        let mut salt = [0; SALT_BYTES];
        rand::fill(&mut salt)?;
        let mut text = serde_json::to_vec(value)?;
        let key = self.keys.first().context("there is no key")?;
        let (cipher, nonce) = cipher(key, &salt)?;
        cipher.seal_in_place_append_tag(nonce, Aad::from(place), &mut text)?;
        Ok(URL_SAFE_NO_PAD.encode([&salt[..], &text].concat()))
    }

    pub fn open<T: DeserializeOwned>(&self, place: &str, sealed: &str) -> Option<T> {
        let bytes = URL_SAFE_NO_PAD.decode(sealed).ok()?;
        let (salt, text) = bytes.split_at_checked(SALT_BYTES)?;
        self.keys.iter().find_map(|key| {
            let (cipher, nonce) = cipher(key, salt).ok()?;
            let mut text = text.to_vec();
            let plain = cipher.open_in_place(nonce, Aad::from(place), &mut text);
            serde_json::from_slice(plain.ok()?).ok()
        })
    }
}

/// A key for one message. Strangers can have messages sealed at will, and GCM allows one key
/// only 2^32 random nonces.
fn cipher(key: &Key, salt: &[u8]) -> Result<(LessSafeKey, Nonce)> {
    let key = UnboundKey::new(&AES_256_GCM, mac(key, salt).as_ref())?;
    let nonce = Nonce::assume_unique_for_key([0; NONCE_LEN]);
    Ok((LessSafeKey::new(key), nonce))
}

#[cfg(test)]
mod tests {
    use super::Sealer;

    #[test]
    fn a_sealed_value_opens_only_whole_in_its_place_with_its_key() {
        let sealer = Sealer::new(vec![[1; 32]]);
        let sealed = sealer.seal("here", &7).unwrap();
        let open = |keys, place, text| Sealer::new(keys).open::<u8>(place, text);
        assert_eq!(open(vec![[2; 32], [1; 32]], "here", &sealed), Some(7));
        assert_eq!(open(vec![[2; 32]], "here", &sealed), None);
        assert_eq!(open(vec![[1; 32]], "there", &sealed), None);
        for end in 0..sealed.len() {
            assert_eq!(open(vec![[1; 32]], "here", &sealed[..end]), None);
        }
    }
}
