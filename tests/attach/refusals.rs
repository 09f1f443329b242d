//! What is found before any load is sent.

use tempfile::TempDir;

use crate::common::{Finished, churnlab, free_address};
use crate::fleet::{Fleet, MEMCACHED, REDIS, STOP, TLS};

#[track_caller]
fn assert_refused(run: &Finished, status: i32, said: &str) {
    assert!(run.status == Some(status) && run.stderr.contains(said), "{said}: {}", run.stderr);
    assert!(!run.folder.exists());
}

#[test]
fn flags_that_cannot_work_are_refused_by_name() {
    const REDIS: &str = "--set=cluster.server=redis";
    let (one, other) = (free_address(), free_address());
    let pods = "--backend=kubernetes --image=churnlab";
    for (flags, status, said) in [
        (format!("--attach={one}"), 2, "cluster.server=memcached"),
        (format!("{REDIS} --attach=cache"), 2, "expected HOST:PORT"),
        (format!("{REDIS} --attach=$(x):1"), 2, "expected HOST:PORT"),
        (format!("{REDIS} --attach=,"), 2, "names no server"),
        (format!("{REDIS} --attach={one},{one}"), 2, "twice"),
        (format!("{REDIS} --attach=redis://:hunter2@{one}"), 2, "CHURNLAB_REDIS_PASSWORD"),
        (format!("{REDIS} --attach={one} --stop-command=true"), 2, "--start-command"),
        (
            format!("{REDIS} --attach={one} --set=fault.0.kind=flush --set=fault.0.for=none"),
            2,
            "never flushed",
        ),
        (format!("{REDIS} --attach={one} --set=cluster.names=a,b"), 2, "2 names for 1"),
        (
            format!("{REDIS} --attach={one},{other} --set=cluster.names={other},{one}"),
            2,
            "another order",
        ),
        (format!("{REDIS} --attach={one} --tls --tls-ca=/dev/null"), 2, "no certificate"),
        (format!("{REDIS} --attach={one} --backend=docker"), 2, "no --backend docker"),
        (format!("--set=cluster.server=nginx --attach={one}"), 2, "--origin-listen"),
        (format!("{REDIS} --attach=statefulset/cache"), 2, "--backend kubernetes"),
        (format!("{REDIS} --attach=statefulset/cache {pods}"), 2, "--context"),
        (format!("{REDIS} --attach=statefulset/cache {pods} --context="), 2, "--context"),
        ("--backend=kubernetes".into(), 2, "--image"),
        (pods.into(), 3, "kubectl is not on the PATH"),
        (format!("{REDIS} --attach={one},{other}"), 3, "2 of 2 servers"),
    ] {
        let scratch = TempDir::new().unwrap();
        let mut command = churnlab(scratch.path());
        command
            .args(["run", "rack-failure", "--out=out"])
            .args(flags.split(' '))
            .env("PATH", "/none");
        let run = Finished::read(command.output().unwrap(), scratch);
        assert_refused(&run, status, said);
        assert!(!run.stderr.contains("hunter2"));
    }
}

#[test]
#[ignore = "needs memcached"]
fn a_dry_run_checks_every_server_and_changes_nothing() {
    let fleet = Fleet::start(2, &format!("{MEMCACHED} -m 8"));
    let flags = "--set=cluster.server=memcached --dry-run";
    let run = fleet.run("rack-failure", flags, Some([STOP, &fleet.start]));
    assert_refused(&run, 0, "2 servers checked");
    assert!(run.stderr.contains("plans 1 departure") && run.stdout.contains("fault-begin"));
    for server in 0..2 {
        assert!(fleet.ask_memcached(server, "stats").contains("STAT total_items 0\r\n"));
    }
    let large = format!("{flags} --set=workload.objects=20000");
    assert_refused(&fleet.run("rack-failure", &large, None), 3, "would evict other keys");
    assert_refused(
        &fleet.run("rack-failure", &format!("{large} --allow-eviction"), None),
        0,
        "checked",
    );
    let twice = format!("{flags} --attach=localhost:{}", fleet.addresses[0].port());
    assert_refused(&fleet.run("rack-failure", &twice, None), 3, "are the same server");
    assert_refused(
        &fleet.run("rack-failure", "--set=cluster.server=redis", None),
        3,
        "its protocol",
    );
}

#[test]
#[ignore = "needs Redis"]
fn a_redis_that_cannot_be_a_peer_says_why() {
    let (fleet, redis) = (Fleet::start(1, REDIS), "--set=cluster.server=redis --dry-run");
    fleet.ask_redis(0, "config set requirepass another");
    for (flags, password, said) in [
        (TLS, "wrong", "refused the user or the password"),
        (TLS, "", "needs a password"),
        ("--tls --tls-ca=ca.pem", "", "CertificateRequired"),
        ("--tls --tls-ca=leaf.pem", "", "UnknownIssuer"),
        (&format!("{TLS} --server-name=cache.example"), "", "not valid for name"),
        ("", "", "--tls"),
    ] {
        let scratch = TempDir::new().unwrap();
        let mut command = fleet.command(&scratch, "rack-failure", &format!("{redis} {flags}"));
        let output = command.env("CHURNLAB_REDIS_PASSWORD", password).output().unwrap();
        assert_refused(&Finished::read(output, scratch), 3, said);
    }
    let plain = "redis-server --bind $HOST --port $PORT --dir $FOLDER --save ''";
    let member = format!("{plain} --cluster-enabled yes --cluster-port {}", free_address().port());
    let replica = format!("{plain} --replicaof 127.0.0.1 {}", free_address().port());
    for (program, said) in [(member, "Redis Cluster"), (replica, "is a replica")] {
        assert_refused(&Fleet::start(1, &program).run("rack-failure", redis, None), 3, said);
    }
}
