//! Clients that send slowly, or stop reading.

use std::time::Duration;

use futures_util::future::join_all;

use super::*;

/// Sends a byte now and then, so that only a limit on the whole time can end it.
async fn dribble(mut stream: TcpStream) -> Option<u16> {
    let dribbling = async {
        let pause = Duration::from_millis(100);
        while tokio::time::timeout(pause, stream.peek(&mut [0]))
            .await
            .is_err()
        {
            let _ = stream.write_all(b" ").await;
        }
    };
    soon("the gateway to give up", dribbling).await;
    status_on(&mut stream).await
}

#[tokio::test]
async fn a_request_may_arrive_in_parts_within_the_client_timeout() {
    let gateway = Capped::start(16, json!({"clientTimeout": 10})).await;
    let call = call_of("echo", "{}");
    let request = head_of_post(call.len()) + &call;
    let mut stream = gateway.raw("").await;
    for part in request.as_bytes().chunks(20) {
        tokio::time::sleep(Duration::from_millis(100)).await;
        stream.write_all(part).await.unwrap();
    }
    assert_eq!(status_on(&mut stream).await, Some(200));
}

#[tokio::test]
async fn slow_senders_are_cut_off_and_hold_up_nobody() {
    let gateway = Capped::start(32, json!({"clientTimeout": 1})).await;
    let idle = gateway.descriptors();
    let crowd = async |start: &str| {
        join_all((0..100).map(async |_| dribble(gateway.raw(start).await).await)).await
    };
    let head = head_of_post(10_000);
    let (heads, bodies, ()) = tokio::join!(
        crowd("GET /health HTTP/1.1\r\na: b"),
        crowd(&head),
        gateway.assert_serving()
    );
    assert_eq!(heads, [None; 100]);
    assert_eq!(bodies, [Some(408); 100]);
    eventually("their connections to close", async || {
        gateway.descriptors() <= idle
    })
    .await;
}

#[tokio::test]
async fn a_client_that_stops_reading_loses_its_connection() {
    let gateway = Capped::start(128, json!({"clientTimeout": 1})).await;
    let idle = gateway.descriptors();
    // More than the kernel's buffers take.
    let call = call_of("large", r#"{"bytes":16000000}"#);
    let _unread = gateway.raw(&(head_of_post(call.len()) + &call)).await;

    gateway.wait_for_stderr("a client read nothing").await;
    eventually("its connection to close", async || {
        gateway.descriptors() <= idle
    })
    .await;
    gateway.assert_serving().await;
}
