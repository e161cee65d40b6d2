//! Rules for `gateway.authServer`.

use std::collections::HashSet;

use serde_json::Value;
use url::Url;

use crate::config::report::{Report, Target};
use crate::config::tree::items;
use crate::config::{StoreLocation, parse_signing_key};
use crate::net;

const SECTION: [&str; 2] = ["gateway", "authServer"];
const MAKE_A_KEY: &str =
    "make one with `openssl genpkey -algorithm RSA -pkeyopt rsa_keygen_bits:2048`";

pub fn check(gateway: &Value, report: &mut Report<'_>) {
    let section = &gateway["authServer"];
    if !section.is_object() {
        return;
    }
    signing_keys(section, report);
    hosting(gateway, report);
    if let Some(text) = section["store"].as_str()
        && text.starts_with("redis")
        && let Err(reason) = StoreLocation::try_from(text.to_owned())
    {
        let help = "write it like redis://:PASSWORD@host:6379/0";
        report.error(Target::Value(&below(&["store"])), reason, help);
    }
    let mut names = HashSet::new();
    for (index, provider) in items(&section["providers"]) {
        let path = below(&["providers", &index]);
        if provider["name"]
            .as_str()
            .is_some_and(|name| !names.insert(name))
        {
            let path = [&path[..], &["name"]].concat();
            let message = "another provider has this name";
            report.error(Target::Value(&path), message, "rename one of them");
        }
        provider_fields(provider, &path, report);
    }
    first_provider_restricts(&section["providers"][0], report);
}

fn below<'a>(path: &[&'a str]) -> Vec<&'a str> {
    [&SECTION[..], path].concat()
}

fn url_in(value: &Value) -> Option<Url> {
    Url::parse(value.as_str()?).ok()
}

fn signing_keys(section: &Value, report: &mut Report<'_>) {
    let keys = &section["signingKey"];
    let mut check = |path: &[&str], key: &Value| {
        // An unset variable has an error of its own.
        let text = key.as_str().filter(|text| !text.starts_with("${"));
        if let Some(Err(reason)) = text.map(parse_signing_key) {
            report.error(Target::Value(&below(path)), reason, MAKE_A_KEY);
        }
    };
    check(&["signingKey"], keys);
    for (index, key) in items(keys) {
        check(&["signingKey", &index], key);
    }
}

fn hosting(gateway: &Value, report: &mut Report<'_>) {
    let hosted_at = url_in(&gateway["publicUrl"]).filter(|url| !net::is_loopback(url));
    if hosted_at
        .as_ref()
        .is_some_and(|url| url.scheme() != "https")
    {
        let at = Target::Value(&["gateway", "publicUrl"]);
        let help = "use https; plain HTTP is allowed only to loopback";
        report.error(at, "`authServer` would send tokens over plain HTTP", help);
    }
    if gateway["authServer"]["signingKey"].is_null() && hosted_at.is_some() {
        let message = "missing `signingKey`, which is needed when `publicUrl` is not loopback";
        report.error(Target::Key(&SECTION), message, MAKE_A_KEY);
    }
}

fn provider_fields(provider: &Value, path: &[&str], report: &mut Report<'_>) {
    let at = |key| [path, &[key]].concat();
    let (kind, location, foreign): (_, _, &[&str]) = match provider["type"].as_str() {
        Some(kind @ "oidc") => (kind, "issuer", &["host", "allowedOrgs"]),
        Some(kind @ "github") => (kind, "host", &["issuer"]),
        _ => return,
    };
    for key in foreign.iter().filter(|key| provider.get(**key).is_some()) {
        let message = format!("`{key}` does not apply to a provider of type {kind}");
        report.error(Target::Key(&at(key)), message, "remove it");
    }
    let is_safe = |url: Url| url.scheme() == "https" || net::is_loopback(&url);
    if provider[location].is_string() && !url_in(&provider[location]).is_some_and(is_safe) {
        report.error(
            Target::Value(&at(location)),
            "expected an https URL",
            "plain HTTP is allowed only to loopback",
        );
    }
    if kind == "github" && provider.get("clientSecret").is_none() {
        let help = "generate one on the app's settings page on GitHub";
        report.error(Target::Key(path), "missing `clientSecret`", help);
    }
}

fn first_provider_restricts(provider: &Value, report: &mut Report<'_>) {
    let is_github_com = url_in(&provider["host"])
        .is_none_or(|url| matches!(url.host_str(), Some("github.com" | "www.github.com")));
    if provider["type"] == "github" && is_github_com && provider.get("allowedOrgs").is_none() {
        report.error(
            Target::Key(&below(&["providers", "0"])),
            "this would let everyone on GitHub sign in",
            "add `allowedOrgs`; [\"*\"] admits everyone on purpose",
        );
    }
}
