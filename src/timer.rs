//! Time limits that cost next to nothing for work that ends soon, as nearly every call does.
//!
//! Setting and clearing one of tokio's timers is dear. So all waits first share one, the next tick,
//! and only those that outlast it get their own.

use std::cell::RefCell;
use std::pin::pin;
use std::sync::{Arc, Weak};
use std::task::{Poll, Waker};
use std::time::Duration;

use futures_util::FutureExt;
use parking_lot::Mutex;
use tokio::time::Instant;

const TICK: Duration = Duration::from_millis(50);

thread_local! {
    static NEXT_TICK: RefCell<Weak<Tick>> = const { RefCell::new(Weak::new()) };
}

/// It has come when it is dropped.
#[derive(Default)]
struct Tick(Mutex<Vec<Waker>>);

impl Drop for Tick {
    fn drop(&mut self) {
        self.0.get_mut().drain(..).for_each(Waker::wake);
    }
}

/// `None` if `work` has not ended within `limit`.
pub(crate) async fn timeout<T>(
    limit: Duration,
    mut work: impl Future<Output = T> + Unpin,
) -> Option<T> {
    let mut expiry = pin!(sleep(limit));
    std::future::poll_fn(|cx| match work.poll_unpin(cx) {
        Poll::Ready(done) => Poll::Ready(Some(done)),
        Poll::Pending => expiry.as_mut().poll(cx).map(|()| None),
    })
    .await
}

pub(crate) async fn sleep(length: Duration) {
    let began = Instant::now();
    if length > TICK {
        next_tick().await;
    }
    Box::pin(tokio::time::sleep(length.saturating_sub(began.elapsed()))).await;
}

fn next_tick() -> impl Future<Output = ()> {
    let tick = NEXT_TICK.with_borrow_mut(|next| {
        if next.strong_count() == 0 {
            let tick = Arc::<Tick>::default();
            *next = Arc::downgrade(&tick);
            tokio::spawn(tokio::time::sleep(TICK).map(|()| drop(tick)));
        }
        next.clone()
    });
    std::future::poll_fn(move |cx| {
        let Some(tick) = tick.upgrade() else {
            return Poll::Ready(());
        };
        let mut waiting = tick.0.lock();
        if !waiting
            .last()
            .is_some_and(|last| last.will_wake(cx.waker()))
        {
            waiting.push(cx.waker().clone());
        }
        Poll::Pending
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_sleep_takes_its_own_length_wherever_it_begins_in_a_tick() {
        let cases = [0, 1, 49, 50, 70].map(|start| [0, 10, 50, 51, 5000].map(|ms| (start, ms)));
        let sleepers = cases.concat().into_iter().map(|(start, length)| {
            tokio::spawn(async move {
                tokio::time::sleep(Duration::from_millis(start)).await;
                let began = Instant::now();
                sleep(Duration::from_millis(length)).await;
                assert_eq!(began.elapsed(), Duration::from_millis(length));
            })
        });
        futures_util::future::try_join_all(sleepers).await.unwrap();
    }

    #[tokio::test(start_paused = true)]
    async fn a_wait_that_moves_to_another_task_still_ends() {
        let mut waiting = Box::pin(timeout(10 * TICK, std::future::pending::<()>()));
        assert_eq!((&mut waiting).now_or_never(), None);
        let moved = tokio::time::timeout(11 * TICK, tokio::spawn(waiting));
        assert_eq!(moved.await.unwrap().unwrap(), None);
    }
}
