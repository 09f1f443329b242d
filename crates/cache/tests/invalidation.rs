//! The races between a write and the copies that are under way, and stores that outlast a peer.

use std::time::Duration;

use churnlab_cache::routing::{Hop, Path, Router};
use churnlab_cache::{
    Action, Batch, Capacity, Change, ChangeKind, ClientSettings, Context, Eviction, MAX_FLOORS,
    Misplaced, Peer, PeerSettings, Query, Read, Roster, Routing, Step, Stored, Transfer,
};

const NOW: Duration = Duration::ZERO;

#[derive(Clone)]
struct Page {
    id: u64,
    version: u64,
}

impl Stored for Page {
    fn key_hash(&self) -> u64 {
        self.id.wrapping_mul(0x9e37_79b9_7f4a_7c15)
    }

    fn size(&self) -> u64 {
        1
    }

    fn expires(&self) -> Duration {
        Duration::MAX
    }

    fn version(&self) -> u64 {
        self.version
    }
}

/// Peer 0 of two. It begins alone.
struct Bench {
    peer: Peer<Page, u32>,
    router: Router,
    roster: Roster,
    actions: Vec<Action<Page, u32>>,
}

impl Bench {
    fn new(adjust: impl FnOnce(&mut PeerSettings)) -> Self {
        let mut settings = PeerSettings {
            allocator: None,
            capacity: Capacity::Unbounded,
            eviction: Eviction::Lru,
            admit: 1.0,
            misplaced: Misplaced::Handoff,
            threshold: 1,
            replicas: 1,
            coalesce: true,
            late_fill: true,
            leases: true,
            entry_keeps: false,
            donor_keeps: false,
            gossip: false,
            holds_misses: false,
            client: ClientSettings {
                attempts: 1,
                deadline: Duration::from_secs(1),
                eject_for: NOW,
            },
            seed: 1,
        };
        adjust(&mut settings);
        let router = Router::new(&Routing::default(), &["a".to_owned(), "b".to_owned()], 1);
        let roster = Roster::new(&router, &[0]);
        Self { peer: Peer::new(settings, roster.life(0)), router, roster, actions: Vec::new() }
    }

    fn input<T>(
        &mut self,
        input: impl FnOnce(&mut Peer<Page, u32>, &mut Context<Page, u32>) -> T,
    ) -> T {
        let Self { peer, router, roster, actions } = self;
        input(peer, &mut Context { router, roster, now: NOW, actions })
    }

    fn change(&mut self, peer: u32, kind: ChangeKind) {
        let change = Change { at: NOW, peer, kind };
        self.roster.apply(&change);
        self.input(|peer, cx| peer.changed(cx, &change));
    }

    /// The pages below 40 that `peer` owns while both are up.
    fn pages_of(&self, peer: u32) -> Vec<u64> {
        let view = self.router.view([0, 1]);
        let owner = |id| self.router.owner(&view, Page { id, version: 0 }.key_hash());
        let pages: Vec<_> = (0..40).filter(|&id| owner(id) == Some(peer)).collect();
        assert!(pages.len() > 3);
        pages
    }

    fn read(&mut self, id: u64, waiter: u32) -> (Read, Step<u64>) {
        let (key_hash, path) = (Page { id, version: 0 }.key_hash(), [Hop { node: 0, peer: 0 }]);
        let mut read =
            Read::new(Query { id, key_hash, path: Path::from_slice(&path), ..Query::default() });
        let step =
            self.input(|peer, cx| peer.step(cx, &mut read, |it| Some(it.version), || waiter));
        (read, step)
    }

    fn fetch(&mut self, id: u64) -> Read {
        let (read, step) = self.read(id, 0);
        assert!(matches!(step, Step::Origin | Step::Ask(..)));
        read
    }

    fn fill(&mut self, read: &Read, version: u64) -> bool {
        self.input(|peer, cx| peer.fill(cx, read, Page { id: read.query.id, version }))
    }

    fn keep(&mut self, id: u64, version: u64) -> bool {
        self.peer.keep(id, Page { id, version }, NOW, &mut |_, _| {})
    }

    fn update(&mut self, id: u64, version: u64) -> bool {
        self.peer.update(NOW, id, Page { id, version }, &mut |_, _| {})
    }

    fn receive(&mut self, id: u64, version: u64) {
        let transfers = vec![Transfer { id, entry: Page { id, version }, epoch: 0, hops: 0 }];
        let batch = Batch { from: self.roster.life(1), epoch: 0, transfers, ends: None };
        self.input(|peer, cx| peer.receive(cx, batch));
    }

    fn held(&self, id: u64) -> Option<u64> {
        self.peer.store().peek(id).map(|page| page.version)
    }

    fn pages(&self) -> Vec<u64> {
        (0..40).filter(|&id| self.held(id).is_some()).collect()
    }

    /// The pages in the batches since the last call.
    fn sent(&mut self) -> Vec<u64> {
        let batches = self.actions.drain(..).filter_map(|action| match action {
            Action::Send(_, batch) => Some(batch.transfers),
            _ => None,
        });
        let mut pages: Vec<_> = batches.flatten().map(|transfer| transfer.id).collect();
        pages.sort_unstable();
        pages
    }

    fn end_batch(&mut self, acknowledged: bool) {
        self.input(|peer, cx| peer.sent(cx, cx.roster.life(1), acknowledged));
    }

    /// Holds every page below 40.
    fn filled(mut self) -> Self {
        (0..40).for_each(|id| assert!(self.keep(id, 0)));
        self
    }

    fn forget_floors(&mut self) {
        (0..MAX_FLOORS).for_each(|other| _ = self.peer.invalidate(NOW, 1000 + other, 1));
    }

    /// Peer 1 joins while it is down.
    fn restart(&mut self, suspends: bool) {
        let store = self.peer.take_store();
        self.roster.apply(&Change { at: NOW, peer: 0, kind: ChangeKind::Crash });
        self.roster.apply(&Change { at: NOW, peer: 1, kind: ChangeKind::Join });
        self.peer = Peer::new(*self.peer.settings(), self.peer.life().next());
        self.peer.restore(store);
        if suspends {
            self.peer.suspend();
        }
        self.change(0, ChangeKind::Join);
    }
}

#[test]
fn without_leases_a_fill_undoes_a_write() {
    let mut bench = Bench::new(|it| it.leases = false);
    let mut early = bench.fetch(1);
    assert!(!bench.peer.invalidate(NOW, 1, 1));
    assert!(matches!(bench.read(1, 7).1, Step::Wait));
    assert!(bench.update(1, 2) && bench.fill(&early, 0));
    assert_eq!((bench.held(1), bench.peer.complete(&mut early)), (Some(0), vec![7]));
    // A late delete takes even a newer copy.
    assert!(bench.update(1, 5) && bench.peer.invalidate(NOW, 1, 3));
    assert!(!bench.peer.is_outdated(1, 0));
}

#[test]
fn a_write_parts_the_readers_before_it_from_those_after() {
    for early_ends_first in [true, false] {
        let mut bench = Bench::new(|_| {});
        let (early, mut other) = (bench.fetch(1), bench.fetch(2));
        assert!(matches!(bench.read(1, 7).1, Step::Wait));
        bench.peer.invalidate(NOW, 1, 1);
        let late = bench.fetch(1);
        // The same write again voids nothing, and no write voids another page's fetch.
        bench.peer.invalidate(NOW, 1, 1);
        assert!(matches!((bench.read(1, 8).1, bench.read(2, 9).1), (Step::Wait, Step::Wait)));
        let mut ends = [(early, false, 7), (late, true, 8)];
        ends.rotate_left(usize::from(!early_ends_first));
        for (mut read, is_kept, waiter) in ends {
            assert_eq!(bench.fill(&read, 1), is_kept);
            assert_eq!(bench.peer.complete(&mut read), [waiter]);
        }
        assert!(bench.fill(&other, 0));
        assert_eq!(bench.peer.complete(&mut other), [9]);
    }
}

#[test]
fn no_path_stores_a_copy_below_the_floor() {
    let mut bench = Bench::new(|_| {});
    bench.peer.invalidate(NOW, 1, 3);
    bench.peer.invalidate(NOW, 1, 2);
    let read = bench.fetch(1);
    assert!(!bench.fill(&read, 2) && !bench.keep(1, 2) && !bench.update(1, 2));
    bench.receive(1, 2);
    assert_eq!(bench.held(1), None);
    assert!(bench.peer.is_outdated(1, 2) && !bench.peer.is_outdated(1, 3));
    bench.receive(1, 3);
    assert!(!bench.peer.invalidate(NOW, 1, 3));
    assert_eq!(bench.held(1), Some(3));
}

#[test]
fn the_newest_version_stays_in_whatever_order_they_come() {
    let mut bench = Bench::new(|it| (it.eviction, it.admit) = (Eviction::QLru, 0.0));
    assert!(bench.update(1, 2) && !bench.update(1, 1));
    bench.receive(1, 4);
    assert!(!bench.update(1, 3));
    assert_eq!(bench.held(1), Some(4));
}

#[test]
fn an_old_copy_is_neither_passed_on_nor_replicated() {
    for replicas in [1, 2] {
        let mut bench = Bench::new(|it| it.replicas = replicas);
        let [old, good, ..] = bench.pages_of(1)[..] else { unreachable!() };
        let early = (replicas == 1).then(|| [old, good].map(|id| bench.fetch(id)));
        bench.change(1, ChangeKind::Join);
        let mut reads = early.unwrap_or_else(|| [old, good].map(|id| bench.fetch(id)));
        bench.peer.invalidate(NOW, old, 1);
        bench.receive(old, 0);
        for read in &mut reads {
            bench.input(|peer, cx| peer.pass_over(cx, read, false));
            bench.fill(read, 0);
        }
        assert_eq!(bench.sent(), [good]);
    }
}

#[test]
fn an_old_copy_in_an_outbox_is_not_sent_again_nor_taken_back() {
    let mut bench = Bench::new(|_| {}).filled();
    let theirs = bench.pages_of(1);
    bench.change(1, ChangeKind::Join);
    assert_eq!(bench.sent(), theirs);
    bench.peer.invalidate(NOW, theirs[0], 1);
    bench.end_batch(false);
    assert_eq!(bench.sent(), theirs[1..]);
    bench.peer.invalidate(NOW, theirs[1], 1);
    bench.change(1, ChangeKind::Crash);
    bench.end_batch(false);
    assert_eq!([0, 1, 2].map(|index| bench.held(theirs[index])), [None, None, Some(0)]);
    assert!(bench.peer.is_drained());
}

#[test]
fn what_began_before_a_forgotten_write_is_void() {
    let mut bench = Bench::new(|_| {}).filled();
    let (mine, theirs) = (bench.pages_of(0)[0], bench.pages_of(1)[0]);
    bench.change(1, ChangeKind::Join);
    bench.peer.invalidate(NOW, mine, 1);
    let early = bench.fetch(mine);
    bench.peer.invalidate(NOW, mine, 2);
    bench.peer.invalidate(NOW, theirs, 1);
    bench.forget_floors();
    assert_eq!(bench.peer.floors().count() as u64, MAX_FLOORS);
    assert!(!bench.peer.is_outdated(mine, 1) && !bench.fill(&early, 1));
    let (late, unwritten) = (bench.fetch(mine), bench.fetch(50));
    bench.peer.invalidate(NOW, 51, 1);
    assert!(bench.fill(&late, 2) && bench.fill(&unwritten, 0));
    bench.sent();
    bench.end_batch(false);
    assert!(bench.sent().is_empty());
    bench.end_batch(true);
    assert!(bench.peer.is_drained() && bench.actions.is_empty());
}

#[test]
fn a_restored_peer_gives_up_what_it_no_longer_owns() {
    for misplaced in [Misplaced::Keep, Misplaced::Pull, Misplaced::Drop, Misplaced::Handoff] {
        let mut bench = Bench::new(|it| it.misplaced = misplaced).filled();
        bench.restart(false);
        let kept = if misplaced.gives_up_copies() { bench.pages_of(0) } else { (0..40).collect() };
        let sent = if misplaced == Misplaced::Handoff { bench.pages_of(1) } else { Vec::new() };
        assert_eq!((bench.pages(), bench.sent()), (kept, sent), "{misplaced}");
    }
}

#[test]
fn suspended_copies_hear_writes_and_nothing_else() {
    for leases in [true, false] {
        let mut bench = Bench::new(|it| it.leases = leases).filled();
        let mine = bench.pages_of(0);
        bench.restart(true);
        let read = bench.fetch(mine[1]);
        assert!(bench.fill(&read, 4) && bench.peer.invalidate(NOW, mine[0], 1));
        // The other's pages come back, but their writes have gone to it meanwhile.
        bench.change(1, ChangeKind::Crash);
        bench.input(|peer, cx| peer.resume(cx));
        assert_eq!((&bench.pages()[..], bench.held(mine[1])), (&mine[1..], Some(4)));
        assert!(bench.sent().is_empty() && !bench.peer.is_suspended());
    }
}

#[test]
fn a_suspension_empties_the_outboxes_and_can_end_without_its_copies() {
    let mut bench = Bench::new(|_| {}).filled();
    bench.change(1, ChangeKind::Join);
    bench.sent();
    bench.peer.suspend();
    bench.end_batch(false);
    assert!(bench.sent().is_empty());
    assert_eq!(bench.peer.discard_suspended(), bench.pages_of(0).len());
    bench.input(|peer, cx| peer.resume(cx));
    assert!(bench.pages().is_empty());
}

#[test]
fn a_resumed_store_evicts_its_oldest_and_survives_a_crash_while_suspended() {
    let mut bench = Bench::new(|it| it.capacity = Capacity::Objects(40)).filled();
    bench.peer.suspend();
    bench.keep(50, 0);
    let store = bench.peer.take_store();
    assert_eq!(Vec::from_iter(store.iter().map(|(id, _)| id)), Vec::from_iter((1..40).chain([50])));
}
