//! A TCP relay that puts a distance between two ends on loopback.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;

pub struct Relay {
    pub port: u16,
    connections: Arc<AtomicUsize>,
}

impl Relay {
    /// It runs until the process ends. Threads keep time more finely than tokio's timers.
    pub fn to(server_port: u16, round_trip: Duration) -> Result<Self> {
        let listener = TcpListener::bind("127.0.0.1:0")?;
        let relay = Self {
            port: listener.local_addr()?.port(),
            connections: Arc::default(),
        };
        let connections = relay.connections.clone();
        thread::spawn(move || {
            for client in listener.incoming().flatten() {
                connections.fetch_add(1, Ordering::Relaxed);
                thread::spawn(move || join(client, server_port, round_trip));
            }
        });
        Ok(relay)
    }

    pub fn connections(&self) -> usize {
        self.connections.load(Ordering::Relaxed)
    }
}

fn join(client: TcpStream, server_port: u16, round_trip: Duration) -> Result<()> {
    // For TCP's handshake, which the kernel has already made without a delay.
    thread::sleep(round_trip);
    let server = TcpStream::connect(("127.0.0.1", server_port))?;
    let (from_server, to_client) = (server.try_clone()?, client.try_clone()?);
    thread::spawn(move || carry(from_server, to_client, round_trip / 2));
    carry(client, server, round_trip / 2)
}

fn carry(mut from: TcpStream, mut to: TcpStream, delay: Duration) -> Result<()> {
    to.set_nodelay(true)?;
    let (sent, under_way) = mpsc::channel();
    thread::spawn(move || {
        let mut buffer = vec![0; 64 * 1024];
        while let Ok(length @ 1..) = from.read(&mut buffer) {
            let _ = sent.send((Instant::now() + delay, buffer[..length].to_vec()));
        }
    });
    for (due, bytes) in under_way {
        thread::sleep(due.saturating_duration_since(Instant::now()));
        to.write_all(&bytes)?;
    }
    thread::sleep(delay);
    Ok(to.shutdown(Shutdown::Write)?)
}
