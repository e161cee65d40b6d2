//! However a REST path is spelt, what the proxy sends reads no repository or revision that the policy withholds.

#![no_main]

mod world;

use libfuzzer_sys::arbitrary::{Result, Unstructured};
use mcp_gateway::config::Integrity;
use percent_encoding::percent_decode_str;
use serde_json::json;
use url::Url;
use world::{GUARD, Policy, Source, assert_withheld, block_on, text};

const STARTS: [&str; 6] = [
    "/repos/acme/app",
    "/repos/acme",
    "/repos/other/vault",
    "/repositories/1",
    "/licenses",
    "",
];
const SEGMENTS: &str = "repos acme app app-vault other vault issues pulls comments 1 contents readme commits \
    tarball zipball git trees compare branches labels releases tags actions runs jobs logs artifacts status \
    timeline search users orgs gists main refs heads pull head refs/pull/1/head main...refs/pull/1/head \
    . .. %2e%2e %252e%252e .%2E ..; ..%20 %00 %ff";
const SEPARATORS: [&str; 12] = [
    "/", "/", "/", "/", "%2F", "%252f", "\\", "%5C", "//", "%3F", "%23", "",
];
const KEYS: [&str; 8] = [
    "ref",
    "sha",
    "q",
    "ref[]",
    "[sha]",
    "%72ef",
    "+ref",
    "page=1;ref",
];
const VALUES: [&str; 5] = [
    "main",
    "refs/pull/1/head",
    "pull%2F1%2Fhead",
    "repo:other/vault",
    "",
];

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let _ = check(&mut Unstructured::new(input));
});

fn check(input: &mut Unstructured) -> Result<()> {
    let policy = Policy::choose(input)?;
    let mut path = input.choose(&STARTS)?.to_string();
    let segments = Vec::from_iter(SEGMENTS.split_whitespace());
    for _ in 0..input.int_in_range(0..=9)? {
        path += input.choose(&SEPARATORS)?;
        path += word(input, &segments)?;
    }
    let mut query = String::new();
    for _ in 0..input.int_in_range(0..=3)? {
        query += &format!("{}={}&", word(input, &KEYS)?, word(input, &VALUES)?);
    }
    let github = |target: &str| answer(&policy, target);
    if let Some(passed) = block_on(GUARD.rest(policy.written(), &path, &query, github)) {
        assert_withheld(std::str::from_utf8(&passed).unwrap());
    }
    Ok(())
}

/// Mostly a `known` one.
fn word<'bytes>(input: &mut Unstructured<'bytes>, known: &[&'static str]) -> Result<&'bytes str> {
    match input.ratio(7, 8)? {
        true => input.choose(known).copied(),
        false => input.arbitrary(),
    }
}

/// Checks what GitHub is sent, and answers a read of issues with one by each kind of author.
fn answer(policy: &Policy, target: &str) -> String {
    let sent: http::Uri = target.parse().unwrap();
    let url = Url::parse(&format!("https://api.test{target}")).unwrap();
    assert_eq!((url.path(), url.query()), (sent.path(), sent.query()));
    // A server may decode before it routes, and may ignore case.
    let decoded = percent_decode_str(url.path()).decode_utf8().unwrap();
    let segments = Vec::from_iter(decoded.split('/').skip(1));
    assert!(
        !segments.iter().any(|step| matches!(*step, "." | "..")),
        "{target}"
    );
    let (repo, within) = match &segments[..] {
        [first, owner, name, within @ ..] if first.eq_ignore_ascii_case("repos") => {
            (format!("{owner}/{name}"), within)
        }
        // Nobody can be asked which repository has the id.
        ["repositories", _, ..] => ("other/vault".into(), &[][..]),
        _ => return "[]".into(),
    };
    assert!(policy.reaches(&repo), "{target}");
    if !repo.eq_ignore_ascii_case("acme/app") {
        return "[]".into();
    }
    // The pull request is from a fork.
    let reads_pull = revisions(within, &url)
        .iter()
        .any(|name| matches!(name.as_str(), "refs/pull/1/head" | "pull/1/head"));
    assert!(
        !reads_pull || policy.minimum <= Integrity::Unapproved,
        "{target}"
    );
    if !matches!(
        within,
        ["issues"] | ["issues", _] | ["issues" | "pulls", _, "comments"]
    ) {
        return "[]".into();
    }
    let issues = (0..8).map(Source::numbered).map(|source| {
        json!({"body": text(policy.admits(source, source.author.level)),
            "user": {"login": source.author.login}, "author_association": source.author.association})
    });
    json!(Vec::from_iter(issues)).to_string()
}

/// Those whose code a request reads. Any copy of a repeated parameter could be the one that counts.
fn revisions(within: &[&str], url: &Url) -> Vec<String> {
    let parameters = |name: &str| {
        let pairs = url
            .query_pairs()
            .filter(|(key, _)| key.trim_matches(['[', ']']) == name);
        pairs.map(|(_, value)| value.into()).collect()
    };
    match within {
        ["contents" | "readme", ..] => parameters("ref"),
        ["commits"] => parameters("sha"),
        ["commits" | "tarball" | "zipball", name @ ..] | ["git", "trees", name @ ..] => {
            vec![name.join("/")]
        }
        ["compare", range @ ..] => range.join("/").split("...").map(Into::into).collect(),
        _ => Vec::new(),
    }
}
