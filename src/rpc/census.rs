//! Finding the members that two decoders could read differently.

use std::borrow::Cow;

/// Counts an object's keys, to find the first of up to 64 `names` that is ambiguous.
pub(super) struct Census<'list, 'name> {
    names: &'list [&'name str],
    seen: u64,
    pub ambiguous: Option<&'name str>,
}

impl<'list, 'name> Census<'list, 'name> {
    pub fn of(names: &'list [&'name str]) -> Self {
        Self {
            names,
            seen: 0,
            ambiguous: None,
        }
    }

    /// Gives the position of the name that some decoder takes `key` for.
    #[inline]
    pub fn count(&mut self, key: &str) -> Option<usize> {
        let exact = self.names.iter().position(|name| *name == key);
        let index = exact.or_else(|| position_folded(key, self.names))?;
        if self.seen & (1 << index) != 0 || exact.is_none() {
            self.ambiguous.get_or_insert(self.names[index]);
        }
        self.seen |= 1 << index;
        Some(index)
    }
}

/// Go's decoder also takes the long s and the Kelvin sign for `s` and `k`.
fn position_folded(key: &str, names: &[&str]) -> Option<usize> {
    let key: Cow<'_, str> = match key.is_ascii() {
        true => key.into(),
        false => key.replace('\u{17f}', "s").replace('\u{212a}', "k").into(),
    };
    names.iter().position(|name| key.eq_ignore_ascii_case(name))
}
