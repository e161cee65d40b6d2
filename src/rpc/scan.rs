//! Checks JSON and finds an object's members, in one pass and without recursion.
//!
//! Reading the envelope with serde_json was the largest cost of a call. The test below and a fuzz
//! target hold the two to one verdict.

use std::ops::Range;

use smallvec::SmallVec;

/// Calls `each` with the key, quotes included, and the value of every member. `None` if `text` is
/// not one valid object, or `each` gives up.
pub(super) fn members(
    text: &str,
    mut each: impl FnMut(Range<usize>, Range<usize>) -> Option<()>,
) -> Option<()> {
    object(text, |scanner, key| each(key, scanner.value()?))
}

/// Like [`members`], but `each` has to read the value itself.
pub(super) fn object(
    text: &str,
    each: impl FnMut(&mut Scanner<'_>, Range<usize>) -> Option<()>,
) -> Option<()> {
    let mut scanner = Scanner {
        bytes: text.as_bytes(),
        at: 0,
    };
    scanner.object(each)?;
    scanner.peek().is_none().then_some(())
}

pub(super) struct Scanner<'text> {
    bytes: &'text [u8],
    at: usize,
}

impl Scanner<'_> {
    /// Calls `each` after every key, to read its value. Gives the whole object.
    pub fn object(
        &mut self,
        mut each: impl FnMut(&mut Self, Range<usize>) -> Option<()>,
    ) -> Option<Range<usize>> {
        self.expect(b'{')?;
        let start = self.at - 1;
        if self.expect(b'}').is_none() {
            loop {
                let key = self.key()?;
                each(self, key)?;
                if self.expect(b',').is_none() {
                    break self.expect(b'}')?;
                }
            }
        }
        Some(start..self.at)
    }

    /// The next byte that is not white space.
    #[inline]
    pub fn peek(&mut self) -> Option<u8> {
        loop {
            match *self.bytes.get(self.at)? {
                b' ' | b'\t' | b'\n' | b'\r' => self.at += 1,
                byte => return Some(byte),
            }
        }
    }

    #[inline]
    fn expect(&mut self, byte: u8) -> Option<()> {
        (self.peek()? == byte).then(|| self.at += 1)
    }

    /// A key and its colon.
    fn key(&mut self) -> Option<Range<usize>> {
        self.expect(b'"')?;
        let start = self.at - 1;
        self.at = end_of_string(self.bytes, self.at)?;
        let key = start..self.at;
        self.expect(b':').map(|()| key)
    }

    #[inline]
    pub fn value(&mut self) -> Option<Range<usize>> {
        let (first, start) = (self.peek()?, self.at);
        match first {
            b'{' | b'[' => self.container()?,
            _ => self.scalar(first)?,
        }
        Some(start..self.at)
    }

    #[inline]
    fn scalar(&mut self, first: u8) -> Option<()> {
        match first {
            b'"' => end_of_string(self.bytes, self.at + 1).map(|end| self.at = end),
            b't' => self.word(b"true"),
            b'f' => self.word(b"false"),
            b'n' => self.word(b"null"),
            _ => self.number(),
        }
    }

    fn container(&mut self) -> Option<()> {
        // The bracket that closes each container around the position.
        let mut closers = SmallVec::<[u8; 16]>::new();
        loop {
            let first = self.peek()?;
            match first {
                b'{' | b'[' => {
                    let closer = if first == b'{' { b'}' } else { b']' };
                    self.at += 1;
                    if self.expect(closer).is_none() {
                        closers.push(closer);
                        if closer == b'}' {
                            self.key()?;
                        }
                        continue;
                    }
                }
                _ => self.scalar(first)?,
            }
            loop {
                let Some(&closer) = closers.last() else {
                    return Some(());
                };
                if self.expect(b',').is_some() {
                    if closer == b'}' {
                        self.key()?;
                    }
                    break;
                }
                self.expect(closer)?;
                closers.pop();
            }
        }
    }

    fn word(&mut self, word: &[u8]) -> Option<()> {
        self.bytes[self.at..]
            .starts_with(word)
            .then(|| self.at += word.len())
    }

    fn number(&mut self) -> Option<()> {
        self.one_of(b"-");
        if !self.one_of(b"0") {
            self.digits()?;
        }
        if self.one_of(b".") {
            self.digits()?;
        }
        if self.one_of(b"eE") {
            self.one_of(b"+-");
            self.digits()?;
        }
        Some(())
    }

    #[inline]
    fn one_of<const N: usize>(&mut self, choices: &[u8; N]) -> bool {
        let is_next = self
            .bytes
            .get(self.at)
            .is_some_and(|next| choices.iter().any(|choice| choice == next));
        self.at += usize::from(is_next);
        is_next
    }

    fn digits(&mut self) -> Option<()> {
        let count = self.bytes[self.at..]
            .iter()
            .take_while(|byte| byte.is_ascii_digit())
            .count();
        self.at += count;
        (count > 0).then_some(())
    }
}

/// The position after the closing quote of the string whose text begins at `at`.
fn end_of_string(bytes: &[u8], mut at: usize) -> Option<usize> {
    const ONES: u64 = u64::MAX / 255;
    loop {
        // Eight bytes at a time. The lowest bit set marks the first quote, backslash or control byte.
        if let Some(eight) = bytes.get(at..).and_then(<[u8]>::first_chunk) {
            let word = u64::from_le_bytes(*eight);
            let equal = |byte: u8| (word ^ (ONES * u64::from(byte))).wrapping_sub(ONES);
            let special =
                (equal(b'"') | equal(b'\\') | word.wrapping_sub(ONES * 0x20)) & !word & (ONES << 7);
            if special == 0 {
                at += 8;
                continue;
            }
            at += special.trailing_zeros() as usize / 8;
        }
        at += match *bytes.get(at)? {
            b'"' => return Some(at + 1),
            b'\\' => match *bytes.get(at + 1)? {
                b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't' => 2,
                b'u' if bytes.get(at + 2..at + 6)?.iter().all(u8::is_ascii_hexdigit) => 6,
                _ => return None,
            },
            0..0x20 => return None,
            _ => 1,
        };
    }
}

#[cfg(test)]
mod tests {
    use serde_json::value::RawValue;

    const SAMPLES: [&str; 3] = [
        r#"{"a":[1,-0.5e+10,0,12E3,true,false,null,[],{},[[{"b":{"c":[]}}]]],"":"","z":0}"#,
        r#" { "text" : "a longer run of text, é世\u00e9\ud800 \" \\ \/ \b\f\n\r\t ends" , "k\u0061" : [ 1 , { } ] } "#,
        "{}",
    ];

    #[test]
    fn damaged_objects_get_the_verdict_of_serde_json() {
        let alphabet: Vec<_> = "{}[]\":,\\ \n\t\u{1f}\u{7f}!#]^0129-+.eEutfnalrsé世"
            .chars()
            .collect();
        let mut random = fastrand::Rng::with_seed(1);
        let (mut valid, mut invalid) = (0, 0);
        for _ in 0..100_000 {
            let mut text: Vec<_> = random.choice(SAMPLES).unwrap().chars().collect();
            for _ in 0..random.usize(0..4) {
                let start = random.usize(..=text.len());
                let end = (start + random.usize(0..3)).min(text.len());
                let inserted = random.choice(&alphabet).copied().filter(|_| random.bool());
                text.splice(start..end, inserted);
            }
            let text = String::from_iter(text);
            let is_value = |text: &str| {
                serde_json::from_str::<&RawValue>(text).is_ok_and(|raw| raw.get() == text)
            };
            let accepted = super::members(&text, |key, value| {
                assert!(is_value(&text[key]) && is_value(&text[value]), "{text}");
                Some(())
            });
            let expected = serde_json::from_str::<&RawValue>(&text)
                .is_ok_and(|raw| raw.get().starts_with('{'));
            assert_eq!(accepted.is_some(), expected, "{text}");
            *(if expected { &mut valid } else { &mut invalid }) += 1;
        }
        assert!(valid > 10_000 && invalid > 10_000, "{valid} {invalid}");
    }
}
