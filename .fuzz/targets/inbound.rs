//! No header but the key admits a caller, and no name but the gateway's passes as its host.

#![no_main]

use std::net::IpAddr;

use http::header::{AUTHORIZATION, HOST, ORIGIN};
use http::{HeaderMap, HeaderValue};
use mcp_gateway::config::GatewayConfig;
use mcp_gateway::inbound::{Hosts, Keys};
use mcp_gateway::secret::Secret;

const KEY: &str = "k3y";
const NAMES: [&str; 3] = ["localhost", "host.docker.internal", "awmg-mcpg"];

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Ok(value) = HeaderValue::from_bytes(input) else {
        return;
    };
    let config = GatewayConfig {
        keys: vec![Secret::new(KEY)],
        ..GatewayConfig::default()
    };
    let sent_as = |name| HeaderMap::from_iter([(name, value.clone())]);
    let text = String::from_utf8_lossy(input);

    let is_key = text.strip_suffix(KEY).is_some_and(|scheme| {
        scheme.is_empty()
            || scheme.ends_with(' ') && scheme.trim_end_matches(' ').eq_ignore_ascii_case("bearer")
    });
    let admitted = Keys::new(&config, true).admit(&sent_as(AUTHORIZATION));
    assert_eq!(admitted.is_ok(), is_key);

    let hosts = Hosts::new(&config);
    if hosts.check(&sent_as(HOST)).is_ok() {
        let without_port = text.rsplit_once(':').map(|(host, _)| host);
        assert!([&*text].into_iter().chain(without_port).any(|host| {
            let host = host.trim_matches(['[', ']']).to_lowercase();
            NAMES.contains(&&*host) || host.parse::<IpAddr>().is_ok()
        }));
    }
    let _ = hosts.check(&sent_as(ORIGIN));
    let elsewhere = [b"http://", input, b".example.com"].concat();
    if !input.iter().any(|byte| br"/\?#".contains(byte)) {
        let origin = HeaderValue::from_bytes(&elsewhere).unwrap();
        hosts
            .check(&HeaderMap::from_iter([(ORIGIN, origin)]))
            .unwrap_err();
    }
});
