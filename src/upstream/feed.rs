//! Hearing what a server says outside any call, for as long as a client listens.

use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::watch;
use tokio::time::Instant;
use tokio_util::task::AbortOnDropHandle;

use super::backoff::BACKOFF;
use super::connection::{Carrier, Connection};
use super::outgoing::WireError;
use super::{Call, Client, Link, bridge};
use crate::rpc::protocol::{Era, LIST_CHANGES, meta};
use crate::rpc::{Event, Exchange, Json, Object, Request, Step};

/// How long a client's stream waits for the server's, so that it misses nothing in between.
pub(super) const OPENING_WAIT: Duration = Duration::from_secs(1);
/// A stream that lasted this long is reopened without a growing pause.
const STEADY_AFTER: Duration = Duration::from_secs(5);

#[derive(Default)]
pub(super) struct Feed(Mutex<Option<FeedTask>>);

struct FeedTask {
    _task: AbortOnDropHandle<()>,
    opened: watch::Receiver<bool>,
    /// Stays open with no client listening.
    is_kept: bool,
}

impl Feed {
    pub async fn open(&self, link: &Arc<Link>) {
        let opened = self
            .0
            .lock()
            .get_or_insert_with(|| start(link))
            .opened
            .clone();
        wait_until(opened).await;
    }

    pub fn close_unless_kept(&self) {
        self.0.lock().take_if(|running| !running.is_kept);
    }

    /// A server may put a call's requests on its GET stream, which no 2026-07-28 client opens.
    pub async fn keep(&self, link: &Arc<Link>) {
        let opened = {
            let mut feed = self.0.lock();
            let running = feed.get_or_insert_with(|| start(link));
            if std::mem::replace(&mut running.is_kept, true) {
                return;
            }
            running.opened.clone()
        };
        wait_until(opened).await;
    }

    /// A 2026-07-28 subscription cannot change, so a new one takes over from it.
    pub async fn renew(&self, link: &Arc<Link>) {
        if self.0.lock().is_none() {
            return;
        }
        let renewed = start(link);
        let opened = renewed.opened.clone();
        let _overlapping = self.0.lock().replace(renewed);
        wait_until(opened).await;
    }
}

fn start(link: &Arc<Link>) -> FeedTask {
    let (has_opened, opened) = watch::channel(false);
    let task = tokio::spawn(feed(Arc::downgrade(link), has_opened));
    FeedTask {
        _task: AbortOnDropHandle::new(task),
        opened,
        is_kept: false,
    }
}

async fn wait_until(mut opened: watch::Receiver<bool>) {
    let _ = tokio::time::timeout(OPENING_WAIT, opened.wait_for(|opened| *opened)).await;
}

/// Holds the link only weakly between attempts, so that a session's link ends with the session.
async fn feed(link: Weak<Link>, opened: watch::Sender<bool>) {
    let mut failures = 0;
    while let Some(link) = link.upgrade() {
        if let Some(credential) = link.router.credential.clone()
            && let Some(login) = credential.awaited()
        {
            drop(link);
            opened.send_replace(true);
            login.await;
            failures = 0;
            continue;
        }
        let began = Instant::now();
        let gateway = link.gateway.clone();
        let connected = link.connection().await;
        drop(link);
        if let Ok(connection) = connected {
            let hearing = hear(&connection, gateway, &opened);
            if connection
                .retired
                .run_until_cancelled(hearing)
                .await
                .is_none()
            {
                continue;
            }
        }
        opened.send_replace(true);
        failures = if began.elapsed() > STEADY_AFTER {
            0
        } else {
            failures + 1
        };
        tokio::time::sleep(BACKOFF.after(failures)).await;
    }
}

async fn hear(connection: &Arc<Connection>, gateway: Arc<Client>, opened: &watch::Sender<bool>) {
    let wire = &connection.wire;
    let has_opened = || _ = opened.send_replace(true);
    let is_offered = match (&connection.carrier, &connection.greeting) {
        (_, None) => is_offered(subscribe(connection.clone(), gateway, has_opened).await),
        (Carrier::Streamable(streamable), _) => {
            is_offered(streamable.listen(wire, has_opened).await)
        }
        // One stream carries everything, and it is already being read.
        _ => false,
    };
    if !is_offered {
        has_opened();
        wire.broken.wait().await;
    }
}

fn is_offered(ended: Result<(), WireError>) -> bool {
    !matches!(ended, Err(WireError::Refused(status, _)) if matches!(status.as_u16(), 200 | 400 | 404 | 405 | 406 | 501))
}

/// Listens to a server that speaks only 2026-07-28, on behalf of the whole audience.
async fn subscribe(
    connection: Arc<Connection>,
    gateway: Arc<Client>,
    has_opened: impl Fn(),
) -> Result<(), WireError> {
    let router = connection.router.clone();
    let mut filter = Object::new();
    for (_, flag, _) in LIST_CHANGES {
        filter.set(flag, Json::literal("true"));
    }
    let uris = router.audience.uris();
    if !uris.is_empty() {
        filter.set(
            "resourceSubscriptions",
            Json::list(uris.iter().map(|uri| uri.as_str().into())),
        );
    }
    let request = Request::new(
        "subscriptions/listen",
        Object::new().with("notifications", filter),
    );
    let mut call = Call::quiet(gateway, request);
    bridge::add_request_meta(&mut call);
    let mut subscription = Exchange::start(|sink| async move {
        connection
            .exchange(&Call { sink, ..call }, Era::Stateless, None)
            .await
    });
    loop {
        match subscription.step().await {
            Step::Done(ended) => return ended.map(drop),
            Step::Event(Event::Notify(mut notification)) => {
                if notification.method == "notifications/subscriptions/acknowledged" {
                    has_opened();
                } else {
                    notification
                        .params
                        .edit_meta(|fields| fields.remove(meta::SUBSCRIPTION));
                    router.audience.tell(*notification, None);
                }
            }
            Step::Event(_) => {}
        }
    }
}
