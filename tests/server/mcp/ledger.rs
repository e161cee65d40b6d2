//! A record of the calls that ran, which outlives a killed server.

use std::io::Write;
use std::path::Path;
use std::time::Duration;

use super::call::Call;
use super::message::text;

/// With `--ledger`, notes the call's `nonce`, reports progress, and takes `millis` to finish.
pub(super) async fn run(call: &Call) {
    let Some(ledger) = &call.server.options.ledger else {
        return;
    };
    note(ledger, text(call.argument("nonce")));
    call.progress(0, 1).await;
    if let Some(millis) = call.argument("millis").as_u64() {
        tokio::time::sleep(Duration::from_millis(millis)).await;
    }
}

#[allow(
    clippy::expect_used,
    reason = "a run that is not noted would spoil the test"
)]
pub fn note(ledger: &Path, nonce: &str) {
    let file = std::fs::File::options()
        .create(true)
        .append(true)
        .open(ledger);
    file.and_then(|mut file| file.write_all(format!("{nonce}\n").as_bytes()))
        .expect("a writable ledger");
}
