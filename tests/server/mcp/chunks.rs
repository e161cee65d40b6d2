//! Cuts output at seeded random places, inside characters and line ends too.

use bytes::Bytes;

pub struct Chunker(Option<fastrand::Rng>);

impl Chunker {
    pub fn new(seed: Option<u64>) -> Self {
        Self(seed.map(fastrand::Rng::with_seed))
    }

    pub fn cut(&mut self, text: impl Into<Bytes>) -> Vec<Bytes> {
        let mut rest = text.into();
        let Some(rng) = &mut self.0 else {
            return vec![rest];
        };
        let mut pieces = Vec::new();
        while !rest.is_empty() {
            let longest = if rng.bool() { 4 } else { 1 + rest.len() / 4 };
            pieces.push(rest.split_to(rng.usize(1..=longest).min(rest.len())));
        }
        pieces
    }
}
