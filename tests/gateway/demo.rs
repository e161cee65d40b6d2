//! `demo`, in an empty directory with nothing set up.

use rustix::process::Signal;
use tokio::io::{AsyncBufReadExt, BufReader};

use crate::support::*;

/// The rest of the line that starts with `label`.
fn shown<'a>(output: &'a str, label: &str) -> &'a str {
    let rest = output
        .lines()
        .find_map(|line| line.trim_start().strip_prefix(label));
    rest.unwrap_or_else(|| panic!("no {label:?} in:\n{output}"))
        .trim()
}

#[tokio::test]
async fn it_shows_the_verified_claims_and_the_refusals() {
    let job = Job::outside_actions();
    let exit = job.run(&["demo"]).await;
    assert_eq!(
        (exit.code, exit.stderr.as_str()),
        (Some(0), ""),
        "{exit:#?}"
    );
    let output = &exit.stdout;
    assert!(shown(output, "1.").ends_with(&format!("at {}", shown(output, "iss "))));
    assert!(shown(output, "2.").ends_with(&format!("at {}", shown(output, "aud "))));
    assert_eq!(
        shown(output, "sub "),
        "repo:local/repository:ref:refs/heads/main"
    );
    assert_eq!(
        shown(output, "no token"),
        "401 Unauthorized: a bearer token is required"
    );
    assert_eq!(
        shown(output, "wrong audience"),
        "401 Unauthorized: the token is for another audience"
    );
    assert_eq!(job.path("").read_dir().unwrap().count(), 0, "it left files");
}

#[tokio::test]
async fn in_a_job_it_leaves_the_jobs_token_endpoint_alone() {
    let endpoint = TokenEndpoint::start().await;
    let exit = Job::with_id_token(&endpoint).run(&["demo"]).await;
    assert_eq!(exit.code, Some(0), "{exit:#?}");
    assert!(endpoint.asked().is_empty());
}

#[tokio::test]
async fn keep_leaves_it_up_until_it_is_interrupted() {
    let job = Job::outside_actions();
    let mut step = job.spawn(&["demo", "--keep"]);
    let (mut stdout, mut output) = (BufReader::new(step.0.stdout.take().unwrap()), String::new());
    while !output.contains("Ctrl-C") {
        assert_ne!(
            soon("the demo", stdout.read_line(&mut output))
                .await
                .unwrap(),
            0,
            "{output}"
        );
    }
    let config = &output[output.find("\n{\n").unwrap()..=output.rfind('}').unwrap()];
    let entry = &serde_json::from_str::<Value>(config).unwrap()["mcpServers"]["demo"];
    let key = entry["headers"]["Authorization"].as_str();
    let client = Client::new(entry["url"].as_str().unwrap(), key, Era::Handshake)
        .connect()
        .await;
    assert_eq!(
        client.data("whoami", json!({})).await["iss"],
        shown(&output, "iss ")
    );

    step.signal(Signal::INT);
    assert_eq!(step.finish().await.code, Some(0));
    assert!(
        client.initialize().try_send().await.is_err(),
        "the gateway is still up"
    );
}
