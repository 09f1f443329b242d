//! `run --attach`, against servers that the tests start by themselves.
#![cfg(target_os = "linux")]

#[path = "../common/mod.rs"]
mod common;
mod endings;
mod fleet;
mod refusals;

use common::{Finished, assert_near, free_address, live_turn, shell};
use fleet::{Fleet, MEMCACHED, PASSWORD, REDIS, STOP, TLS};

/// A quarter of the copies is lost twice over, which costs six points.
const CRASH: &str = r#"
warmup = "1s"
duration = "4s"
workload = { rate = 1000, objects = 500, zipf = 0 }
fault = [{ kind = "crash", at = "500ms", for = "1500ms", peers = [1] }]
"#;

/// The commands take 0.7 s and 0.5 s, and the replay has the dip where the run has it.
fn crash_by_slow_commands(fleet: &Fleet, flags: &str) -> Finished {
    let commands = [format!("sleep 0.7; {STOP}"), format!("sleep 0.5; {}", fleet.start)];
    let run = fleet.run(CRASH, flags, Some(commands.each_ref().map(String::as_str)));
    run.assert_like_replay();
    let (crashes, joins) = (run.times("crash"), run.times("join"));
    assert!(crashes.len() == 1 && crashes[0] > 1.1 && joins.len() == 1 && joins[0] > 2.5);
    let [live, replay] = ["hit_rate", "replay"].map(|name| run.column("timeline.csv", name));
    let first = (crashes[0] / 0.25) as usize + 1;
    // A window has 250 requests, and a departure is seen within 25 of them.
    (0..live.len()).for_each(|window| assert_near("a window", live[window], replay[window], 0.1));
    assert!(replay[first] < replay[first - 2] - 0.03, "{replay:?}");
    assert_eq!(run.field("server.attached.returns_empty"), 1);
    assert_eq!(fleet.are_up(), [true; 4]);
    assert!(!run.folder.join("still-down.txt").exists());
    run
}

#[test]
#[ignore = "needs memcached"]
fn memcached_follows_its_replay_and_keeps_its_other_keys() {
    let (_turn, fleet) = (live_turn(), Fleet::start(4, MEMCACHED));
    // A run's own servers have keys of this name.
    (0..4).for_each(|server| drop(fleet.ask_memcached(server, "set page:1 0 0 4\r\nmine")));
    let run = crash_by_slow_commands(&fleet, "--set=cluster.server=memcached --set=writes.rate=20");
    let prefix = run.field("server.attached.prefix").as_str().unwrap().replace(':', "%3A");
    for server in [0, 2, 3] {
        assert!(fleet.ask_memcached(server, "get page:1").contains("\r\nmine\r\n"));
        assert!(fleet.ask_memcached(server, "stats").contains("STAT cmd_flush 0\r\n"));
        let dump = fleet.ask_memcached(server, "lru_crawler metadump all");
        let ours = Vec::from_iter(
            dump.lines().filter(|it| *it != "END" && !it.starts_with("key=page%3A1 ")),
        );
        assert!(ours.len() > 50);
        assert!(
            ours.iter()
                .all(|it| it.starts_with(&format!("key={prefix}")) && !it.contains("exp=-1"))
        );
    }
}

#[test]
#[ignore = "needs Redis"]
fn redis_behind_tls_and_a_password_follows_its_replay_and_keeps_its_other_keys() {
    let (_turn, fleet) = (live_turn(), Fleet::start(4, REDIS));
    (0..4).for_each(|server| drop(fleet.ask_redis(server, "set page:1 mine")));
    let writes = "--set=writes.rate=20 --set=writes.leases=true";
    let run = crash_by_slow_commands(&fleet, &format!("--set=cluster.server=redis {writes} {TLS}"));
    for server in [0, 2, 3] {
        assert_eq!(fleet.ask_redis(server, "get page:1"), "mine\n");
        let keys: u32 = fleet.ask_redis(server, "dbsize").trim().parse().unwrap();
        let space = fleet.ask_redis(server, "info keyspace");
        assert!(keys > 50 && space.contains(&format!("expires={},", keys - 1)), "{space}");
    }
    assert_eq!(shell(&run.folder, &format!("grep -rl {PASSWORD} . || true")), "");
}

#[test]
#[ignore = "needs memcached"]
fn without_commands_a_fault_only_cuts_the_clients_off() {
    let (_turn, fleet) = (live_turn(), Fleet::start(4, MEMCACHED));
    fleet.ask_memcached(1, "set page:1 0 0 4\r\nmine");
    let flags = "--set=cluster.server=memcached --set=writes.rate=300";
    let runs = [fleet.run(CRASH, flags, None), fleet.run(CRASH, flags, None)];
    assert_ne!(runs[0].field("server.attached.prefix"), runs[1].field("server.attached.prefix"));
    for run in &runs {
        run.assert_like_replay();
        assert_eq!([run.times("crash"), run.times("join")], [[0.5], [2.0]]);
        assert!(run.field("notes").to_string().contains("only cut the clients off"));
        // The server returns with the copies that missed their deletes.
        assert!(run.number("staleness.replay") > 0.02);
        assert_near(
            "stale reads",
            run.number("staleness.share"),
            run.number("staleness.replay"),
            0.005,
        );
    }
    assert!(fleet.ask_memcached(1, "get page:1").contains("mine"));
    common::run_ok("sim", runs[0].folder.to_str().unwrap(), &[]);
}

#[test]
#[ignore = "needs memcached"]
fn a_server_that_is_only_silenced_is_seen_to_vanish_and_to_keep_its_copies() {
    let (_turn, fleet) = (live_turn(), Fleet::start(4, MEMCACHED));
    let commands =
        ["kill -s STOP $(cat $FOLDER/$INDEX.pid)", "kill -s CONT $(cat $FOLDER/$INDEX.pid)"];
    let flags = "--set=cluster.server=memcached --set=clients.view_delay=300ms";
    let surprised = fleet.run(CRASH, flags, Some(commands));
    assert!(surprised.field("read_first").to_string().contains("set cluster.store=kept"));
    let run = fleet.run(CRASH, &format!("{flags} --set=cluster.store=kept"), Some(commands));
    run.assert_like_replay();
    assert_eq!((run.times("vanish").len(), run.field("read_first").to_string()), (1, "[]".into()));
}

#[test]
#[ignore = "needs memcached"]
fn an_outage_that_nobody_planned_is_replayed_and_named() {
    let (_turn, fleet) = (live_turn(), Fleet::start(4, MEMCACHED));
    let stop = format!("{STOP}; kill -9 $(cat $FOLDER/3.pid)");
    let run = fleet.run(CRASH, "--set=cluster.server=memcached", Some([&stop, &fleet.start]));
    run.assert_like_replay();
    assert_eq!((run.times("crash").len(), run.number("server.attached.unplanned")), (2, 1.0));
    assert!(run.field("read_first").to_string().contains("did not ask for: 1"));
}

#[test]
#[ignore = "needs Varnish"]
fn an_http_cache_is_pointed_at_the_runs_origin_and_purged() {
    let (_turn, origin) = (live_turn(), free_address());
    let configuration = format!(
        "vcl 4.1; backend origin {{ .host = \"127.0.0.1\"; .port = \"{}\"; }}
         sub vcl_recv {{ if (req.method == \"PURGE\") {{ return (purge); }} }}",
        origin.port()
    );
    let varnish =
        "varnishd -F -j none -T none -a $HOST:$PORT -n $FOLDER/$INDEX -f $FOLDER/site.vcl";
    let fleet = Fleet::with_files(2, varnish, &[("site.vcl", &configuration)]);
    // After a SIGTERM it takes connections for 100 ms, and answers none.
    let flags = "--set=cluster.server=varnish --set=writes.rate=100 --set=workload.rate=500 \
                 --set=clients.view_delay=300ms";
    let astray = fleet.run(CRASH, &format!("{flags} --origin-listen={}", free_address()), None);
    assert!(astray.stderr.contains("did not come from the run's origin"), "{}", astray.stderr);
    let commands = ["kill $(cat $FOLDER/$INDEX.pid)", &fleet.start];
    let run = fleet.run(CRASH, &format!("{flags} --origin-listen={origin}"), Some(commands));
    run.assert_like_replay();
    assert!(run.number("misses.invalidated") > 50.0 && run.times("crash").len() == 1);
    assert_eq!(fleet.are_up(), [true; 2]);
}
