//! A client's request: well-formed, but for one place where any text may be put in.

use libfuzzer_sys::arbitrary::{Result, Unstructured};
use serde_json::{Value, json};

use crate::schema::{SCALARS, links, possible, texts_of};

const OPERATIONS: [&str; 7] = [
    "",
    "query A",
    r#"query A($v: String = "main:a")"#,
    r#"query B($v: String = "refs/pull/1/head:a")"#,
    "mutation A",
    "mutation",
    "subscription B",
];
const ALIASES: [&str; 8] = [
    "",
    "",
    "",
    "a:",
    "login:",
    "totalCount:",
    "__typename:",
    "mcpGuard_0:",
];
const ARGUMENTS: [&str; 10] = [
    "",
    "(number: 1)",
    "(expression: $v)",
    r#"(expression: "main:a")"#,
    r#"(expression: "refs/\u0070ull/1/head:a")"#,
    r#"(expression: """refs/pull/1/head:a""")"#,
    "(query: $v)",
    r#"(query: "repo:acme/app")"#,
    r##"(query: "a", by: {b: ["{", "#"]})"##,
    " @skip(if: true)",
];
const GAPS: [&str; 6] = [" ", ",", "\n", "#}\n", "#\"\r", "\u{feff}"];
const MAX_DEPTH: usize = 7;
const MAX_INSERTED_BYTES: usize = 24;

pub fn choose(input: &mut Unstructured) -> Result<Value> {
    let name = *input.choose(&[None, Some("A"), Some("B")])?;
    let variables = match *input.choose(&["", "main:a", "refs/pull/1/head:a", "repo:acme/app"])? {
        "" => Value::Null,
        text if input.arbitrary()? => json!({"v": text}).to_string().into(),
        text => json!({"v": text}),
    };
    let (mut query, mut fragments) = (String::new(), Vec::new());
    for _ in 0..input.int_in_range(1..=2)? {
        query += input.choose(&OPERATIONS)?;
        query += &selections(input, "Query", 0, &mut fragments)?;
    }
    query.extend(fragments);
    let place = query.floor_char_boundary(input.int_in_range(0..=query.len())?);
    let inserted: &str = input.arbitrary()?;
    query.insert_str(
        place,
        &inserted[..inserted.floor_char_boundary(MAX_INSERTED_BYTES)],
    );
    Ok(json!({"query": query, "variables": variables, "operationName": name}))
}

fn selections(
    input: &mut Unstructured,
    type_name: &str,
    depth: usize,
    fragments: &mut Vec<String>,
) -> Result<String> {
    let (links, mut text) = (links(type_name), String::from("{"));
    for _ in 0..input.int_in_range(1..=3)? {
        text += input.choose(&GAPS)?;
        text += &match input.int_in_range(0..=5)? {
            1..=3 if depth < MAX_DEPTH && !links.is_empty() => {
                let (alias, link) = (input.choose(&ALIASES)?, input.choose(&links)?);
                let arguments = input.choose(&ARGUMENTS)?;
                let inner = selections(input, &link.to, depth + 1, fragments)?;
                format!("{alias}{}{arguments}{inner}", link.field)
            }
            way @ 1.. if depth < MAX_DEPTH => {
                let on = *input.choose(&possible(type_name))?;
                let fragment = format!("on {on}{}", selections(input, on, depth + 1, fragments)?);
                if way == 5 {
                    let name = format!("F{}", fragments.len());
                    fragments.push(format!("fragment {name} {fragment}"));
                    format!("...{name}")
                } else {
                    format!("... {fragment}")
                }
            }
            _ => format!("{}{}", input.choose(&ALIASES)?, input.choose(&SCALARS)?),
        };
    }
    // Every object shows the texts that it has, so that one which wrongly passes is always seen.
    Ok(text + texts_of(type_name) + "}")
}
