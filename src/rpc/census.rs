//! Finding the members that two decoders could read differently.

use std::borrow::Cow;

/// Counts an object's keys, to find the first name that is ambiguous.
#[derive(Default)]
pub(super) struct Census<'name> {
    seen: u64,
    pub ambiguous: Option<&'name str>,
}

impl<'name> Census<'name> {
    /// Gives the position of the name that some decoder takes `key` for. `names` are up to 64, and
    /// the same each time. It is inlined so that constant ones are compared without a call.
    #[inline(always)]
    pub fn count(&mut self, key: &str, names: &[&'name str]) -> Option<usize> {
        let exact = names.iter().position(|name| *name == key);
        let index = exact.or_else(|| position_folded(key, names))?;
        if self.seen & (1 << index) != 0 || exact.is_none() {
            self.ambiguous.get_or_insert(names[index]);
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
