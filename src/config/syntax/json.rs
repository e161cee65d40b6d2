//! JSON, with the comments and trailing commas that editors allow.

use jsonc_parser::ast::Value as Ast;
use jsonc_parser::common::Ranged;
use jsonc_parser::errors::{ParseError, ParseErrorKind};
use jsonc_parser::{CollectOptions, ParseOptions, parse_to_ast};
use serde_json::Value;

use super::{Fault, bad_number, number};
use crate::config::MAX_DEPTH;
use crate::config::tree::{Entry, Kind, Node};

/// JSON with comments and trailing commas, as editors allow, and no other liberty.
pub const DIALECT: ParseOptions = ParseOptions {
    allow_comments: true,
    allow_trailing_commas: true,
    allow_loose_object_property_names: false,
    allow_missing_commas: false,
    allow_single_quoted_strings: false,
    allow_hexadecimal_numbers: false,
    allow_unary_plus_numbers: false,
    allow_bare_decimal_point_numbers: false,
    allow_non_finite_numbers: false,
    allow_extended_string_escapes: false,
};

pub fn parse(text: &str) -> Result<Option<Node>, Fault> {
    let parsed = parse_to_ast(text, &CollectOptions::default(), &DIALECT)
        .map_err(|error| fault(&error, text))?;
    parsed.value.map(|value| node(value, 0)).transpose()
}

fn fault(error: &ParseError, text: &str) -> Fault {
    let span = error.range().start..error.range().end;
    if matches!(error.kind(), ParseErrorKind::NestingDepthExceeded) {
        return Fault::too_deep(span);
    }
    let help = match text.get(span.start..).and_then(|rest| rest.chars().next()) {
        Some('$') => r#"a variable goes in quotes, even for a number: "${NAME}""#,
        Some('“' | '”' | '‘' | '’') => r#"replace the curly quotes with straight ones (")"#,
        _ => r#"keys and text go in double quotes, with commas between entries and \\ for \"#,
    };
    Fault::at(
        span,
        format!("invalid JSON: {}", error.kind().to_string().to_lowercase()),
        help,
    )
}

fn node(ast: Ast<'_>, depth: usize) -> Result<Node, Fault> {
    let span = ast.start()..ast.end();
    let kind = match ast {
        Ast::Array(_) | Ast::Object(_) if depth == MAX_DEPTH => return Err(Fault::too_deep(span)),
        Ast::StringLit(text) => Kind::Scalar(text.value.into()),
        Ast::NumberLit(text) => {
            Kind::Scalar(number(text.value).ok_or_else(|| bad_number(span.clone()))?)
        }
        Ast::BooleanLit(flag) => Kind::Scalar(flag.value.into()),
        Ast::NullKeyword(_) => Kind::Scalar(Value::Null),
        Ast::Array(array) => {
            let items = array.elements.into_iter().map(|item| node(item, depth + 1));
            Kind::List(items.collect::<Result<_, _>>()?)
        }
        Ast::Object(object) => {
            let entries = object.properties.into_iter().map(|property| {
                let key_span = property.name.start()..property.name.end();
                let value = node(property.value, depth + 1)?;
                Ok(Entry::new(property.name.into_string(), key_span, value))
            });
            Kind::Map(entries.collect::<Result<_, _>>()?)
        }
    };
    Ok(Node { span, kind })
}
