//! A gateway behind a proxy, with a `publicUrl`. Nothing here contacts that URL.

use super::*;

const PUBLIC_URL: &str = "https://gateway.example.com:8443";

async fn published(servers: Value) -> Gateway {
    let settings = json!({"publicUrl": format!("{PUBLIC_URL}/")});
    let mut gateway = Gateway::serving_with(servers, settings).await;
    gateway.wait_for_stderr("listening on ").await;
    let log = gateway.stderr();
    let (_, rest) = log.split_once("listening on ").unwrap();
    gateway.url = rest.lines().next().unwrap().into();
    gateway
}

#[tokio::test]
async fn clients_are_given_the_public_url_and_its_host_is_accepted() {
    let gateway = published(json!({"a": stdio_server(&[])})).await;
    let url = &gateway.document["mcpServers"]["a"]["url"];
    assert_eq!(*url, format!("{PUBLIC_URL}/mcp/a"));
    for (host, expected) in [("gateway.example.com:8443", 200), ("example.com", 403)] {
        let request = gateway.http("GET", "/health").header("host", host);
        assert_eq!(request.send().await.status, expected);
    }
}

#[tokio::test]
async fn status_still_lists_the_servers() {
    let (job, upstream) = (Job::new(), Upstream::start().await);
    let settings = json!({"publicUrl": PUBLIC_URL});
    let config = json!({"mcpServers": {"a": upstream.config()}, "gateway": settings});
    std::fs::write(job.path("config.json"), config.to_string()).unwrap();
    job.run(&["start", "--config", "config.json"]).await;
    let said = job.run(&["status", "--json"]).await.stdout;
    let said: Value = serde_json::from_str(&said).unwrap();
    assert_eq!(said["servers"]["a"]["status"], "running");
    job.stop(&[]).await;
}

#[tokio::test]
async fn health_tells_a_stranger_only_the_status() {
    let gateway = published(json!({"a": {"command": "./absent"}})).await;
    assert_eq!(gateway.health().await, json!({"status": "unhealthy"}));
    let with_key = gateway.http("GET", "/health").send().await.json().await;
    assert_contains(with_key["servers"]["a"]["error"].to_string(), "./absent");
}
