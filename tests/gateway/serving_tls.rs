//! `--tls-cert` and `--tls-key`. The client is a second gateway, which checks the certificate.

use tempfile::NamedTempFile;
use tokio::net::TcpStream;

use crate::support::*;

fn flags([certificate, key]: [&NamedTempFile; 2]) -> [&str; 4] {
    let [certificate, key] = [certificate, key].map(|file| file.path().to_str().unwrap());
    ["--tls-cert", certificate, "--tls-key", key]
}

fn launch(flags: &[&str]) -> Launch {
    let config = json!({"mcpServers": {"a": stdio_server(&[])}});
    flags.iter().fold(Gateway::with(config), Launch::arg)
}

/// Calls a tool by what the client config says of server `a`.
async fn assert_usable(client_config: &Value, authority: &Authority, url_start: &str) {
    let mut server = client_config["mcpServers"]["a"].clone();
    assert!(
        server["url"].as_str().unwrap().starts_with(url_start),
        "{server}"
    );
    server["caCertFile"] = json!(authority.file());
    let front = Gateway::serving(json!({"a": server})).await;
    let client = front.client("a").await;
    assert_eq!(client.data("echo", json!({"a": 1})).await, json!({"a": 1}));
}

#[tokio::test]
async fn the_client_config_names_what_the_certificate_names() {
    let authority = Authority::new();
    for name in ["127.0.0.1", "localhost"] {
        let files = authority.issue(name);
        let gateway = launch(&flags(files.each_ref())).start().await;
        assert_usable(&gateway.document, &authority, &format!("https://{name}:")).await;
    }
}

#[tokio::test]
async fn plain_http_gets_no_answer_and_a_silent_client_holds_nobody_up() {
    let authority = Authority::new();
    let files = authority.issue("127.0.0.1");
    let mut gateway = launch(&flags(files.each_ref())).start().await;
    let address = gateway.url.strip_prefix("http://").unwrap();
    let _silent = TcpStream::connect(address).await.unwrap();
    assert!(gateway.http("GET", "/health").try_send().await.is_err());
    assert_usable(&gateway.document, &authority, "https://").await;
    assert_eq!(gateway.terminate().await.code, Some(0));
}

#[tokio::test]
async fn a_client_with_no_protocol_in_common_is_told_so() {
    let files = Authority::new().issue("127.0.0.1");
    let gateway = launch(&flags(files.each_ref())).start().await;
    let provider = rustls::crypto::aws_lc_rs::default_provider();
    let mut config = rustls::ClientConfig::builder_with_provider(provider.into())
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_root_certificates(rustls::RootCertStore::empty())
        .with_no_client_auth();
    config.alpn_protocols = vec![b"h2".into()];
    let socket = TcpStream::connect(gateway.url.strip_prefix("http://").unwrap());
    let connecting = tokio_rustls::TlsConnector::from(std::sync::Arc::new(config))
        .connect("127.0.0.1".try_into().unwrap(), socket.await.unwrap());
    let refusal = connecting.await.unwrap_err();
    assert_contains(refusal.to_string(), "NoApplicationProtocol");
}

#[tokio::test]
async fn files_that_cannot_serve_are_refused_with_the_reason() {
    let authority = Authority::new();
    let [certificate, key] = authority.issue("localhost");
    let [foreign, foreign_key] = authority.issue("gateway.example.com");
    let sound = flags([&certificate, &key]);
    for (flags, reason) in [
        (&sound[..2], "needs both --tls-cert and --tls-key"),
        (&sound[2..], "needs both --tls-cert and --tls-key"),
        (
            &[sound[0], sound[1], sound[2], "absent"],
            "cannot read absent",
        ),
        (&flags([&key, &key]), "holds no PEM certificate"),
        (
            &flags([&certificate, &certificate]),
            "no unencrypted PEM private key",
        ),
        (&flags([&certificate, &foreign_key]), "does not go with"),
        (&flags([&foreign, &foreign_key]), "set `gateway.publicUrl`"),
    ] {
        assert_contains(launch(flags).refused().await.stderr, reason);
    }
}

#[tokio::test]
async fn start_hands_over_https_urls_and_stop_ends_that_gateway() {
    let authority = Authority::new();
    let job = Job::new().env("SSL_CERT_FILE", authority.file());
    let files = authority.issue("localhost");
    let flags = [&flags(files.each_ref())[..], &["--allow-command"]].concat();
    job.start(json!({"a": stdio_server(&[])}), &flags).await;
    let outputs = job.outputs();
    assert!(outputs["url"].starts_with("https://localhost:"));
    let client_config = std::fs::read(&outputs["config-file"]).unwrap();
    let client_config = serde_json::from_slice(&client_config).unwrap();
    assert_usable(&client_config, &authority, &outputs["url"]).await;
    for command in [&["status"][..], &["call", "a", "pid"]] {
        let exit = job.run(command).await;
        assert_eq!(exit.code, Some(0), "{exit:?}");
    }
    assert_contains(job.stop(&[]).await, "Gateway `default` stopped");
    assert!(!is_running(job.gateway_pid()));

    let for_gh_aw = [&flags[..], &["--gh-aw", "copilot"]].concat();
    let exit = job.spawn_start(json!({}), &for_gh_aw).finish().await;
    assert_contains(exit.stderr, "cannot be used with");
}

#[tokio::test]
async fn the_incumbents_command_line_takes_the_flags_and_their_variables() {
    let (authority, upstream) = (Authority::new(), Upstream::start().await);
    let files = authority.issue("127.0.0.1");
    let config = json!({
        "mcpServers": {"a": upstream.config()},
        "gateway": {"port": 8080, "domain": "localhost", "apiKey": Gateway::KEY},
    });
    let gateway = Gateway::with(config)
        .command_line(&[
            "--config-stdin",
            "--listen",
            "127.0.0.1:0",
            "--log-dir",
            "logs",
        ])
        .arg("--tls-cert")
        .arg(files[0].path())
        .env("MCP_GATEWAY_TLS_CERT", "the flag wins")
        .env("MCP_GATEWAY_TLS_KEY", files[1].path())
        .start()
        .await;
    assert_usable(&gateway.document, &authority, "https://127.0.0.1:").await;
}
