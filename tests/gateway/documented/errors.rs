//! The troubleshooting page quotes errors in the product's own words.

use regex::Regex;

use super::{snippets, texts_in};

#[test]
fn every_quoted_error_is_in_the_source() {
    let source = texts_in(&["src", "action"]).into_iter();
    let source: String = source.map(|(_, text)| text).collect();
    let source = Regex::new(r"\\\n\s*").unwrap().replace_all(&source, "");
    let mut quotes = snippets();
    quotes.retain(|it| it.file.ends_with("troubleshooting.md") && it.language == "text");
    // The dots stand for what differs from case to case.
    let parts = quotes.iter().flat_map(|it| it.text.split(['…', '\n']));
    let missing: Vec<_> = parts.filter(|part| !source.contains(part.trim())).collect();
    assert_eq!(missing, Vec::<&str>::new());
    assert!(quotes.len() > 30);
}
