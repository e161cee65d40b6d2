//! Finding the items of a GraphQL reply, and taking our own additions out of it.

use std::collections::HashSet;

use serde_json::{Map, Value};

use super::marks::{Apart, Ground, Marks};
use super::query::{Lineage, Query};
use crate::guard::document::{Document, Found, Part, Parts, wrapper};
use crate::guard::item::Item;

pub struct Survey {
    pub document: Document,
    /// For each item.
    pub positions: Vec<Position>,
    /// The lineages of sites, and the types there that came without the fields that they are judged by.
    pub unprobed: HashSet<(Lineage, String)>,
}

pub struct Position {
    /// As in a GraphQL error.
    pub path: Vec<Value>,
    /// The client asked for this very item, and not for a list or a link that happened to hold it.
    pub was_named: bool,
}

struct Surveyor<'query> {
    query: &'query Query,
    path: Vec<Value>,
    items: Vec<Found>,
    positions: Vec<Position>,
    unprobed: HashSet<(Lineage, String)>,
}

impl Survey {
    pub fn of(mut data: Value, query: &Query) -> Self {
        let mut surveyor = Surveyor {
            query,
            path: Vec::new(),
            items: Vec::new(),
            positions: Vec::new(),
            unprobed: HashSet::new(),
        };
        let members = data.as_object_mut();
        let parts = members.map(|members| {
            surveyor.members(members, &Marks::of_root(query), &Ground::default(), None)
        });
        Self {
            document: Document::of_parts(data, parts.and_then(wrapper), surveyor.items),
            positions: surveyor.positions,
            unprobed: surveyor.unprobed,
        }
    }
}

impl Surveyor<'_> {
    fn value(&mut self, value: &mut Value, ground: &Ground) -> Option<Part> {
        match value {
            Value::Object(members) => self.object(members, ground),
            Value::Array(elements) => {
                // Only `nodes(ids:)` is a list at the root.
                let is_by_id = self.path.len() == 1;
                let parts = elements
                    .iter_mut()
                    .enumerate()
                    .filter_map(|(place, element)| {
                        let part = self.at(place.into(), |this| this.value(element, ground))?;
                        Some((
                            place,
                            if is_by_id {
                                Part::Slot(part.into())
                            } else {
                                part
                            },
                        ))
                    });
                wrapper(parts.collect())
            }
            _ => None,
        }
    }

    fn at<T>(&mut self, step: Value, look: impl FnOnce(&mut Self) -> T) -> T {
        self.path.push(step);
        let found = look(self);
        self.path.pop();
        found
    }

    fn object(&mut self, members: &mut Map<String, Value>, ground: &Ground) -> Option<Part> {
        let marks = Marks::take(members, self.query);
        self.unprobed.extend(marks.unprobed());
        let was_named = marks.has_arguments() || self.path.len() == 1;
        let mut places = Vec::new();
        for item in marks.items(ground) {
            places.push(self.add(item, places.last().copied().or(ground.parent), was_named));
        }
        let own = places.pop();
        let item = own.map(|place| self.items[place].item.clone());
        let below = marks.ground_below(ground, own.zip(item.as_ref()));
        let parts = self.members(members, &marks, &below, item.as_ref());
        let Some(own) = own else {
            return wrapper(parts);
        };
        let behind = |part: Part, place| Part::Behind(place, part.into());
        Some(places.into_iter().fold(Part::Item(own, parts), behind))
    }

    fn members(
        &mut self,
        members: &mut Map<String, Value>,
        marks: &Marks,
        ground: &Ground,
        own: Option<&Item>,
    ) -> Parts {
        let parts = members
            .iter_mut()
            .enumerate()
            .filter_map(|(place, (key, member))| {
                let apart = marks
                    .judged_apart(key, member, ground, own)
                    .filter(|_| !member.is_null());
                let part = self.at(key.as_str().into(), |this| {
                    let Some(Apart { item, was_named }) = apart else {
                        return this.value(member, ground);
                    };
                    let parent = this.add(item, ground.parent, was_named);
                    let inner = this.value(member, &ground.under(parent));
                    Some(Part::Behind(
                        parent,
                        inner.unwrap_or(Part::Wrapper(Parts::new())).into(),
                    ))
                });
                Some((place, part?))
            });
        parts.collect()
    }

    fn add(&mut self, item: Item, parent: Option<usize>, was_named: bool) -> usize {
        let path = self.path.clone();
        self.positions.push(Position { path, was_named });
        self.items.push(Found { item, parent });
        self.items.len() - 1
    }
}
