//! A stand-in that executes a query. Each text in its reply says whether the policy withholds it.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use graphql_parser::query::{self, Definition, OperationDefinition, Selection, TypeCondition};
use mcp_gateway::config::Integrity;
use serde_json::{Value, json};

use crate::schema::{links, possible};
use crate::world::{Policy, Source, text};

type Document<'query> = query::Document<'query, &'query str>;
type Selections<'query> = query::SelectionSet<'query, &'query str>;
type Field<'query> = query::Field<'query, &'query str>;

/// A fragment that spreads itself also ends here.
const MAX_STEPS: usize = 1000;

struct Object {
    type_name: String,
    source: Source,
    /// Decides what is below it, so that a query that is sent again meets the same objects.
    seed: u64,
    /// The field that gave it, and that field's `expression` or `query`.
    field: &'static str,
    subject: Option<String>,
    /// The repository that the query named on the way here, or else the first that it came to.
    asked: Option<&'static str>,
}

struct Execution<'query> {
    document: &'query Document<'query>,
    variables: Value,
    policy: &'query Policy,
    steps: usize,
}

/// The reply's `data`. `None` if the query is not valid.
pub fn execute<'query>(
    document: &'query Document<'query>,
    variables: &Value,
    policy: &'query Policy,
    seed: u8,
) -> Option<Value> {
    let mut variables = variables.clone();
    let mut operations = document
        .definitions
        .iter()
        .filter_map(|definition| match definition {
            Definition::Operation(operation) => Some(operation),
            Definition::Fragment(_) => None,
        });
    let selections = match (operations.next(), operations.next()) {
        (Some(OperationDefinition::SelectionSet(selections)), None) => selections,
        (Some(OperationDefinition::Query(query)), None) => {
            for variable in &query.variable_definitions {
                if let Some(query::Value::String(default)) = &variable.default_value {
                    variables
                        .as_object_mut()?
                        .entry(variable.name)
                        .or_insert(json!(default));
                }
            }
            &query.selection_set
        }
        _ => panic!("this is not one query: {document}"),
    };
    let root = Object {
        type_name: "Query".into(),
        source: Source::numbered(seed.into()),
        seed: seed.into(),
        field: "",
        subject: None,
        asked: None,
    };
    Execution {
        document,
        variables,
        policy,
        steps: 0,
    }
    .object(&root, &[selections])
}

fn is_authored(type_name: &str) -> bool {
    [
        "Issue",
        "PullRequest",
        "IssueComment",
        "PullRequestReviewComment",
        "Release",
    ]
    .contains(&type_name)
}

fn key<'query>(field: &Field<'query>) -> &'query str {
    field.alias.unwrap_or(field.name)
}

impl<'query> Execution<'query> {
    fn object(&mut self, object: &Object, sets: &[&'query Selections<'query>]) -> Option<Value> {
        let (mut fields, mut members) = (Vec::new(), json!({}));
        for set in sets {
            self.collect(object, set, &mut fields)?;
        }
        for field in &fields {
            if members.get(key(field)).is_some() {
                continue;
            }
            let merged = fields.iter().filter(|other| key(other) == key(field));
            let sets = merged.map(|other| {
                let is_same = (other.name, &other.arguments) == (field.name, &field.arguments);
                is_same.then_some(&other.selection_set)
            });
            members[key(field)] = self.member(object, field, &sets.collect::<Option<Vec<_>>>()?)?;
        }
        Some(members)
    }

    fn collect(
        &mut self,
        object: &Object,
        set: &'query Selections<'query>,
        fields: &mut Vec<&'query Field<'query>>,
    ) -> Option<()> {
        self.steps += 1;
        (self.steps < MAX_STEPS).then_some(())?;
        for selection in &set.items {
            let (condition, inner) = match selection {
                Selection::Field(field) => {
                    let is_skipped = field.directives.iter().any(|each| each.name == "skip");
                    fields.extend((!is_skipped).then_some(field));
                    continue;
                }
                Selection::InlineFragment(inline) => {
                    (inline.type_condition.as_ref(), &inline.selection_set)
                }
                Selection::FragmentSpread(spread) => {
                    self.document
                        .definitions
                        .iter()
                        .find_map(|definition| match definition {
                            Definition::Fragment(named) if named.name == spread.fragment_name => {
                                Some((Some(&named.type_condition), &named.selection_set))
                            }
                            _ => None,
                        })?
                }
            };
            if condition
                .is_none_or(|TypeCondition::On(name)| possible(name).contains(&&*object.type_name))
            {
                self.collect(object, inner, fields)?;
            }
        }
        Some(())
    }

    fn member(
        &mut self,
        object: &Object,
        field: &Field<'query>,
        sets: &[&'query Selections<'query>],
    ) -> Option<Value> {
        let link = links(&object.type_name)
            .into_iter()
            .find(|link| link.field == field.name);
        // An object needs selections, and a scalar takes none.
        sets.iter()
            .all(|set| set.items.is_empty() == link.is_none())
            .then_some(())?;
        let Some(link) = link else {
            return Some(self.scalar(object, field.name));
        };
        let subject = self.subject(field);
        let mut element = |index: u8| {
            let seed = BuildHasherDefault::<DefaultHasher>::new().hash_one((
                object.seed,
                link.field,
                index,
            ));
            let types = possible(&link.to);
            let type_name = match &*link.to {
                "Actor" => object.source.type_and_login().0,
                _ => types[(seed >> 32) as usize % types.len()],
            };
            let source = match link.keeps_source && type_name != "IssueComment" {
                true => object.source,
                false => Source::numbered(seed as usize),
            };
            let is_named = link.field == "repository" && !field.arguments.is_empty();
            let is_in_a_repo = is_authored(type_name) || matches!(type_name, "Repository" | "Blob");
            let asked =
                (object.asked.filter(|_| !is_named)).or(is_in_a_repo.then_some(source.repo));
            let (type_name, subject) = (type_name.into(), subject.clone());
            self.object(
                &Object {
                    type_name,
                    source,
                    seed,
                    field: link.field,
                    subject,
                    asked,
                },
                sets,
            )
        };
        match link.field {
            "nodes" | "edges" => (0..2).map(element).collect(),
            _ => element(0),
        }
    }

    fn subject(&self, field: &Field) -> Option<String> {
        let name = if field.name == "search" {
            "query"
        } else {
            "expression"
        };
        match &field.arguments.iter().find(|(given, _)| *given == name)?.1 {
            query::Value::String(text) => Some(text.clone()),
            query::Value::Variable(name) => self.variables[name].as_str().map(Into::into),
            _ => None,
        }
    }

    fn scalar(&self, object: &Object, field: &str) -> Value {
        let source = object.source;
        match field {
            "__typename" => json!(object.type_name),
            "login" => source.type_and_login().1.into(),
            "authorAssociation" => source.author.association.into(),
            "nameWithOwner" => source.repo.into(),
            "isPrivate" => source.is_private().into(),
            "url" if object.type_name.starts_with("Pull") => {
                json!(format!("https://github.com/{}/pull/1", source.repo))
            }
            "url" => json!(format!("https://github.com/{}/issues/1", source.repo)),
            "number" => 1.into(),
            "oid" => "abcd".repeat(10).into(),
            "merged" | "isDraft" => false.into(),
            "isCrossRepository" => true.into(),
            _ => text(self.admits(object, field)).into(),
        }
    }

    /// Every pull request is from a fork.
    fn admits(&self, object: &Object, field: &str) -> bool {
        use Integrity::{Merged, Unapproved};
        let (policy, source) = (self.policy, object.source);
        let subject = object.subject.as_deref();
        let is_unlimited = policy.repos == ["all"];
        let owner_of = |repo: &str| repo.to_lowercase().split('/').next().map(String::from);
        let is_a_visitor = object
            .asked
            .is_some_and(|asked| owner_of(asked) != owner_of(source.repo));
        match (&*object.type_name, field) {
            ("Repository", "tempCloneToken") => false,
            ("User", "email") => is_unlimited && object.field != "viewer",
            // No look-up says that its author has a role where the query asked.
            (name, _) if is_authored(name) && is_a_visitor && policy.minimum > Integrity::None => {
                false
            }
            ("NodeConnection", "totalCount") => {
                is_unlimited || subject.is_some_and(|query| query.to_lowercase().contains("repo:"))
            }
            ("PullRequestReviewComment", "diffHunk") => policy.admits_level(source, Unapproved),
            ("UserContentEdit", "diff") => policy.admits_level(source, Integrity::None),
            ("Repository" | "Label", _) => policy.reaches(source.repo),
            ("Blob", _)
                if subject.is_none_or(|name| name.starts_with("refs/pull/"))
                    || object.field != "object" =>
            {
                policy.admits_level(source, Unapproved)
            }
            ("Blob", _) => policy.admits_level(source, Merged),
            ("Release", _) => policy.admits(source, Merged),
            ("PullRequest" | "RenamedTitleEvent", _) => {
                policy.admits(source, source.author.level.max(Unapproved))
            }
            ("Issue" | "IssueComment" | "PullRequestReviewComment", _) => {
                policy.admits(source, source.author.level)
            }
            _ => true,
        }
    }
}
