//! The connections that wait for a request, and how long each may do so.
//!
//! A request that crosses the server's closing of an idle connection has to fail, since it may have
//! run. So no connection is used that late, and a spare is opened to take its place.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::dial::Dialed;

/// Node.js and uvicorn close a connection that has been idle for this long.
const USUAL_PATIENCE: Duration = Duration::from_secs(5);
/// A request needs time to reach the server.
const MARGIN: Duration = Duration::from_secs(1);
const USUAL_LIMIT: Duration = USUAL_PATIENCE.saturating_sub(MARGIN);
/// Routers forget idle connections without a word, so no more than this is believed.
const LONGEST_PATIENCE: Duration = Duration::from_secs(60);

/// A spare is opened this long before it is needed.
const SPARE_LEAD: Duration = Duration::from_secs(1);
const SHORTEST_SPARE_INTERVAL: Duration = Duration::from_secs(2);
/// So that the dials of spares do not pile up.
pub(super) const SPARE_DIAL_LIMIT: Duration = SHORTEST_SPARE_INTERVAL;
/// After the last answer that a client waited for. An agent that is still at work pauses for less.
const SPARES_END_AFTER: Duration = Duration::from_secs(45);

pub(super) struct Idle {
    /// Taken from the back. An HTTP/2 connection stays here while it is used.
    kept: VecDeque<Kept>,
    /// A spare that is too old to use. It stays open only to show how patient the server is.
    witness: Option<Kept>,
    /// How long the server has left a spare open. Nothing is assumed, so the first is only a witness.
    patience: Duration,
    spares_until: Option<Instant>,
    last_spare: Option<Instant>,
}

struct Kept {
    connection: Dialed,
    since: Instant,
    /// For a spare, its age when it was last seen open.
    spare_age: Option<Duration>,
}

impl Kept {
    fn is_fresh_at(&self, when: Instant, patience: Duration) -> bool {
        // Servers time the wait for a first request apart, so a spare says nothing about a used connection.
        let limit = match (&self.connection, self.spare_age) {
            (_, Some(_)) => limit_under(patience),
            (Dialed::Http1(own), None) => (own.announced_patience)
                .map_or(USUAL_LIMIT, |announced| {
                    limit_under(announced.min(LONGEST_PATIENCE))
                }),
            (Dialed::Http2(_), None) => USUAL_LIMIT,
        };
        when < self.since + limit
    }

    fn is_usable_at(&self, when: Instant, patience: Duration) -> bool {
        self.is_fresh_at(when, patience)
            && match &self.connection {
                Dialed::Http1(_) => true,
                Dialed::Http2(shared) => shared.has_room(),
            }
    }

    /// Notes a spare's age, unless it has closed.
    fn is_open(&mut self, now: Instant) -> bool {
        let is_open = !self.connection.has_closed();
        if is_open && let Some(age) = &mut self.spare_age {
            *age = now - self.since;
        }
        is_open
    }
}

/// Past the usual limit only half counts, since a busy server closes late.
fn limit_under(patience: Duration) -> Duration {
    (patience.saturating_sub(MARGIN).min(USUAL_LIMIT)).max(patience / 2)
}

impl Idle {
    pub fn new() -> Self {
        Self {
            kept: VecDeque::new(),
            witness: None,
            patience: Duration::ZERO,
            spares_until: None,
            last_spare: None,
        }
    }

    pub fn take(&mut self, now: Instant) -> Option<Dialed> {
        let is_usable = |kept: &Kept| kept.is_usable_at(now, self.patience);
        let last = self.kept.iter().rposition(is_usable)?;
        let kept = &mut self.kept[last];
        let Dialed::Http2(shared) = &kept.connection else {
            return self.kept.remove(last).map(|kept| kept.connection);
        };
        kept.spare_age = None;
        Some(Dialed::Http2(shared.clone()))
    }

    pub fn want_spares(&mut self, now: Instant) {
        self.spares_until = Some(now + SPARES_END_AFTER);
    }

    /// For a connection that is new, or on which the server has just answered.
    pub fn keep(&mut self, connection: Dialed, now: Instant) {
        self.forget(&connection);
        self.kept.push_back(Kept {
            connection,
            since: now,
            spare_age: None,
        });
    }

    /// Gives no further request to a shared connection.
    pub fn forget(&mut self, connection: &Dialed) {
        if let Dialed::Http2(shared) = connection {
            self.kept.retain(
                |kept| !matches!(&kept.connection, Dialed::Http2(it) if Arc::ptr_eq(it, shared)),
            );
        }
    }

    /// Drops what has closed or expired, and learns from the spares among them.
    pub fn sweep(&mut self, now: Instant) {
        if let Some(mut witness) = self.witness.take() {
            let is_open = witness.is_open(now);
            let age = witness.spare_age.unwrap_or_default().min(LONGEST_PATIENCE);
            self.patience = if is_open { age.max(self.patience) } else { age };
            self.witness = (is_open && age < LONGEST_PATIENCE).then_some(witness);
        }
        for mut kept in std::mem::take(&mut self.kept) {
            match (kept.is_open(now), kept.spare_age) {
                (false, Some(age)) => (self.patience, self.witness) = (age, None),
                (true, _) if kept.is_fresh_at(now, self.patience) => self.kept.push_back(kept),
                (true, Some(_)) if self.patience < LONGEST_PATIENCE => {
                    self.witness.get_or_insert(kept);
                }
                _ => {}
            }
        }
        if self.spares_until.is_none_or(|until| now >= until) {
            self.end_spares();
        }
    }

    /// The caller must then dial one.
    pub fn claim_spare(&mut self, now: Instant) -> bool {
        let lasts = |kept: &Kept| kept.is_usable_at(now + SPARE_LEAD, self.patience);
        let is_due = self.spares_until.is_some()
            && (self.last_spare).is_none_or(|last| now >= last + SHORTEST_SPARE_INTERVAL)
            && !self.kept.iter().any(lasts);
        if is_due {
            self.last_spare = Some(now);
        }
        is_due
    }

    /// The server's clock may have run since the dial `began`.
    pub fn keep_spare(&mut self, connection: Dialed, began: Instant) {
        if self.spares_until.is_none() {
            return;
        }
        // In front, so that it stays unused while another will do.
        self.kept.push_front(Kept {
            connection,
            since: began,
            spare_age: Some(Duration::ZERO),
        });
    }

    /// Until they are wanted again.
    pub fn end_spares(&mut self) {
        (self.spares_until, self.witness) = (None, None);
    }

    pub fn is_dormant(&self) -> bool {
        self.kept.is_empty() && self.spares_until.is_none()
    }
}

#[cfg(test)]
mod tests {
    use tokio::io::DuplexStream;

    use super::super::http1::Http1;
    use super::super::http2::Http2;
    use super::*;

    const STEP: Duration = Duration::from_millis(250);

    async fn connection() -> (Dialed, DuplexStream) {
        let (ours, theirs) = tokio::io::duplex(64);
        (Dialed::Http1(Http1::over(ours).await.unwrap()), theirs)
    }

    /// What happens in the ten minutes after one response.
    #[derive(Default)]
    struct Silence {
        spares: usize,
        /// The times at which a request would have had to dial.
        cold: Vec<Duration>,
        /// The ages of the spares that a request would have got.
        ages: Vec<Duration>,
    }

    async fn silence_at_a_server_that_closes_after(seconds: u64) -> Silence {
        let (mut idle, began) = (Idle::new(), Instant::now());
        let (used, _its_other_end) = connection().await;
        idle.keep(used, began);
        idle.want_spares(began);
        let (mut silence, mut other_ends) = (Silence::default(), Vec::new());
        for elapsed in (1..=2400).map(|steps| steps * STEP) {
            let now = began + elapsed;
            other_ends.retain(|(_, since)| now - *since < Duration::from_secs(seconds));
            tokio::task::yield_now().await;
            idle.sweep(now);
            match (idle.kept.iter()).rfind(|kept| kept.is_usable_at(now, idle.patience)) {
                Some(kept) if kept.spare_age.is_some() => silence.ages.push(now - kept.since),
                Some(_) => {}
                None => silence.cold.push(elapsed),
            }
            if idle.claim_spare(now) {
                let (spare, other_end) = connection().await;
                idle.keep_spare(spare, now);
                other_ends.push((other_end, now));
                silence.spares += 1;
            }
        }
        assert!(idle.is_dormant() && idle.witness.is_none());
        silence
    }

    #[tokio::test]
    async fn a_spare_is_ready_until_the_agent_has_gone_quiet_and_never_near_its_close() {
        for (closes_after, oldest, most_spares) in [(5, 4, 17), (10, 5, 14), (1000, 30, 9)] {
            let silence = silence_at_a_server_that_closes_after(closes_after).await;
            let is_excused = |time: &Duration| *time <= USUAL_PATIENCE || *time >= SPARES_END_AFTER;
            assert!(silence.cold.iter().all(is_excused), "{closes_after}");
            assert!(silence.ages.iter().all(|age| age.as_secs() < oldest));
            assert!(silence.spares <= most_spares, "{}", silence.spares);
        }
    }

    #[tokio::test]
    async fn a_server_that_closes_sooner_than_usual_is_believed_and_not_pestered() {
        let silence = silence_at_a_server_that_closes_after(3).await;
        assert!(silence.ages.iter().all(|age| age.as_secs() < 2));
        assert!(!silence.ages.is_empty() && silence.spares <= 22);
        assert!(silence_at_a_server_that_closes_after(0).await.spares <= 22);
    }

    #[tokio::test]
    async fn a_used_connection_gets_four_seconds_however_patient_the_server_is_with_spares() {
        let (mut idle, now) = (Idle::new(), Instant::now());
        idle.patience = LONGEST_PATIENCE;
        let (ours, _theirs) = tokio::io::duplex(1024);
        let http2 = Dialed::Http2(Http2::over(Box::new(ours), 1).await.unwrap());
        for used in [connection().await.0, http2] {
            idle.keep(used, now);
            assert!(idle.take(now + Duration::from_secs(4)).is_none());
            assert!(idle.take(now + Duration::from_millis(3999)).is_some());
        }
    }

    #[tokio::test]
    async fn a_used_connection_is_dropped_before_the_time_that_its_server_announced() {
        for (announced, limit) in [(1, 500), (2, 1000), (5, 4000), (20, 10_000), (600, 30_000)] {
            let (mut idle, now) = (Idle::new(), Instant::now());
            let (ours, _theirs) = tokio::io::duplex(64);
            let mut used = Http1::over(ours).await.unwrap();
            used.announced_patience = Some(Duration::from_secs(announced));
            idle.keep(Dialed::Http1(used), now);
            assert!(idle.take(now + Duration::from_millis(limit)).is_none());
            assert!(idle.take(now + Duration::from_millis(limit - 1)).is_some());
        }
    }
}
