use std::collections::BTreeSet;
use std::time::Duration;

use churnlab_cache::routing::Router;
use churnlab_cache::{
    Capacity, ClientSettings, Context, Eviction, Misplaced, Peer, PeerSettings, Policy, Query,
    Read, Roster, Routing, Step, Stored,
};

use crate::{assert_mean, key_hashes, mean_and_error, names, router};

#[test]
fn paths_climb_from_each_leaf_alike_whoever_is_up() {
    let cases: [(u32, u32, &[&[u32]]); 5] = [
        (1, 2, &[&[1]]),
        (3, 4, &[&[1], &[2], &[3]]),
        (6, 2, &[&[3, 1], &[4, 1], &[5, 2], &[6, 2]]),
        (7, 2, &[&[4, 1], &[5, 2], &[6, 2], &[7, 3, 1]]),
        (6, 4, &[&[2], &[3], &[4], &[5, 1], &[6, 1]]),
    ];
    for (peers, degree, expected) in cases {
        let routing = Routing { policy: Policy::Tree, degree, ..Routing::default() };
        let router = Router::new(&routing, &names(peers), 1);
        for view in [router.view(0..peers), router.view([0])] {
            for (draw, &nodes) in (0..20).zip(expected.iter().cycle()) {
                let path = router.tree_path(&view, 9, draw);
                assert_eq!(path.iter().map(|hop| hop.node).collect::<Vec<_>>(), nodes);
                assert!(path.iter().all(|hop| view.is_up(hop.peer)));
            }
        }
    }
}

/// Karger's bound, at the worst: no fetch ends, so only the sharing of a fetch holds requests back
/// once a node has been asked q times. A peer that plays several nodes counts for each apart.
#[test]
fn the_origin_and_each_inner_node_get_at_most_d_times_q_requests() {
    for (degree, threshold) in [(2, 1), (4, 2), (3, 5)] {
        let routing = Routing { policy: Policy::Tree, degree, threshold, ..Routing::default() };
        let router = Router::new(&routing, &names(100), 1);
        let roster = Roster::new(&router, &Vec::from_iter(0..10));
        let (now, deadline) = (Duration::ZERO, Duration::from_secs(1));
        let settings = PeerSettings {
            allocator: None,
            capacity: Capacity::Unbounded,
            eviction: Eviction::Lru,
            admit: 1.0,
            misplaced: Misplaced::Keep,
            threshold,
            replicas: 1,
            coalesce: true,
            late_fill: true,
            leases: false,
            entry_keeps: false,
            donor_keeps: false,
            gossip: false,
            holds_misses: false,
            client: ClientSettings { attempts: 1, deadline, eject_for: Duration::ZERO },
            seed: 1,
        };
        let start = |peer| Peer::<NeverArrives, ()>::new(settings, roster.life(peer));
        let mut peers: Vec<_> = (0..10).map(start).collect();
        let cx = &mut Context { router: &router, roster: &roster, now, actions: &mut Vec::new() };
        let mut from_children = [0; 100];
        for draw in 0..10_000 {
            let mut next = Some(Query {
                id: 0,
                key_hash: 9,
                path: router.tree_path(roster.view(), 9, draw),
                epoch: None,
                draw,
                abandoned_at: deadline,
                only_if_cached: false,
            });
            while let Some(query) = next {
                let (hop, read) = (query.path[0], &mut Read::new(query));
                next = match peers[hop.peer as usize].step(cx, read, |_| Some(()), || ()) {
                    Step::Ask(_, onward) => Some(onward),
                    Step::Origin => None,
                    _ => break,
                };
                from_children[((hop.node - 1) / degree) as usize] += 1;
            }
        }
        assert_eq!(from_children[0], degree * threshold);
        assert_eq!(from_children[1..].iter().max(), Some(&(degree * threshold)));
    }
}

#[test]
fn only_a_fixed_tree_has_the_same_top_for_every_page() {
    for (policy, expected) in [(Policy::Tree, 10), (Policy::FixedTree, 1)] {
        let router = router(policy, 10, 1);
        let view = router.view(0..10);
        let top = |key_hash| router.tree_path(&view, key_hash, 0).last().unwrap().peer;
        let tops: BTreeSet<_> = key_hashes(&router, 500).into_iter().map(top).collect();
        assert_eq!(tops.len(), expected, "{policy}");
    }
}

#[test]
fn a_departure_changes_only_the_leavers_nodes() {
    let router = router(Policy::Tree, 32, 1);
    let (before, after) = (router.view(0..32), router.view(1..32));
    for (draw, key_hash) in (0..).zip(key_hashes(&router, 500)) {
        let [old, new] = [&before, &after].map(|view| router.tree_path(view, key_hash, draw));
        assert!(old.iter().zip(&new).all(|(old, new)| (old == new) == (old.peer != 0)));
    }
}

#[test]
fn a_node_and_its_parent_are_placed_independently() {
    let shared = (0..40).map(|salt| {
        let router = router(Policy::Tree, 20, salt);
        let view = router.view(0..2);
        let paths = key_hashes(&router, 500)
            .into_iter()
            .map(|key_hash| router.tree_path(&view, key_hash, 0));
        paths.filter(|path| path[0].peer == path[1].peer).count() as f64 / 500.0
    });
    // Two peers of 160 points: the expected sum of their squared shares.
    assert_mean(shared, 0.5 + 0.5 / 321.0, "both on one peer");
}

/// Once the 25 leaves hold a hot page, they answer every request for it.
#[test]
fn the_busiest_of_32_peers_gets_about_an_eighth_of_a_hot_page() {
    let (mean, error) = mean_and_error((0..100).map(|salt| {
        let router = router(Policy::Tree, 32, salt);
        let (view, key_hash) = (router.view(0..32), router.key_hash(b"/hot"));
        let mut leaves = [0; 32];
        (0..25)
            .for_each(|draw| leaves[router.tree_path(&view, key_hash, draw)[0].peer as usize] += 1);
        f64::from(leaves.into_iter().max().unwrap()) / 25.0
    }));
    // The reference has two digits.
    assert!((mean - 0.12).abs() < 0.005 + 4.0 * error, "{mean} ± {error}");
}

/// The test's fetches never end, so no store ever holds one of these.
#[derive(Clone)]
enum NeverArrives {}

impl Stored for NeverArrives {
    fn key_hash(&self) -> u64 {
        match *self {}
    }

    fn size(&self) -> u64 {
        match *self {}
    }

    fn expires(&self) -> Duration {
        match *self {}
    }
}
