//! One attempt that all who need it share.

use std::sync::{Arc, Weak};

use futures_util::FutureExt;
use futures_util::future::Shared;
use tokio::sync::oneshot::{self, Receiver};

/// Ends with the attempt's outcome, or with an error if it panicked or the runtime stopped.
pub type Flight<T> = Shared<Receiver<T>>;

/// The attempt is a task, so it goes on when its waiters leave. Only that task keeps the slot taken,
/// so the slot is free again however the task ends.
pub struct SingleFlight<T>(Weak<Flight<T>>);

impl<T> Default for SingleFlight<T> {
    fn default() -> Self {
        Self(Weak::new())
    }
}

impl<T: Clone + Send + Sync + 'static> SingleFlight<T> {
    pub fn under_way(&self) -> Option<Flight<T>> {
        self.0.upgrade().map(Arc::unwrap_or_clone)
    }

    /// The attempt that is under way, or else the one that `start` gives.
    pub fn join<Attempt>(&mut self, start: impl FnOnce() -> Attempt) -> Flight<T>
    where
        Attempt: Future<Output = T> + Send + 'static,
    {
        self.under_way().unwrap_or_else(|| {
            let (outcome, flight) = oneshot::channel();
            let flight = flight.shared();
            let (taken, attempt) = (Arc::new(flight.clone()), start());
            self.0 = Arc::downgrade(&taken);
            tokio::spawn(async move {
                let done = attempt.await;
                drop(taken);
                let _ = outcome.send(done);
            });
            flight
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn an_attempt_is_shared_and_outlives_the_waiter_that_began_it() {
        let mut slot = SingleFlight::default();
        drop(slot.join(|| async { "first" }));
        assert_eq!(slot.join(|| async { "second" }).await, Ok("first"));
        assert_eq!(slot.join(|| async { "third" }).await, Ok("third"));
    }

    #[tokio::test]
    async fn a_panic_fails_its_waiters_and_frees_the_slot() {
        let mut slot = SingleFlight::default();
        assert!(slot.join(|| async { panic!("on purpose") }).await.is_err());
        assert_eq!(slot.join(|| async { 1 }).await, Ok(1));
    }
}
