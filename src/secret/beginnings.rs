//! A quick first look at a text: whether any of a set of secrets begins in it. Most texts end here.
//!
//! A secret of N bytes covers one of the eight-byte samples that are taken N - 7 bytes apart. So only
//! those are looked up, and the time does not grow with the number of secrets.

use foldhash::HashMap;
use memchr::memmem::Finder;

/// Long enough to be rare in other text, and short enough for one issuer's JWTs to share it.
const BEGINNING_BYTES: usize = 32;
const SAMPLE_BYTES: usize = 8;
/// A shorter secret would need samples so close that a search of its own is quicker.
const SHORTEST_SAMPLED: usize = 16;
const MAX_SHORT_SECRETS: usize = 8;

type Sample = [u8; SAMPLE_BYTES];
/// A sample's offset in a beginning, and that beginning.
type Place = (usize, Box<[u8]>);

pub(super) struct Beginnings {
    short: Vec<Finder<'static>>,
    by_sample: HashMap<Sample, Vec<Place>>,
    /// A bit for each hash of those samples, which spares most look-ups.
    bits: Box<[u64; 1024]>,
    distance: usize,
}

impl Beginnings {
    /// `None` if a first look would not be quick.
    pub fn of<'text>(secrets: impl Iterator<Item = &'text str>) -> Option<Self> {
        let mut all =
            Vec::from_iter(secrets.map(|it| &it.as_bytes()[..it.len().min(BEGINNING_BYTES)]));
        all.sort_unstable();
        all.dedup();
        let (short, long): (Vec<_>, Vec<_>) =
            all.into_iter().partition(|it| it.len() < SHORTEST_SAMPLED);
        if short.len() > MAX_SHORT_SECRETS {
            return None;
        }
        let shortest = long.iter().map(|it| it.len()).min();
        let mut this = Self {
            short: short
                .iter()
                .map(|it| Finder::new(it).into_owned())
                .collect(),
            by_sample: HashMap::default(),
            bits: Box::new([0; 1024]),
            distance: shortest.unwrap_or(BEGINNING_BYTES) - (SAMPLE_BYTES - 1),
        };
        for beginning in long {
            for offset in 0..this.distance {
                let sample = *beginning[offset..].first_chunk()?;
                let (word, bit) = bit_of(sample);
                this.bits[word] |= bit;
                this.by_sample
                    .entry(sample)
                    .or_default()
                    .push((offset, beginning.into()));
            }
        }
        Some(this)
    }

    pub fn are_in(&self, text: &[u8]) -> bool {
        let mut at = 0;
        while !self.by_sample.is_empty()
            && let Some(&sample) = text.get(at..).and_then(<[u8]>::first_chunk)
        {
            let (word, bit) = bit_of(sample);
            if self.bits[word] & bit != 0 && self.one_covers(text, at, sample) {
                return true;
            }
            at += self.distance;
        }
        self.short.iter().any(|it| it.find(text).is_some())
    }

    #[cold]
    fn one_covers(&self, text: &[u8], at: usize, sample: Sample) -> bool {
        let mut candidates = self.by_sample.get(&sample).into_iter().flatten();
        candidates.any(|(offset, beginning)| {
            (at.checked_sub(*offset)).is_some_and(|start| text[start..].starts_with(beginning))
        })
    }
}

/// The top 16 bits of a multiplicative hash, as a word's index and a bit in it.
fn bit_of(sample: Sample) -> (usize, u64) {
    let hash = u64::from_le_bytes(sample).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    ((hash >> 54) as usize, 1 << ((hash >> 48) & 63))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_secret_of_any_length_is_found_at_any_place_and_a_near_miss_is_not() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut word = |length| String::from_iter((0..length).map(|_| random.alphanumeric()));
        for length in 6..40 {
            let secrets = [word(length), word(20), word(100)];
            let beginnings = Beginnings::of(secrets.iter().map(String::as_str)).unwrap();
            for (secret, place) in secrets
                .iter()
                .flat_map(|it| (0..60).map(move |at| (it, at)))
            {
                let before = " ".repeat(place);
                assert!(beginnings.are_in(format!("{before}{secret}").as_bytes()));
                assert!(!beginnings.are_in(format!("{before}{}", &secret[1..]).as_bytes()));
            }
        }
    }
}
