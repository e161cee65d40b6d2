//! Clients whose ID is the URL of their metadata.

use std::sync::Arc;

use http_body_util::Full;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use tokio::net::TcpListener;

use super::site::*;
use crate::support::*;

#[derive(Default)]
struct Served {
    status: u16,
    cache_control: &'static str,
    body: String,
    connections: usize,
}

/// An HTTPS server on loopback, which a restarted `site` trusts. Gives its document's URL.
async fn publish(site: &mut Site, host: &str) -> (String, Arc<Mutex<Served>>) {
    let authority = Authority::new();
    site.gateway = start(Gateway::with(&site.config).env("SSL_CERT_FILE", {
        let file = site.directory.path().join("roots.pem");
        std::fs::copy(authority.file(), &file).unwrap();
        file
    }))
    .await;
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let port = listener.local_addr().unwrap().port();
    let url = format!("https://{host}:{port}/client.json");
    let served = Arc::new(Mutex::new(Served {
        status: 200,
        cache_control: "no-store",
        body: document(&url).to_string(),
        connections: 0,
    }));
    let (acceptor, shared) = (authority.acceptor("localhost"), served.clone());
    tokio::spawn(async move {
        while let Ok((stream, _)) = listener.accept().await {
            shared.lock().connections += 1;
            let stream = TokioIo::new(acceptor.accept(stream).await.unwrap());
            let service = service_fn(|_| {
                let served = shared.lock();
                let reply = hyper::Response::builder()
                    .status(served.status)
                    .header("cache-control", served.cache_control)
                    .header("location", "/elsewhere.json");
                std::future::ready(reply.body(Full::<bytes::Bytes>::from(served.body.clone())))
            });
            let http = hyper::server::conn::http1::Builder::new();
            let _ = http.serve_connection(stream, service).await;
        }
    });
    (url, served)
}

fn document(url: &str) -> Value {
    json!({ "client_id": url, "client_name": "Published Editor", "redirect_uris": [REDIRECT] })
}

async fn allowing_localhost() -> Site {
    Site::with(|section| section["privateClientHosts"] = json!(["localhost"])).await
}

#[tokio::test]
async fn a_published_client_signs_in_and_its_document_is_cached_as_it_asks() {
    let mut site = allowing_localhost().await;
    let (url, served) = publish(&mut site, "localhost").await;
    site.client_id = url;
    assert_page(site.authorize(&[]).await, 200, "Published by localhost").await;

    served.lock().cache_control = "public, max-age=60";
    let signed_in = site.sign_in("octocat", &[]).await;
    let refreshed = tokens(site.refresh(&signed_in, &[]).await).await;
    assert_eq!(site.calls_as(&refreshed).await, "octocat");
    let unlisted = [("redirect_uri", "https://other.test/")];
    assert_refused(site.authorize(&unlisted).await, 400, "invalid_request").await;
    assert_eq!(served.lock().connections, 2);
}

#[tokio::test]
async fn a_private_address_is_not_connected_to() {
    let mut site = Site::start().await;
    for host in ["localhost", "127.0.0.1", "[::ffff:7f00:1]"] {
        let (url, served) = publish(&mut site, host).await;
        let refused = site.authorize(&[("client_id", &url)]).await;
        assert_page(refused, 400, "from a public address").await;
        assert_eq!(served.lock().connections, 0, "{host}");
    }
}

#[tokio::test]
async fn a_faulty_document_is_refused_with_its_fault() {
    let mut site = allowing_localhost().await;
    let (url, served) = publish(&mut site, "localhost").await;
    let with = |name: &str, value: Value| {
        let mut changed = document(&url);
        changed[name] = value;
        changed.to_string()
    };
    let method = "token_endpoint_auth_method";
    for (status, body, fault) in [
        (302, with("a", json!(1)), "answered 302"),
        (200, "<html>".into(), "not JSON"),
        (200, with("a", "x".repeat(17 << 10).into()), "larger than"),
        (200, with("client_id", json!("other")), "not its URL"),
        (200, with("client_name", Value::Null), "no client_name"),
        (200, with("redirect_uris", json!([])), "redirect_uris"),
        (200, with(method, json!("client_secret_post")), method),
    ] {
        served.lock().status = status;
        served.lock().body = body;
        assert_page(site.authorize(&[("client_id", &url)]).await, 400, fault).await;
    }
    let fetched = served.lock().connections;
    for id in [
        url.replace("https:", "http:"),
        url.replace("client.json", ""),
        url.replace("client.json", "a/../client.json"),
        url.replace("//", "//user@"),
        format!("{url}#f"),
    ] {
        let refused = site.authorize(&[("client_id", &id)]).await;
        assert_refused(refused, 400, "invalid_client").await;
    }
    assert_eq!(served.lock().connections, fetched);
}

#[tokio::test]
async fn one_address_cannot_keep_the_fetches_busy() {
    let mut site = allowing_localhost().await;
    let (url, served) = publish(&mut site, "localhost").await;
    site.client_id = url;
    let from = |address| {
        let request = site.request("GET", &site.authorize_url(&[]));
        request.header("x-forwarded-for", address).send()
    };
    for _ in 0..30 {
        assert_eq!(from("192.0.2.1").await.status, 200);
    }
    assert_eq!(from("192.0.2.1").await.status, 429);
    assert_eq!(served.lock().connections, 30);

    served.lock().cache_control = "max-age=60";
    assert_eq!(from("192.0.2.2").await.status, 200);
    assert_eq!(from("192.0.2.1").await.status, 200);
}
