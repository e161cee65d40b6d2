//! TOML 1.1.

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::{Fault, bad_number, number};
use crate::config::MAX_DEPTH;
use crate::config::tree::{Entry, Kind, Node};

pub fn parse(text: &str) -> Result<Node, Fault> {
    let table = DeTable::parse(text).map_err(|error| match error.message() {
        message if message.contains("recurs") => Fault::too_deep(error.span().unwrap_or_default()),
        message => Fault {
            span: error.span(),
            message: format!("invalid TOML: {message}"),
            help: r#"write each key and table once, as key = "text" under a [table]"#,
        },
    })?;
    node(
        Spanned::new(table.span(), DeValue::Table(table.into_inner())),
        0,
    )
}

fn node(value: Spanned<DeValue<'_>>, depth: usize) -> Result<Node, Fault> {
    let span = value.span();
    let kind = match value.into_inner() {
        DeValue::Array(_) | DeValue::Table(_) if depth == MAX_DEPTH => {
            return Err(Fault::too_deep(span));
        }
        DeValue::String(text) => Kind::Scalar(text.into()),
        DeValue::Integer(digits) => match i64::from_str_radix(digits.as_str(), digits.radix()) {
            Ok(integer) => Kind::Scalar(integer.into()),
            Err(_) => return Err(bad_number(span)),
        },
        DeValue::Float(text) => {
            Kind::Scalar(number(text.as_str()).ok_or_else(|| bad_number(span.clone()))?)
        }
        DeValue::Boolean(flag) => Kind::Scalar(flag.into()),
        DeValue::Datetime(_) => {
            return Err(Fault::at(
                span,
                "no setting takes a date or time",
                "put it in quotes",
            ));
        }
        DeValue::Array(items) => {
            let items = items.into_iter().map(|item| node(item, depth + 1));
            Kind::List(items.collect::<Result<_, _>>()?)
        }
        DeValue::Table(table) => {
            let mut entries = Vec::new();
            for (key, value) in table {
                let key_span = key.span();
                entries.push(Entry::new(
                    key.into_inner().into(),
                    key_span,
                    node(value, depth + 1)?,
                ));
            }
            entries.sort_by_key(|entry| entry.key_span.start);
            Kind::Map(entries)
        }
    };
    Ok(Node { span, kind })
}
