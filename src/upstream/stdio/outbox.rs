//! What is still to be written to a server's stdin. A request can be taken back until its first byte is.

use std::collections::VecDeque;
use std::io::IoSlice;
use std::pin::Pin;
use std::task::{Context, Poll, Waker, ready};

use bytes::{Buf, Bytes};
use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use tokio::io::AsyncWrite;
use tokio::sync::OwnedSemaphorePermit;

use crate::rpc::Frame;
use crate::upstream::outgoing::WireError;
use crate::upstream::wire::{Outlet, Wire};

const MAX_SLICES_PER_WRITE: usize = 64;

#[derive(Default)]
pub struct Outbox(Mutex<Letters>);

#[derive(Default)]
struct Letters {
    /// In the order of their numbers.
    unwritten: VecDeque<Letter>,
    last_number: u64,
    writer: Option<Waker>,
    is_closed: bool,
}

struct Letter {
    number: u64,
    chunks: VecDeque<Bytes>,
    is_begun: bool,
    _room: Option<OwnedSemaphorePermit>,
}

/// A request in the outbox. Dropping it takes the request back.
pub struct Posted<'outbox>(&'outbox Outbox, u64);

impl Outlet for Outbox {
    fn post<'both>(
        &'both self,
        wire: &'both Wire,
        frame: Frame,
        room: OwnedSemaphorePermit,
    ) -> BoxFuture<'both, Result<(), WireError>> {
        Box::pin(async {
            match self.post_message(frame, room) {
                Some(()) => Ok(()),
                None => Err(wire.stale().await),
            }
        })
    }
}

impl Outbox {
    /// `None` if the server has closed its stdin.
    pub fn post_request(&self, mut frame: Frame) -> Option<Posted<'_>> {
        frame.push_str("\n");
        let chunks = std::iter::from_fn(|| frame.next_chunk()).collect();
        Some(Posted(self, self.push(chunks, None)?))
    }

    /// For a message that nobody will take back. It holds `room` until it is written.
    fn post_message(&self, mut frame: Frame, room: OwnedSemaphorePermit) -> Option<()> {
        frame.push_str("\n");
        self.push([frame.detached()].into(), Some(room)).map(drop)
    }

    fn push(&self, chunks: VecDeque<Bytes>, _room: Option<OwnedSemaphorePermit>) -> Option<u64> {
        let mut letters = Some(self.0.lock()).filter(|letters| !letters.is_closed)?;
        letters.last_number += 1;
        let number = letters.last_number;
        letters.unwritten.push_back(Letter {
            number,
            chunks,
            is_begun: false,
            _room,
        });
        letters.writer.take().into_iter().for_each(Waker::wake);
        Some(number)
    }

    /// Runs until a write fails.
    pub async fn write_to(&self, mut stdin: impl AsyncWrite + Unpin) {
        while std::future::poll_fn(|cx| self.0.lock().poll_write(cx, &mut stdin))
            .await
            .is_ok()
        {}
        self.close();
    }

    pub fn close(&self) {
        let mut letters = self.0.lock();
        letters.is_closed = true;
        letters.unwritten.clear();
    }
}

impl Letters {
    fn poll_write(
        &mut self,
        cx: &mut Context<'_>,
        stdin: &mut (impl AsyncWrite + Unpin),
    ) -> Poll<std::io::Result<()>> {
        if self.unwritten.is_empty() {
            self.writer = Some(cx.waker().clone());
            return Poll::Pending;
        }
        let chunks = self.unwritten.iter().flat_map(|letter| &letter.chunks);
        let slices: Vec<_> = chunks
            .take(MAX_SLICES_PER_WRITE)
            .map(|chunk| IoSlice::new(chunk))
            .collect();
        let written = ready!(Pin::new(stdin).poll_write_vectored(cx, &slices))?;
        self.advance(written);
        Poll::Ready(Ok(()))
    }

    fn advance(&mut self, mut written: usize) {
        while written > 0
            && let Some(letter) = self.unwritten.front_mut()
            && let Some(chunk) = letter.chunks.front_mut()
        {
            letter.is_begun = true;
            let step = written.min(chunk.len());
            chunk.advance(step);
            written -= step;
            letter.chunks.pop_front_if(|chunk| chunk.is_empty());
            self.unwritten
                .pop_front_if(|letter| letter.chunks.is_empty());
        }
    }
}

impl Drop for Posted<'_> {
    fn drop(&mut self) {
        let unwritten = &mut self.0.0.lock().unwritten;
        let Ok(index) = unwritten.binary_search_by_key(&self.1, |letter| letter.number) else {
            return;
        };
        match &mut unwritten[index] {
            // Half a line would end many servers. A copy lets the request's share of the budget go.
            letter if letter.is_begun => {
                letter.chunks = [letter.chunks.make_contiguous().concat().into()].into();
            }
            _ => drop(unwritten.remove(index)),
        }
    }
}
