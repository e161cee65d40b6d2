//! A client's GraphQL request, reduced to its one query and marked so that the reply describes itself.
//!
//! Each field that selects from an object is a *site*. Under a name of its own, every site also
//! asks for `__typename`. So each object of the reply says what it is and which field gave it,
//! whatever aliases, fragments and variables did.

use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use apollo_parser::cst::{self, CstNode};
use apollo_parser::{Parser, SyntaxElement, SyntaxKind, SyntaxNode};
use indexmap::IndexMap;
use serde_json::{Value, json};

use crate::guard::api::Refusal;

/// Begins the name of all that we add to a query.
pub const MARK: &str = "mcpGuard_";
const MAX_TOKENS: usize = 100_000;
const MAX_DEPTH: usize = 64;
const MAX_SITES: usize = 5_000;
const MAX_KEY_BYTES: usize = 256;
const MAX_SUBJECT_BYTES: usize = 4096;

#[derive(Default)]
pub struct Query {
    /// The text before each site's selections, and after the last.
    pieces: Vec<String>,
    pub(super) sites: Vec<Site>,
    /// The fields that each member of the reply could be.
    pub(super) fields_by_key: HashMap<String, HashSet<String>>,
    variables: Value,
}

pub(super) struct Site {
    pub field: String,
    pub lineage: Lineage,
    pub has_arguments: bool,
    /// The `expression` of an `object`, or the `query` of a `search`.
    pub subject: Option<String>,
}

/// A hash of the nearest type that is named above a field, and of the fields from there. Sites of
/// one lineage have one type.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(super) struct Lineage(u64);

impl Lineage {
    fn then(self, name: &str) -> Self {
        Self(BuildHasherDefault::<DefaultHasher>::new().hash_one((self, name)))
    }
}

fn malformed(reason: impl Into<String>) -> Refusal {
    Refusal::Malformed(reason.into())
}

fn text_of(name: Option<cst::Name>) -> Option<String> {
    Some(name?.text().to_string())
}

impl Query {
    pub fn read(body: &[u8]) -> Result<Self, Refusal> {
        let request: Value = serde_json::from_slice(body)
            .map_err(|error| malformed(format!("the body is not JSON: {error}")))?;
        let text = request["query"]
            .as_str()
            .ok_or_else(|| malformed("the body must be an object whose `query` is a string"))?;
        let variables = match &request["variables"] {
            Value::Null => json!({}),
            // GitHub takes them as JSON text too.
            Value::String(text) => serde_json::from_str(text).unwrap_or_default(),
            variables => variables.clone(),
        };
        if !variables.is_object() {
            return Err(malformed("`variables` must be an object"));
        }
        let tree = Parser::new(text)
            .token_limit(MAX_TOKENS)
            .recursion_limit(MAX_DEPTH)
            .parse();
        if let Some(error) = tree.errors().next() {
            return Err(malformed(match error.is_limit() {
                true => format!(
                    "a query may have {MAX_TOKENS} tokens and {MAX_DEPTH} levels; split it up"
                ),
                false => format!(
                    "the query is not valid at byte {}: {}",
                    error.index(),
                    error.message()
                ),
            }));
        }
        let operation = operation(&tree.document(), request["operationName"].as_str())?;
        let mut writer = Writer {
            defaults: string_defaults(&operation),
            query: Self {
                variables,
                ..Self::default()
            },
            text: String::new(),
        };
        for definition in with_its_fragments(&operation, &tree.document())? {
            writer.node(&definition, Lineage::default())?;
            writer.text.push('\n');
        }
        writer.query.pieces.push(writer.text);
        Ok(writer.query)
    }

    /// The request's body, with `additions` for each site.
    pub(super) fn body(&self, additions: impl Fn(&Site) -> String) -> String {
        let mut text = String::new();
        for (place, piece) in self.pieces.iter().enumerate() {
            text += piece;
            if let Some(site) = self.sites.get(place) {
                text += &format!(" {MARK}{place}: __typename {} ", additions(site));
            }
        }
        json!({ "query": text, "variables": self.variables }).to_string()
    }

    /// Whether a member of the reply could be a field for which `is_it` holds.
    pub(super) fn could_be(&self, key: &str, is_it: impl Fn(&str) -> bool) -> bool {
        self.fields_by_key
            .get(key)
            .is_none_or(|fields| fields.iter().any(|field| is_it(field)))
    }
}

fn operation(
    document: &cst::Document,
    name: Option<&str>,
) -> Result<cst::OperationDefinition, Refusal> {
    let name = name.filter(|name| !name.is_empty());
    let operations = document
        .syntax()
        .children()
        .filter_map(cst::OperationDefinition::cast);
    let mut chosen = operations
        .filter(|operation| name.is_none() || text_of(operation.name()).as_deref() == name);
    let (Some(operation), None) = (chosen.next(), chosen.next()) else {
        return Err(malformed(
            "`operationName` must name exactly one of the query's operations",
        ));
    };
    match operation.operation_type() {
        Some(kind) if kind.query_token().is_none() => Err(Refusal::Write),
        _ => Ok(operation),
    }
}

/// GitHub refuses a fragment that is not used, so those of other operations are left out.
fn with_its_fragments(
    operation: &cst::OperationDefinition,
    document: &cst::Document,
) -> Result<Vec<SyntaxNode>, Refusal> {
    let mut unused = IndexMap::new();
    for fragment in document
        .syntax()
        .children()
        .filter_map(cst::FragmentDefinition::cast)
    {
        let name = fragment
            .fragment_name()
            .and_then(|name| text_of(name.name()));
        if unused.insert(name, fragment.syntax().clone()).is_some() {
            return Err(malformed("two fragments have the same name"));
        }
    }
    let (mut used, mut searched) = (vec![operation.syntax().clone()], 0);
    while let Some(definition) = used.get(searched).cloned() {
        let spreads = definition
            .descendants()
            .filter_map(cst::FragmentSpread::cast);
        let names =
            spreads.map(|spread| spread.fragment_name().and_then(|name| text_of(name.name())));
        used.extend(names.filter_map(|name| unused.swap_remove(&name)));
        searched += 1;
    }
    Ok(used)
}

fn string_in(value: cst::Value) -> Option<String> {
    match value {
        cst::Value::StringValue(text) => Some(text.into()),
        _ => None,
    }
}

fn string_defaults(operation: &cst::OperationDefinition) -> HashMap<String, String> {
    let definitions = operation.variable_definitions().into_iter();
    let default_of = |definition: cst::VariableDefinition| {
        let name = text_of(definition.variable()?.name())?;
        Some((name, string_in(definition.default_value()?.value()?)?))
    };
    definitions
        .flat_map(|all| all.variable_definitions())
        .filter_map(default_of)
        .collect()
}

struct Writer {
    query: Query,
    /// Since the last site.
    text: String,
    defaults: HashMap<String, String>,
}

impl Writer {
    /// Copies all but comments. The parser bounds the depth.
    fn node(&mut self, node: &SyntaxNode, above: Lineage) -> Result<(), Refusal> {
        let condition = node.children().find_map(cst::TypeCondition::cast);
        let named = condition.and_then(|condition| text_of(condition.named_type()?.name()));
        let lineage = match (cst::Field::cast(node.clone()), named) {
            (Some(field), _) => above.then(&self.note(&field)?),
            (None, Some(type_name)) => Lineage::default().then(&format!("on {type_name}")),
            (None, None) => above,
        };
        for child in node.children_with_tokens() {
            match child {
                SyntaxElement::Node(child) => self.node(&child, lineage)?,
                SyntaxElement::Token(token) if token.kind() == SyntaxKind::COMMENT => {}
                SyntaxElement::Token(token) => {
                    self.text += token.text();
                    let field = node.parent().and_then(cst::Field::cast);
                    if let Some(field) = field.filter(|_| token.kind() == SyntaxKind::L_CURLY) {
                        self.open_site(&field, lineage)?;
                    }
                }
            }
        }
        Ok(())
    }

    /// Gives the field's name.
    fn note(&mut self, field: &cst::Field) -> Result<String, Refusal> {
        let name = text_of(field.name()).unwrap_or_default();
        let key = field
            .alias()
            .and_then(|alias| text_of(alias.name()))
            .unwrap_or(name.clone());
        if key.starts_with(MARK) || key.len() > MAX_KEY_BYTES {
            return Err(malformed(format!(
                "no alias may begin with `{MARK}`, or be longer than {MAX_KEY_BYTES} bytes"
            )));
        }
        self.query
            .fields_by_key
            .entry(key)
            .or_default()
            .insert(name.clone());
        Ok(name)
    }

    fn open_site(&mut self, field: &cst::Field, lineage: Lineage) -> Result<(), Refusal> {
        if self.query.sites.len() == MAX_SITES {
            return Err(malformed(format!(
                "a query may have {MAX_SITES} fields with selections; split it up"
            )));
        }
        let name = text_of(field.name()).unwrap_or_default();
        let arguments: Vec<_> = field
            .arguments()
            .iter()
            .flat_map(cst::Arguments::arguments)
            .collect();
        let subject = match (name.as_str(), &arguments[..]) {
            ("object", [only]) => self.string(only, "expression"),
            ("search", all) => all
                .iter()
                .find_map(|argument| self.string(argument, "query")),
            _ => None,
        };
        if subject.as_ref().map_or(0, String::len) > MAX_SUBJECT_BYTES {
            return Err(malformed(format!(
                "the text that `{name}` is given may have {MAX_SUBJECT_BYTES} bytes"
            )));
        }
        self.query.pieces.push(std::mem::take(&mut self.text));
        self.query.sites.push(Site {
            field: name,
            lineage,
            has_arguments: !arguments.is_empty(),
            subject,
        });
        Ok(())
    }

    /// The value of `argument`, if it has this `name` and is a string.
    fn string(&self, argument: &cst::Argument, name: &str) -> Option<String> {
        (text_of(argument.name())? == name).then_some(())?;
        let cst::Value::Variable(variable) = argument.value()? else {
            return string_in(argument.value()?);
        };
        let name = text_of(variable.name())?;
        match self.query.variables.get(&name) {
            Some(given) => given.as_str().map(Into::into),
            None => self.defaults.get(&name).cloned(),
        }
    }
}
