//! Relative links lead to a file, and to a heading in it.

use std::collections::HashSet;
use std::path::Path;

use regex::Regex;

use super::{FENCE, in_repository, manual, read, texts_in};

/// As GitHub makes them.
fn anchors(page: &str) -> Vec<String> {
    let headings = page.lines().filter_map(|line| line.strip_prefix('#'));
    let anchor = |heading: &str| {
        let words = heading.trim_start_matches('#').trim().to_lowercase();
        let is_kept = |letter: &char| letter.is_alphanumeric() || "-_".contains(*letter);
        words.replace(' ', "-").chars().filter(is_kept).collect()
    };
    headings.map(anchor).collect()
}

fn leads_somewhere(file: &Path, anchor: Option<&str>) -> bool {
    let has = |anchor: &str| anchors(&FENCE.replace_all(&read(file), "")).contains(&anchor.into());
    file.exists() && anchor.is_none_or(has)
}

#[test]
fn every_relative_link_leads_somewhere_and_every_page_is_linked() {
    let link = Regex::new(r"\]\(([^):#]*)(?:#([^)]*))?\)").unwrap();
    let (mut broken, mut reached) = (Vec::new(), HashSet::new());
    for (page, text) in manual() {
        for found in link.captures_iter(&FENCE.replace_all(&text, "")) {
            let target = match &found[1] {
                "" => page.clone(),
                path => page.with_file_name(path),
            };
            if !leads_somewhere(&target, found.get(2).map(|it| it.as_str())) {
                broken.push(format!("{}: {}", page.display(), &found[0]));
            } else if target != page {
                reached.insert(target.canonicalize().unwrap());
            }
        }
    }
    assert_eq!(broken, Vec::<String>::new());
    for (page, _) in texts_in(&["docs"]) {
        let is_linked = reached.contains(&page.canonicalize().unwrap());
        assert!(is_linked, "nothing links to {page:?}");
    }
}

#[test]
fn every_page_that_a_message_or_a_comment_names_exists() {
    let mention = Regex::new(r"\b(docs/[\w/-]+\.md)(?:#([\w-]+))?").unwrap();
    let programs = ["src", "action", "action.yml", "stop", "schemas"];
    let others = ["examples", ".github", ".ci", "bench/run", "tests/gateway"];
    let mut mentions = 0;
    for (file, text) in texts_in(&[programs, others].concat()) {
        for found in mention.captures_iter(&text) {
            let anchor = found.get(2).map(|it| it.as_str());
            let exists = leads_somewhere(&in_repository(&found[1]), anchor);
            assert!(exists, "{file:?} names {}", &found[0]);
            mentions += 1;
        }
    }
    assert!(mentions > 0);
}
