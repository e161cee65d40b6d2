//! The `Host` and `Origin` checks against DNS rebinding. Every request here goes to loopback.

use crate::support::*;

async fn gateway() -> Gateway {
    let settings = json!({"domain": "agent-gateway", "allowedHosts": ["gateway.example.com"]});
    Gateway::serving_with(json!({"local": stdio_server(&[])}), settings).await
}

async fn status_with(gateway: &Gateway, header: &str, value: &str) -> u16 {
    let request = gateway.client_at(Era::Handshake, "/mcp/local").initialize();
    request.header(header, value).send().await.status
}

#[tokio::test]
async fn addresses_and_known_names_pass_as_host() {
    let gateway = gateway().await;
    for name in [
        "localhost",
        "LocalHost",
        "127.0.0.1",
        "[::1]",
        "172.30.0.1",
        "[2001:db8::1]",
        "host.docker.internal",
        "awmg-mcpg",
        "agent-gateway",
        "gateway.example.com",
    ] {
        for host in [name.into(), format!("{name}:8080")] {
            assert_eq!(status_with(&gateway, "host", &host).await, 200, "{host}");
        }
    }
}

#[tokio::test]
async fn any_other_host_is_forbidden() {
    let gateway = gateway().await;
    for host in [
        "example.com",
        "example.com:8080",
        "localhost.example.com",
        "127.0.0.1.example.com",
        "other.gateway.example.com",
        "notlocalhost",
    ] {
        assert_eq!(status_with(&gateway, "host", host).await, 403, "{host}");
    }
}

#[tokio::test]
async fn local_and_allowed_origins_pass() {
    let gateway = gateway().await;
    for origin in [
        &gateway.url,
        "http://localhost:6274",
        "http://[::1]:3000",
        "https://gateway.example.com",
    ] {
        assert_eq!(
            status_with(&gateway, "origin", origin).await,
            200,
            "{origin}"
        );
    }
}

/// An address is safe as `Host`, since it cannot be rebound, but any page can be served from one.
#[tokio::test]
async fn any_other_origin_is_forbidden() {
    let gateway = gateway().await;
    for origin in [
        "https://example.com",
        "http://localhost.example.com",
        "http://203.0.113.7",
        "null",
    ] {
        assert_eq!(
            status_with(&gateway, "origin", origin).await,
            403,
            "{origin}"
        );
    }
}

#[tokio::test]
async fn the_checks_guard_a_gateway_without_a_key_and_its_close() {
    let config = json!({"mcpServers": {"local": stdio_server(&[])}});
    let gateway = Gateway::with(config).arg("--no-auth").start().await;
    for (header, value) in [("host", "example.com"), ("origin", "https://example.com")] {
        assert_eq!(status_with(&gateway, header, value).await, 403);
        assert_eq!(
            gateway
                .http("POST", "/close")
                .header(header, value)
                .send()
                .await
                .status,
            403
        );
    }
    assert_eq!(status_with(&gateway, "host", "localhost").await, 200);
}
