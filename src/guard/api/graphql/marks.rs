//! One object of a GraphQL reply: what our additions say of it, and the items that it stands for.

use serde_json::{Map, Value, json};

use super::query::{Lineage, MARK, Query, Site};
use super::types::{
    CHOSEN_ACCOUNTS, COUNTS, NAMING_FIELDS, ORIGINS, PERSONAL_FIELDS, POINTERS, PUBLIC_FIELDS,
    Role, role_of, unruled_field_of,
};
use crate::github::Repo;
use crate::guard::arguments::Arguments;
use crate::guard::item::{Author, Home, Item, Kind};
use crate::guard::rules::is_among;

/// What an object was reached from.
#[derive(Clone, Default)]
pub struct Ground {
    /// The nearest item, by its place in the list.
    pub parent: Option<usize>,
    repo: Option<Repo>,
    /// The repository that the query named on the way, or else the first that it came to.
    asked: Option<Repo>,
    /// The nearest field is one of [`CHOSEN_ACCOUNTS`], or the list of one.
    is_chosen: bool,
    /// That item answers for the parts below it.
    has_parts: bool,
    /// It also answers for the Git objects below it.
    has_code: bool,
}

impl Ground {
    pub fn under(&self, parent: usize) -> Self {
        Self {
            parent: Some(parent),
            ..self.clone()
        }
    }
}

/// What our additions to the query brought about one object.
pub struct Marks<'query> {
    query: &'query Query,
    site: Option<&'query Site>,
    type_name: String,
    facts: Value,
    /// The client asked for nothing of it but its type.
    is_bare: bool,
}

/// An item that one member of an object stands for.
pub struct Apart {
    pub item: Item,
    /// The client is told if it is withheld.
    pub was_named: bool,
}

fn unstated(kind: Kind, repo: Option<&Repo>) -> Item {
    Item {
        home: repo.cloned().map_or(Home::Unknown, Home::Repo),
        ..Item::unstated(kind, None)
    }
}

fn project(facts: &Value) -> Item {
    let owner = Author::read(&facts["owner"]);
    Item {
        home: owner.map_or(Home::Unknown, |owner| Home::Account(owner.login)),
        ..Item::read(Kind::Project, facts)
    }
}

fn code_at(revision: Option<String>, facts: &Value) -> Item {
    Item {
        sha: revision,
        ..Item::read(Kind::Revision, facts).away()
    }
}

impl<'query> Marks<'query> {
    /// Takes them out of an object's `members`.
    pub fn take(members: &mut Map<String, Value>, query: &'query Query) -> Self {
        let mut marks = Self::of_root(query);
        marks.type_name.clear();
        let mut sites = Vec::new();
        members.retain(|key, member| {
            let Some(name) = key.strip_prefix(MARK) else {
                return true;
            };
            match (name.parse::<usize>(), name.split_once('_')) {
                (Ok(site), _) => {
                    sites.extend(query.sites.get(site));
                    marks.type_name = member.as_str().unwrap_or_default().into();
                }
                (_, Some((_, fact))) => marks.facts[fact] = member.take(),
                _ => {}
            }
            false
        });
        marks.site = sites.first().copied();
        marks.is_bare =
            !(members.keys()).any(|key| query.could_be(key, |field| field != "__typename"));
        // GraphQL merges sites only if they are one field with the same arguments.
        if !sites
            .is_sorted_by(|one, next| (&one.field, &one.subject) == (&next.field, &next.subject))
        {
            marks.type_name.clear();
        }
        marks
    }

    pub fn of_root(query: &'query Query) -> Self {
        Self {
            query,
            site: None,
            type_name: "Query".into(),
            facts: Value::Null,
            is_bare: false,
        }
    }

    /// Its lineage and type, if it came without the facts that it is judged by.
    pub fn unprobed(&self) -> Option<(Lineage, String)> {
        let is_judged = matches!(
            role_of(&self.type_name),
            Role::Item(_) | Role::GitObject | Role::Ref
        );
        let site = self.site.filter(|_| is_judged && self.facts.is_null())?;
        Some((site.lineage, self.type_name.clone()))
    }

    pub fn has_arguments(&self) -> bool {
        self.site.is_some_and(|site| site.has_arguments)
    }

    fn came_by(&self, fields: &str) -> bool {
        self.site.is_some_and(|site| is_among(fields, &site.field))
    }

    /// The items that must pass for the object to stay, the outermost first.
    pub fn items(&self, ground: &Ground) -> Vec<Item> {
        // An account's `repository(name:)` can be any stranger's, by way of `stargazers`.
        let is_origin =
            self.type_name == "Repository" && self.came_by(ORIGINS) && !self.has_arguments();
        let mut items = self.items_at_home(ground);
        // The item that a commit was reached from answers for it.
        for item in items
            .iter_mut()
            .filter(|item| !is_origin && item.kind != Kind::Commit)
        {
            item.asked_repo = ground.asked.clone().or(item.asked_repo.take());
        }
        items
    }

    fn items_at_home(&self, ground: &Ground) -> Vec<Item> {
        let facts = &self.facts;
        let unruled = || unstated(Kind::Unruled, ground.repo.as_ref());
        // An object that is no item would go with a field that is withheld. As this one, it stays.
        let holder = || Item::unstated(Kind::Holder, None);
        match role_of(&self.type_name) {
            Role::Passage | Role::Open => vec![],
            Role::Account => vec![holder()],
            Role::Part | Role::CodePart if ground.has_parts => {
                Vec::from_iter((!is_among(POINTERS, &self.type_name)).then(holder))
            }
            Role::Settings if ground.has_parts => {
                vec![unstated(Kind::Settings, ground.repo.as_ref())]
            }
            // As an event that none of the query's fragments is about.
            Role::Unruled if ground.has_parts && self.is_bare => vec![],
            Role::Part | Role::CodePart | Role::Settings | Role::Unruled => vec![unruled()],
            Role::GitObject | Role::Ref | Role::Item(_) if facts.is_null() => {
                vec![unstated(Kind::Unruled, None)]
            }
            Role::GitObject => {
                let origin = (!ground.has_code).then(|| code_at(self.revision(), facts));
                let [author, committer] =
                    ["author", "committer"].map(|who| Author::read(&facts[who]["user"]));
                let commit = Item {
                    author,
                    committer,
                    ..Item::read(Kind::Commit, facts).away()
                };
                origin.into_iter().chain([commit]).collect()
            }
            Role::Ref => vec![code_at(self.ref_name(), facts)],
            Role::Item(Kind::Project) => vec![project(facts)],
            Role::Item(Kind::ProjectItem) => {
                let content = json!({ "content_type": facts["content"]["__typename"], "content": facts["content"] });
                let owner = facts["project"]["owner"]["login"].as_str();
                let content = Item::read(Kind::ProjectItem, &content).in_project_of(owner);
                vec![project(&facts["project"]), content]
            }
            Role::Item(Kind::Gist) => vec![unruled(), Item::read(Kind::Gist, facts)],
            Role::Item(kind) => vec![Item::read(kind, facts).away()],
        }
    }

    /// What the member `key` stands for, if this object, which is `own`, does not answer for it.
    pub fn judged_apart(
        &self,
        key: &str,
        member: &Value,
        below: &Ground,
        own: Option<&Item>,
    ) -> Option<Apart> {
        let could_be = |fields| self.query.could_be(key, |field| is_among(fields, field));
        let could_be_beyond = |fields| self.query.could_be(key, |field| !is_among(fields, field));
        let repo = below.repo.as_ref();
        let of_another_repo = |kind| {
            let asked_repo = below.asked.clone();
            Some(Item {
                kind,
                asked_repo,
                ..own?.clone()
            })
        };
        let (item, was_named) = match (self.type_name.as_str(), role_of(&self.type_name)) {
            ("Repository", _) if could_be(PERSONAL_FIELDS) => {
                (unstated(Kind::OwnAccount, None), false)
            }
            ("Repository", _) if repo != below.asked.as_ref() && could_be_beyond(NAMING_FIELDS) => {
                match member {
                    Value::Bool(_) | Value::Number(_) => return None,
                    Value::Object(_) if could_be_beyond("defaultBranchRef") => {
                        (of_another_repo(Kind::Repository)?, true)
                    }
                    _ => (of_another_repo(Kind::Profile)?, false),
                }
            }
            ("PullRequestReviewComment", _) if could_be("diffHunk") => {
                let number = own.and_then(Item::pull_number);
                (
                    Item {
                        number,
                        ..unstated(Kind::Pull, repo)
                    },
                    false,
                )
            }
            (name, Role::Part) if unruled_field_of(name).is_some_and(could_be) => {
                (unstated(Kind::Unruled, repo), true)
            }
            (_, Role::Account) if could_be_beyond(PUBLIC_FIELDS) => match self.came_by("viewer") {
                true => (unstated(Kind::OwnAccount, None), true),
                false => (unstated(Kind::Unruled, None), true),
            },
            // Only an organisation's own members see its teams.
            (name, Role::Account) if could_be("name") && !below.is_chosen && name != "Team" => (
                unstated(Kind::Profile, None),
                self.came_by("user") && self.has_arguments(),
            ),
            // It counts what is in any repository, so it is as secret as an unknown one.
            (_, Role::Passage)
                if could_be(COUNTS) && !below.has_parts && !self.searches_only_named_repos() =>
            {
                (unstated(Kind::Repository, None), false)
            }
            _ => return None,
        };
        Some(Apart { item, was_named })
    }

    fn searches_only_named_repos(&self) -> bool {
        let query = self.site.and_then(|site| site.subject.as_deref());
        Arguments::of_search(query).is_ok_and(|search| search.searches_only_named_repos())
    }

    /// What the `expression` named before its path, or else the object's own hash.
    fn revision(&self) -> Option<String> {
        let expression = self.site.and_then(|site| site.subject.as_deref());
        let named = expression.and_then(|text| text.split(':').next());
        named
            .filter(|name| !name.is_empty())
            .or(self.facts["oid"].as_str())
            .map(Into::into)
    }

    fn ref_name(&self) -> Option<String> {
        let name = format!(
            "{}{}",
            self.facts["prefix"].as_str()?,
            self.facts["name"].as_str()?
        );
        let default = self.facts["repository"]["defaultBranchRef"]["name"].as_str();
        let is_default = default.is_some() && name.strip_prefix("refs/heads/") == default;
        Some(if is_default { "HEAD".into() } else { name })
    }

    /// What the objects below this one are reached from. `own` is its innermost item.
    pub fn ground_below(&self, ground: &Ground, own: Option<(usize, &Item)>) -> Ground {
        let role = role_of(&self.type_name);
        let parent = own.map(|(place, _)| place).or(ground.parent);
        let repo = own
            .map_or(ground.repo.as_ref(), |(_, item)| {
                item.repo(ground.repo.as_ref())
            })
            .cloned();
        let is_chosen = match self.came_by("nodes edges node") {
            true => ground.is_chosen,
            false => self.came_by(CHOSEN_ACCOUNTS),
        };
        let has_same_owner = |(asked, own): (&Repo, &Repo)| asked.has_same_owner(own);
        let is_named = self.came_by("repository")
            && self.has_arguments()
            && ground
                .asked
                .as_ref()
                .zip(repo.as_ref())
                .is_some_and(has_same_owner);
        let asked = ground.asked.clone().filter(|_| !is_named).or(repo.clone());
        let has_code = match role {
            Role::Passage => {
                return Ground {
                    is_chosen,
                    ..ground.clone()
                };
            }
            Role::Open | Role::Account => {
                return Ground {
                    parent,
                    asked,
                    is_chosen,
                    ..Ground::default()
                };
            }
            Role::CodePart => ground.has_code,
            Role::GitObject | Role::Ref => true,
            _ => matches!(self.type_name.as_str(), "PullRequest" | "Release"),
        };
        Ground {
            parent,
            repo,
            asked,
            is_chosen: false,
            has_parts: true,
            has_code,
        }
    }
}
