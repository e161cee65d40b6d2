//! Opening a TCP connection, and keeping it known to the routers on its way.

use std::io;
use std::net::SocketAddr;
use std::os::fd::AsFd;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use socket2::{SockRef, TcpKeepalive};
use tokio::net::TcpStream;

/// What an address gets before the next is tried beside it (RFC 8305 §5). It is curl's figure.
const HEAD_START: Duration = Duration::from_millis(200);
/// The NAT of GitHub's hosted runners forgets a flow after four silent minutes, and tells neither end.
const SILENCE_BEFORE_PROBES: Duration = Duration::from_secs(30);
const PROBE_INTERVAL: Duration = Duration::from_secs(15);

pub(super) async fn connect(host: &str, port: u16) -> io::Result<TcpStream> {
    let stream = first_to_answer(tokio::net::lookup_host((host, port)).await?.collect()).await?;
    stream.set_nodelay(true)?;
    keep_alive(&stream);
    Ok(stream)
}

async fn first_to_answer(addresses: Vec<SocketAddr>) -> io::Result<TcpStream> {
    let mut untried = by_turns(addresses).into_iter();
    let mut attempts = FuturesUnordered::new();
    let mut failure = io::Error::other("its name has no address");
    loop {
        attempts.extend(untried.next().map(TcpStream::connect));
        tokio::select! {
            ended = attempts.next() => match ended {
                Some(Ok(stream)) => return Ok(stream),
                // A refusal shows that the machine is there, which says more than a missing route.
                Some(Err(_)) if failure.kind() == io::ErrorKind::ConnectionRefused => {}
                Some(Err(error)) => failure = error,
                None => return Err(failure),
            },
            () = tokio::time::sleep(HEAD_START), if untried.len() > 0 => {}
        }
    }
}

/// IPv6 and IPv4 in turn, since a network that drops one address of a family often drops them all.
fn by_turns(addresses: Vec<SocketAddr>) -> Vec<SocketAddr> {
    let mut seen = [0, 0];
    let mut ranked = Vec::from_iter(addresses.into_iter().map(|address| {
        let of_its_family = &mut seen[usize::from(address.is_ipv4())];
        *of_its_family += 1;
        (*of_its_family, address)
    }));
    ranked.sort_by_key(|(rank, _)| *rank);
    ranked.into_iter().map(|(_, address)| address).collect()
}

/// The connections that a listening socket accepts inherit it. Some sandboxes' kernels refuse it.
pub(crate) fn keep_alive(socket: &impl AsFd) {
    let probes = TcpKeepalive::new()
        .with_time(SILENCE_BEFORE_PROBES)
        .with_interval(PROBE_INTERVAL);
    let _ = SockRef::from(socket).set_tcp_keepalive(&probes);
}

#[cfg(test)]
mod tests {
    use tokio::net::{TcpListener, TcpSocket};

    use super::*;

    #[tokio::test]
    async fn an_address_that_never_answers_does_not_keep_the_next_from_being_tried() {
        let silent = TcpSocket::new_v4().unwrap();
        silent.bind("127.0.0.1:0".parse().unwrap()).unwrap();
        let silent = silent.listen(0).unwrap();
        let first = silent.local_addr().unwrap();
        // With its queue full, it drops each SYN.
        let _queued = TcpStream::connect(first).await.unwrap();
        let open = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let second = open.local_addr().unwrap();
        let stream = first_to_answer(vec![first, second]).await.unwrap();
        assert_eq!(stream.peer_addr().unwrap(), second);
    }

    #[test]
    fn the_families_take_turns() {
        let parsed = |all: [&str; 4]| Vec::from(all.map(|it| it.parse().unwrap()));
        assert_eq!(
            by_turns(parsed(["[::1]:1", "[::1]:2", "[::1]:3", "127.0.0.1:4"])),
            parsed(["[::1]:1", "127.0.0.1:4", "[::1]:2", "[::1]:3"])
        );
    }
}
