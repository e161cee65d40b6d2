//! Rules for a server's `login`.

use serde_json::Value;
use url::Url;

use crate::config::LoginConfig;
use crate::config::report::{Report, Target};
use crate::config::tree::members;
use crate::github::Host;
use crate::net::is_confidential;

pub fn check(name: &str, server: &Value, report: &mut Report<'_>) {
    let login = &server["login"];
    if !login.is_object() {
        return;
    }
    let whole = ["mcpServers", name, "login"];
    let at = |key| ["mcpServers", name, "login", key];
    super::trust::base_url(&login["host"], &at("host"), report);
    if login.get("clientId").is_none() {
        let host = Host::parse(login["host"].as_str().unwrap_or(Host::DEFAULT));
        let help = host.map(|host| LoginConfig::app_setup(&host)).ok();
        let message = "`login` needs the `clientId` of an OAuth app of your own";
        report.error(Target::Key(&whole), message, help.as_deref());
    }
    let is_name = |text: &str| {
        !text.starts_with(|letter: char| letter.is_ascii_digit())
            && (text.bytes()).all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
    };
    if !login["env"].as_str().is_none_or(is_name) {
        let help = "give the name alone, such as GITHUB_TOKEN";
        let message = "this is not the name of a variable";
        report.error(Target::Value(&at("env")), message, help);
    }
    let mut headers = members(&server["headers"]);
    if server["auth"].is_object()
        || headers.any(|(header, _)| header.eq_ignore_ascii_case("authorization"))
    {
        let message = "`login` sets the Authorization header, and so does `auth` or `headers`";
        report.error(Target::Key(&whole), message, "keep one of the two");
    }
    let url = server["url"].as_str().and_then(|url| Url::parse(url).ok());
    if url.is_some_and(|url| !is_confidential(&url)) {
        let message = "the token from `login` would cross the network unencrypted";
        let at = Target::Value(&["mcpServers", name, "url"]);
        report.error(at, message, "use https://");
    }
}
