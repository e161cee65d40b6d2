//! Arbitrary `params` and results arrive as they were written, however their bytes are split.

use fastrand::Rng;

use crate::support::*;

const SEED: u64 = 0x6d63_7033;
const CASES_PER_PAIR: usize = 12;

#[rustfmt::skip]
const SCALARS: &[&str] = &[
    "null", "true", "false", "0", "-0", "-0.0", "1.0", "1.10", "1E+2", "1e999", "-1e-999",
    "9007199254740993", "123456789012345678901234567890", "0.1000000000000000055511151231257827",
];
#[rustfmt::skip]
const STRING_PARTS: &[&str] = &[
    "a", " ", "é", "𝄞", "\u{2028}", "\u{feff}", "}", "]", ",", "data: ", r"\n", r"\r", r"\\", r#"\""#,
    r"\/", r"\u0000", r"\u00E9", r"\ud834\udd1e", r"\ud800",
];
const KEYS: &[&str] = &[
    r#""k""#,
    r#""\u006b""#,
    r#""""#,
    r#""id""#,
    r#""_meta""#,
    r#""result""#,
];

fn pick<'a>(rng: &mut Rng, choices: &[&'a str]) -> &'a str {
    choices[rng.usize(..choices.len())]
}

fn padded(rng: &mut Rng, text: &str) -> String {
    let spaces = ["", "", " ", "\t", "\n", " \r\n "];
    format!("{}{text}{}", pick(rng, &spaces), pick(rng, &spaces))
}

fn value(rng: &mut Rng, depth: usize) -> String {
    let several = |rng: &mut Rng, separator, one: &dyn Fn(&mut Rng) -> String| {
        (0..rng.usize(..6))
            .map(|_| one(rng))
            .collect::<Vec<_>>()
            .join(separator)
    };
    let inner = |rng: &mut Rng| {
        let text = value(rng, depth - 1);
        padded(rng, &text)
    };
    match rng.usize(..if depth == 0 { 20 } else { 60 }) {
        // Long enough to be passed on without a copy.
        0 => format!("\"{}\"", pick(rng, STRING_PARTS).repeat(rng.usize(1..9000))),
        1..10 => pick(rng, SCALARS).into(),
        10..20 => format!(
            "\"{}\"",
            several(rng, "", &|rng| pick(rng, STRING_PARTS).into())
        ),
        20..40 => format!("[{}]", several(rng, ",", &inner)),
        _ => format!(
            "{{{}}}",
            several(rng, ",", &|rng| format!(
                "{}:{}",
                pick(rng, KEYS),
                inner(rng)
            ))
        ),
    }
}

#[tokio::test]
async fn arbitrary_values_split_anywhere_arrive_unchanged_but_for_line_breaks() {
    let rng = std::cell::RefCell::new(Rng::with_seed(SEED));
    Pairs::with(json!({}), Some(SEED))
        .await
        .each(
            async |Pair {
                       client, server_era, ..
                   }| {
                let mut rng = rng.borrow_mut().fork();
                for _ in 0..CASES_PER_PAIR {
                    let sent = format!(r#""v":{},"v":{}"#, value(&mut rng, 3), value(&mut rng, 1));
                    let message = client.message("test/mirror", json!({"here": 0}));
                    let body = message.to_string().replace(r#""here":0"#, &sent);

                    let mut response = client
                        .post(&message)
                        .body(body)
                        .in_pieces(rng.u64(..))
                        .send()
                        .await;
                    let reply = response.next_raw().await.unwrap();

                    // stdio and event streams have no room for a line break, which JSON reads as space.
                    let sent = sent.replace(['\r', '\n'], "");
                    if client.era == Era::Handshake && server_era != Era::Stateless {
                        assert_eq!(
                            reply,
                            format!(
                                r#"{{"jsonrpc":"2.0","id":{},"result":{{{sent}}}}}"#,
                                message["id"]
                            )
                        );
                    }
                    assert_contains(reply, &format!(r#""result":{{{sent}"#));
                }
            },
        )
        .await;
}

#[tokio::test]
async fn an_id_comes_back_as_it_was_written() {
    let gateway = Gateway::serving(json!({"local": stdio_server(&[])})).await;
    let client = gateway.client("local").await;
    for id in [
        "0",
        "-1",
        "1.50",
        "123456789012345678901234567890",
        r#""""#,
        r#""1""#,
        r#""\u00e9""#,
    ] {
        let request = format!(r#"{{"jsonrpc":"2.0","id":{id},"method":"test/mirror"}}"#);
        let reply = client.http("POST").body(request).send().await.text().await;
        assert_eq!(
            reply,
            format!(r#"{{"jsonrpc":"2.0","id":{id},"result":{{}}}}"#)
        );
    }
}
