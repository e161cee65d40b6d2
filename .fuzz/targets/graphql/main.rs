//! What the proxy sends is one query that another parser reads, and no withheld text is in what passes.

#![no_main]

mod github;
mod request;
mod schema;
#[path = "../world.rs"]
mod world;

use graphql_parser::parse_query;
use libfuzzer_sys::arbitrary::{Result, Unstructured};
use serde_json::{Value, json};
use world::{GUARD, Policy, assert_withheld, block_on};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let _ = check(&mut Unstructured::new(input));
});

fn check(input: &mut Unstructured) -> Result<()> {
    let (policy, seed) = (Policy::choose(input)?, input.arbitrary()?);
    let asked = request::choose(input)?;
    let github = |body: &str| {
        let sent: Value = serde_json::from_str(body).unwrap();
        let reply = match parse_query(sent["query"].as_str().unwrap()) {
            Ok(document) => github::execute(&document, &sent["variables"], &policy, seed),
            Err(error) => {
                let was_valid = parse_query::<&str>(asked["query"].as_str().unwrap()).is_ok();
                assert!(!was_valid, "{error} in {sent}");
                None
            }
        };
        let invalid = || json!({"errors": [{"message": "invalid"}]});
        reply
            .map_or_else(invalid, |data| json!({"data": data}))
            .to_string()
    };
    if let Some(passed) =
        block_on(GUARD.graphql(policy.written(), asked.to_string().into(), github))
    {
        let passed = std::str::from_utf8(&passed).unwrap();
        assert_withheld(passed);
        assert!(!passed.contains("\"mcpGuard_"), "{passed}");
    }
    Ok(())
}
