//! HTTPS servers, with certificates from the test's own authority.

use crate::support::*;

async fn trusting(authority: &Authority, upstream: &Upstream) -> Gateway {
    let server =
        upstream.config_with(json!({"headers": {"Authorization": "Bearer of-the-server"}}));
    let launch = Gateway::with(json!({"mcpServers": {"web": server}}));
    launch.env("SSL_CERT_FILE", authority.file()).start().await
}

async fn assert_refused(gateway: &Gateway, upstream: &Upstream) {
    assert_eq!(gateway.health().await["servers"]["web"]["status"], "error");
    let client = gateway.client_at(Era::Handshake, "/mcp/web");
    assert_contains(
        client
            .try_call("count", json!({}))
            .await
            .unwrap_err()
            .text(),
        "certificate",
    );
    assert!(upstream.received().is_empty());
}

#[tokio::test]
async fn a_server_is_trusted_through_ssl_cert_file() {
    let authority = Authority::new();
    let upstream = Upstream::with_tls(Options::default(), authority.acceptor("127.0.0.1")).await;
    let gateway = trusting(&authority, &upstream).await;
    let client = gateway.client("web").await;

    assert_eq!(
        client.given("headers").await["authorization"],
        "Bearer of-the-server"
    );
    let large = client.call("large", json!({"bytes": 1 << 20})).await;
    assert_eq!(large["content"][0]["text"].as_str().unwrap().len(), 1 << 20);
}

#[tokio::test]
async fn events_are_passed_on_over_tls_before_the_call_ends() {
    let authority = Authority::new();
    let options = Options {
        flavour: Flavour::Sse,
        chunk_seed: Some(1),
        ..Options::default()
    };
    let upstream = Upstream::with_tls(options, authority.acceptor("127.0.0.1")).await;
    let gateway = trusting(&authority, &upstream).await;

    let mut response = gateway.client("web").await.hold("slow").await;

    assert!(response.is_stream());
    upstream.release("slow").await;
    assert_eq!(
        response.reply().await["result"]["structuredContent"]["released"],
        "slow"
    );
}

#[tokio::test]
async fn a_certificate_from_another_authority_is_refused() {
    let upstream =
        Upstream::with_tls(Options::default(), Authority::new().acceptor("127.0.0.1")).await;
    assert_refused(&trusting(&Authority::new(), &upstream).await, &upstream).await;
    assert_refused(
        &Gateway::serving(json!({"web": upstream.config()})).await,
        &upstream,
    )
    .await;
}

#[tokio::test]
async fn a_certificate_for_another_name_is_refused() {
    let authority = Authority::new();
    let upstream = Upstream::with_tls(Options::default(), authority.acceptor("example.com")).await;
    assert_refused(&trusting(&authority, &upstream).await, &upstream).await;
}
