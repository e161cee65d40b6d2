//! A reply's JSON: finding its items in whatever wraps them, and taking out those that fail.

mod contract;
mod nested;
mod trim;

use serde_json::Value;

pub use self::contract::Contract;
use self::nested::{Nested, Spot};
use super::item::{Item, Kind};
use super::judge::{Fate, Reason, Target};
use crate::github::Repo;

/// The members of a wrapper that hold GitHub's own tokens. Any other text there could copy an item.
const WRAPPER_TOKENS: [&str; 7] = [
    "id",
    "startCursor",
    "endCursor",
    "nextCursor",
    "prevCursor",
    "search_type",
    "confidence",
];
const MAX_TOKEN_BYTES: usize = 512;
const MAX_NAME_BYTES: usize = 40;

pub struct Document {
    value: Value,
    root: Option<Part>,
    /// Each comes before those inside it.
    pub items: Vec<Found>,
    /// How many values are in no item, and not known to be harmless.
    pub strays: usize,
    /// These are blanked under every policy.
    pub has_credentials: bool,
}

pub struct Found {
    pub item: Item,
    /// The place in the list of the item that it is inside.
    pub parent: Option<usize>,
}

/// A value that may have to change. The parser bounds the depth.
pub enum Part {
    /// By its place in the list of items.
    Item(usize, Parts),
    /// A part that also needs this item to pass.
    Behind(usize, Box<Part>),
    /// An element whose place has a meaning, so that it becomes null rather than go.
    Slot(Box<Part>),
    Wrapper(Parts),
    Credential,
    Stray,
}

/// By their places in an array or an object.
pub type Parts = Vec<(usize, Part)>;

/// What pruning did to a value.
#[derive(Clone, Copy, PartialEq)]
enum Pruned {
    Stays,
    /// It was wrapped around one item, which is gone.
    Hollow,
    Goes,
}

impl Document {
    pub fn read(value: Value, kind: Kind, target: &Target, contract: &Contract) -> Self {
        let mut finder = Finder {
            kind,
            target,
            contract,
            items: Vec::new(),
            strays: 0,
            has_credentials: false,
        };
        Self {
            root: finder.outside_items(&value, "", None),
            items: finder.items,
            strays: finder.strays,
            has_credentials: finder.has_credentials,
            value,
        }
    }

    /// For a reply whose items were found by other means than their members.
    pub fn of_parts(value: Value, root: Option<Part>, items: Vec<Found>) -> Self {
        Self {
            value,
            root,
            items,
            strays: 0,
            has_credentials: false,
        }
    }

    /// Applies `fates`, which follow the order of `items`. `None` if the whole was one failing item.
    pub fn pruned(mut self, fates: &[Fate], contract: &Contract) -> Option<Value> {
        let pruner = Pruner {
            items: &self.items,
            fates,
            contract,
        };
        let pruned = self.root.map(|root| pruner.prune(&mut self.value, &root));
        (pruned != Some(Pruned::Goes)).then_some(self.value)
    }

    /// The same shape with nothing in it.
    pub fn blanked(mut self, contract: &Contract) -> Value {
        contract.blank(&mut self.value);
        self.value
    }
}

/// An array's elements go by the array's own name.
fn parts_of(
    value: &Value,
    name: &str,
    mut find: impl FnMut(&str, &Value) -> Option<Part>,
) -> Parts {
    let elements = value
        .as_array()
        .into_iter()
        .flatten()
        .map(|element| (name, element));
    let members = value
        .as_object()
        .into_iter()
        .flatten()
        .map(|(name, member)| (name.as_str(), member));
    let children = elements.chain(members).enumerate();
    children
        .filter_map(|(place, (name, child))| Some((place, find(name, child)?)))
        .collect()
}

pub fn wrapper(parts: Parts) -> Option<Part> {
    (!parts.is_empty()).then_some(Part::Wrapper(parts))
}

struct Finder<'call> {
    kind: Kind,
    target: &'call Target,
    contract: &'call Contract,
    items: Vec<Found>,
    strays: usize,
    has_credentials: bool,
}

/// What a value is inside.
#[derive(Clone, Copy)]
struct Within<'call> {
    /// The nearest item, by its place in the list.
    parent: usize,
    asked: Option<&'call Repo>,
}

impl Finder<'_> {
    /// `holder` is the id of the nearest wrapper that has one.
    fn outside_items(&mut self, value: &Value, name: &str, holder: Option<&str>) -> Option<Part> {
        let is_word = |byte: u8| byte.is_ascii_alphanumeric() || b"_-$@".contains(&byte);
        let is_text = value.as_str().is_some_and(|text| {
            let is_token = WRAPPER_TOKENS.contains(&name)
                && text.len() <= MAX_TOKEN_BYTES
                && !text.contains(char::is_whitespace);
            let is_servers_own = (self.kind, name) == (Kind::Project, "note");
            let is_admitted = self.kind == Kind::Holder;
            !is_token && !is_servers_own && !is_admitted && !self.contract.is_known_text(text)
        });
        if is_text || name.len() > MAX_NAME_BYTES || !name.bytes().all(is_word) {
            self.strays += 1;
            return Some(Part::Stray);
        }
        if self.kind.is_of(value) {
            let mut item = Item::read(self.kind, value);
            item.holder_id = holder.map(Into::into);
            let named = self.target.repo.as_ref();
            item.asked_repo = named.filter(|_| self.kind.can_be_elsewhere()).cloned();
            if self.kind == Kind::ProjectItem {
                item = item.in_project_of(self.target.owner.as_deref());
            }
            let asked = (item.asked_repo.as_ref().or(item.repo(named))).cloned();
            return Some(self.item(item, value, None, asked.as_ref()));
        }
        let holder = value["id"].as_str().or(holder);
        wrapper(parts_of(value, name, |name, child| {
            self.outside_items(child, name, holder)
        }))
    }

    fn item(
        &mut self,
        item: Item,
        value: &Value,
        parent: Option<usize>,
        asked: Option<&Repo>,
    ) -> Part {
        let place = self.items.len();
        self.items.push(Found { item, parent });
        let spot = Spot {
            holder: value,
            name: "",
        };
        let within = Within {
            parent: place,
            asked,
        };
        Part::Item(place, self.parts_within(value, spot, within))
    }

    /// `spot` is where `value` itself is.
    fn parts_within(&mut self, value: &Value, spot: Spot, within: Within) -> Parts {
        let holder = if value.is_array() { spot.holder } else { value };
        parts_of(value, spot.name, |name, child| {
            self.inside_item(child, Spot { holder, name }, within)
        })
    }

    fn inside_item(&mut self, value: &Value, spot: Spot, within: Within) -> Option<Part> {
        let item = match spot.nested(value) {
            None if spot.is_free_form() => return None,
            None => return wrapper(self.parts_within(value, spot, within)),
            Some(Nested::Credential) => {
                self.has_credentials = true;
                return Some(Part::Credential);
            }
            Some(Nested::Upstream(item)) => item,
            Some(Nested::Item(item)) => Item {
                asked_repo: within.asked.cloned(),
                ..item
            },
        };
        Some(self.item(item, value, Some(within.parent), within.asked))
    }
}

/// The length of a wrapper's longest list.
fn listed(wrapper: &Value) -> usize {
    let members = wrapper.as_object().into_iter().flat_map(|all| all.values());
    members
        .filter_map(Value::as_array)
        .map(Vec::len)
        .max()
        .unwrap_or(0)
}

struct Pruner<'plan> {
    items: &'plan [Found],
    fates: &'plan [Fate],
    contract: &'plan Contract,
}

impl Pruner<'_> {
    fn prune(&self, value: &mut Value, part: &Part) -> Pruned {
        let fails = |place: &usize| matches!(self.fates.get(*place), None | Some(Fate::Drop(_)));
        let (place, parts) = match part {
            Part::Stray => return Pruned::Goes,
            Part::Credential => {
                *value = "".into();
                return Pruned::Stays;
            }
            Part::Item(place, _) | Part::Behind(place, _) if fails(place) => {
                let is_unruled = self.fates.get(*place) == Some(&Fate::Drop(Reason::Unruled));
                let Some(mark) = self.contract.unruled_mark.as_ref().filter(|_| is_unruled) else {
                    return Pruned::Goes;
                };
                *value = mark.clone();
                return Pruned::Stays;
            }
            Part::Behind(_, part) => return self.prune(value, part),
            Part::Slot(part) => {
                if self.prune(value, part) == Pruned::Goes {
                    *value = Value::Null;
                }
                return Pruned::Stays;
            }
            Part::Wrapper(parts) => {
                let before = listed(value);
                let pruned = self.prune_inside(value, parts);
                self.contract.lower_counts(before - listed(value), value);
                return pruned;
            }
            Part::Item(place, parts) => (*place, parts),
        };
        let (found, fate) = (&self.items[place], self.fates.get(place));
        self.prune_inside(value, parts);
        if let Some(Fate::Trim(loss, _)) = fate {
            trim::apply(value, found.item.kind, *loss, self.contract);
        }
        if found.parent.is_none() {
            self.contract.keep_asked_fields(value);
        }
        Pruned::Stays
    }

    /// Whether `part` only describes the account or repository that holds it, which stays without it.
    fn is_detail(&self, part: &Part) -> bool {
        matches!(part, Part::Item(place, _) if matches!(self.items[*place].item.kind, Kind::Profile | Kind::OwnAccount))
    }

    fn prune_inside(&self, value: &mut Value, parts: &Parts) -> Pruned {
        let (mut parts, mut places) = (parts.iter().peekable(), 0..);
        let mut next_part = || {
            let here = places.next();
            parts
                .next_if(|(place, _)| Some(*place) == here)
                .map(|(_, part)| part)
        };
        let mut whole = Pruned::Stays;
        match value {
            Value::Array(elements) => elements.retain_mut(|element| {
                next_part().is_none_or(|part| self.prune(element, part) == Pruned::Stays)
            }),
            Value::Object(members) => members.retain(|name, member| {
                let Some(part) = next_part() else {
                    return true;
                };
                let pruned = self.prune(member, part);
                if matches!(part, Part::Stray) {
                    return self.contract.withhold_text(name, member);
                }
                if pruned != Pruned::Stays && !self.is_detail(part) {
                    whole = Pruned::Hollow;
                }
                pruned != Pruned::Goes || self.contract.withhold_item(name, member)
            }),
            _ => {}
        }
        whole
    }
}
