//! A request for a page: the peer's own copy, a fetch under way, the page's route, the origin.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::{Response, StatusCode, Uri, header};
use tokio::sync::oneshot;
use tokio::time::timeout;

use super::body::Body;
use super::copy::Copy;
use super::fill::{End, Fill};
use super::members::Route;
use super::metrics::Outcome;
use super::problem::Problem;
use super::reply::Forwarded;
use super::request::{Ask, Asker};
use super::rules::{self, Freshness, Head};
use super::shelf::{Found, Reason};
use super::{Node, headers, now};
use crate::flights::Seat;

/// A request waits again if the fetch that it waited for brought another variant.
const MAX_WAITS: u32 = 3;
const WAIT_DEADLINE: Duration = Duration::from_secs(10);
/// A body that takes longer is passed on while it is still being gathered.
const GATHER_TIME: Duration = Duration::from_millis(250);
const FILL_DEADLINE: Duration = Duration::from_secs(600);

pub(super) type Client = oneshot::Sender<Response<Body>>;

/// A reply that is ready, or one that a task is getting.
pub(super) enum Reply {
    Now(Response<Body>),
    Later(oneshot::Receiver<Response<Body>>),
}

impl Node {
    /// A peer's request comes with its route.
    pub(super) fn read(self: &Arc<Self>, ask: Ask, route: Option<Route>) -> Reply {
        let found = self.shelf.lock().find(&ask, ask.arrived);
        match found {
            Found::Usable(copy) => Reply::Now(self.reply_with_copy(&ask, &copy, ask.arrived, None)),
            Found::Miss(..) => self.in_task(ask, |node, ask, client| node.miss(ask, route, client)),
        }
    }

    /// The work goes on if the client hangs up: others may wait for it.
    pub(super) fn in_task<Work: Future<Output = ()> + Send + 'static>(
        self: &Arc<Self>,
        mut ask: Ask,
        work: impl FnOnce(Arc<Self>, Arc<Ask>, Client) -> Work,
    ) -> Reply {
        let Ok(slot) = self.fetches.clone().try_acquire_owned() else {
            return Reply::Now(self.reply_with_problem(ask.asker, &Problem::Busy));
        };
        self.prepare_to_forward(&mut ask);
        let (client, reply) = oneshot::channel();
        let work = Box::pin(work(self.clone(), Arc::new(ask), client));
        tokio::spawn(async move {
            work.await;
            drop(slot);
        });
        Reply::Later(reply)
    }

    async fn miss(self: Arc<Self>, ask: Arc<Ask>, route: Option<Route>, client: Client) {
        let route = route.unwrap_or_else(|| self.route(&ask));
        let keeps = ask.can_fill() && self.has_earned_a_copy(&ask, &route);
        let mut may_wait = keeps && !ask.demands.personal && !ask.demands.no_cache;
        let (mut waits, mut waited_for, mut leader) = (0, None, None);
        let (reason, stale) = loop {
            let found = self.shelf.lock().find(&ask, now());
            let (reason, stale) = match found {
                Found::Miss(reason, stale) => (reason, stale),
                Found::Usable(copy) => {
                    let _ = client.send(self.reply_with_copy(&ask, &copy, now(), waited_for));
                    return;
                }
            };
            if !may_wait || self.shelf.lock().seems_uncacheable(ask.url.id) {
                break (reason, stale);
            }
            match self.flights.board((ask.url.id, route.node)) {
                Seat::Leader(seat) => {
                    leader = Some(seat);
                    break (reason, stale);
                }
                // A follower is handed no reply. It looks on the shelf again, by the same rules as
                // any other request, so it never gets what was meant for the leader alone.
                Seat::Follower(seat) => {
                    let landed = timeout(WAIT_DEADLINE, seat.wait()).await == Ok(Some(()));
                    (waits, waited_for) = (waits + 1, Some(reason));
                    may_wait = landed && waits < MAX_WAITS;
                }
            }
        };
        if !keeps {
            let fetched = self.fetch(&ask, ask.headers.clone(), &route).await;
            let _ = client.send(self.relay(&ask, fetched, reason));
        } else if self.fetch_and_keep(&ask, route, reason, stale, client).await
            && let Some(leader) = leader
        {
            leader.land(());
        }
    }

    /// Credentials, and pages that only this machine can see, never go to another peer.
    fn route(&self, ask: &Ask) -> Route {
        let site = ask.url.site().parse::<Uri>().unwrap_or_default();
        let is_private = self.origins.guard.forbids_by_name(site.host().unwrap_or_default());
        if ask.demands.personal || ask.demands.no_store || is_private {
            return Route::direct();
        }
        self.members.roster().route(&ask.url)
    }

    /// A tree node keeps a page from its q-th request on.
    fn has_earned_a_copy(&self, ask: &Ask, route: &Route) -> bool {
        let routing = &self.members.routing;
        ask.asker != Asker::Peer
            || !routing.policy.is_tree()
            || self.shelf.lock().count(ask.url.id, route.node) >= routing.threshold
    }

    /// Tells whether it left a fresh copy on the shelf.
    async fn fetch_and_keep(
        self: &Arc<Self>,
        ask: &Arc<Ask>,
        mut route: Route,
        reason: Reason,
        mut stale: Option<Arc<Copy>>,
        client: Client,
    ) -> bool {
        // Each further round has given up the stale copy or the route, so there are at most three.
        let (reply, stored) = loop {
            let mut request = ask.headers.clone();
            request.remove(header::IF_NONE_MATCH);
            request.remove(header::IF_MODIFIED_SINCE);
            stale.iter().for_each(|copy| copy.add_validators(&mut request));
            let (mut head, chunks) = match self.fetch(ask, request, &route).await {
                Ok(fetched) => fetched,
                Err(problem) => break (self.reply_with_problem(ask.asker, &problem), None),
            };
            let mut how =
                Forwarded { reason, status: head.status, outcome: Outcome::Miss, stored: false };

            let mut body = Body::Coming(chunks);
            let replaced = stale.take().filter(|_| !head.status.is_server_error());
            if let Some(old) = replaced.as_ref().filter(|_| head.status == StatusCode::NOT_MODIFIED)
            {
                if !old.complete(&mut head) {
                    self.shelf.lock().discard(old);
                    continue;
                }
                (body, how.outcome) = (Body::Whole(old.body.clone()), Outcome::Revalidated);
            }

            let length = headers::number(&head.headers, header::CONTENT_LENGTH).unwrap_or(0);
            let freshness = rules::judge(ask, &head);
            // A renewed copy takes its own place, and so needs no admission.
            let is_renewed = matches!(body, Body::Whole(_)) && freshness.is_some();
            if let Some(old) = replaced.filter(|_| !is_renewed) {
                self.shelf.lock().discard(&old);
            }
            let (whole, freshness) = match (body, freshness) {
                (Body::Whole(whole), Some(freshness)) => (whole, freshness),
                (Body::Coming(chunks), Some(freshness)) => {
                    let Some(buffer) = self.memory.buffer(length) else {
                        break (self.pass_on(ask, head, Body::Coming(chunks), how), None);
                    };
                    let mut fill = Fill::new(buffer, chunks);
                    match timeout(GATHER_TIME, fill.run()).await {
                        Ok(End::Whole(whole)) => (whole, freshness),
                        Ok(End::TooLarge) => {
                            break (
                                self.pass_on(ask, head, Body::Coming(fill.reader()), how),
                                None,
                            );
                        }
                        Ok(End::Broken) if !route.hops.is_empty() => {
                            route.hops.clear();
                            continue;
                        }
                        Ok(End::Broken) => {
                            break (self.reply_with_problem(ask.asker, &Problem::Broken), None);
                        }
                        Err(_) => {
                            let body = Body::Coming(fill.reader());
                            let _ =
                                client.send(self.reply_with_fetch(ask, head.clone(), body, how));
                            return self.finish(ask, &head, freshness, fill).await;
                        }
                    }
                }
                (body, None) => break (self.pass_on(ask, head, body, how), None),
            };
            let stored = self.keep(ask, &head, freshness, whole.clone());
            how.stored = stored.is_some();
            break (self.reply_with_fetch(ask, head, Body::Whole(whole), how), stored);
        };
        let _ = client.send(reply);
        stored.is_some_and(|copy| copy.is_fresh(now()))
    }

    fn pass_on(&self, ask: &Ask, head: Head, body: Body, how: Forwarded) -> Response<Body> {
        if !ask.demands.personal && !head.status.is_server_error() {
            self.shelf.lock().mark_uncacheable(ask.url.id);
        }
        self.reply_with_fetch(ask, head, body, Forwarded { outcome: Outcome::Pass, ..how })
    }

    async fn finish(&self, ask: &Ask, head: &Head, freshness: Freshness, mut fill: Fill) -> bool {
        let Ok(End::Whole(whole)) = timeout(FILL_DEADLINE, fill.run()).await else { return false };
        self.keep(ask, head, freshness, whole).is_some_and(|copy| copy.is_fresh(now()))
    }

    fn keep(&self, ask: &Ask, head: &Head, freshness: Freshness, body: Bytes) -> Option<Arc<Copy>> {
        let copy = Arc::new(Copy::new(ask, head, freshness, body, &self.memory)?);
        self.shelf.lock().keep(copy.clone(), head.sent).then_some(copy)
    }
}
