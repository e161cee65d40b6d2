//! A session's calls and streams in progress, each of which can be ended wherever it waits.

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::sync::oneshot;

use crate::rpc::{Fault, Json};

#[derive(Default)]
pub(super) struct Ongoing(Mutex<Register>);

#[derive(Default)]
struct Register {
    last_number: u64,
    /// With the client's id for each. A client may use one twice.
    entries: HashMap<u64, (Json, oneshot::Sender<Fault>)>,
    has_ended: bool,
}

struct Registration<'session>(&'session Ongoing, u64);

impl Drop for Registration<'_> {
    fn drop(&mut self) {
        self.0.0.lock().entries.remove(&self.1);
    }
}

fn session_ended() -> Fault {
    Fault::unavailable("the session has ended")
}

impl Ongoing {
    /// Drops `work` if the client cancels `id`, or the session ends.
    pub async fn run<T>(&self, id: Json, work: impl Future<Output = T>) -> Result<T, Fault> {
        let (end, ended) = oneshot::channel();
        let _registration = self.register(id, end).ok_or_else(session_ended)?;
        tokio::select! {
            biased;
            done = work => Ok(done),
            fault = ended => Err(fault.unwrap_or_else(|_| session_ended())),
        }
    }

    fn register(&self, id: Json, end: oneshot::Sender<Fault>) -> Option<Registration<'_>> {
        let mut register = Some(self.0.lock()).filter(|it| !it.has_ended)?;
        register.last_number += 1;
        let number = register.last_number;
        register.entries.insert(number, (id, end));
        Some(Registration(self, number))
    }

    pub fn cancel(&self, id: &Json) {
        for (_, (_, end)) in self.0.lock().entries.extract_if(|_, (own, _)| own == id) {
            let _ = end.send(Fault::cancelled());
        }
    }

    pub fn end(&self) {
        let mut register = self.0.lock();
        register.has_ended = true;
        register.entries.clear();
    }
}
