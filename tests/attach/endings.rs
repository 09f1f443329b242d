//! However a run ends, what it has stopped is up again, or else its folder says so.

use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};

use rustix::process::{Pid, Signal, kill_process_group};
use tempfile::TempDir;

use crate::common::{Finished, eventually, live_turn};
use crate::fleet::{Fleet, MEMCACHED, PASSWORD, REDIS, STOP, TLS};

/// Two servers are down from the start until the end.
const OUTAGE: &str = r#"
warmup = "0s"
duration = "10m"
workload = { rate = 100, objects = 100 }
fault = [{ kind = "crash", at = "500ms", peers = [0, 2] }]
"#;

fn fleets() -> [(Fleet, String); 2] {
    [
        (Fleet::start(3, MEMCACHED), "--set=cluster.server=memcached".into()),
        (Fleet::start(3, REDIS), format!("--set=cluster.server=redis {TLS}")),
    ]
}

/// Returns once the two are down. The run leads a process group, as in a terminal.
fn start(fleet: &Fleet, scratch: &TempDir, flags: &str, start: &str) -> Child {
    let mut command = fleet.command(scratch, OUTAGE, flags);
    command.args(["--stop-command", STOP, "--start-command", start]).process_group(0);
    let child = command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    eventually("two servers to stop", || (fleet.are_up() == [false, true, false]).then_some(()));
    child
}

#[test]
#[ignore = "needs memcached and Redis"]
fn all_are_up_after_the_end_and_after_ctrl_c() {
    let _turn = live_turn();
    for (fleet, flags) in fleets() {
        let run =
            fleet.run(OUTAGE, &format!("{flags} --set=duration=1s"), Some([STOP, &fleet.start]));
        assert_eq!((run.status, run.times("crash").len()), (Some(0), 2), "{}", run.stderr);
        assert_eq!(fleet.are_up(), [true; 3]);

        let scratch = TempDir::new().unwrap();
        let flags = if flags.contains("redis") { flags } else { flags + " --repeat=2" };
        let child = start(&fleet, &scratch, &flags, &format!("sleep 0.5; {}", fleet.start));
        // The later ones come while the start commands run.
        for _ in 0..3 {
            kill_process_group(Pid::from_child(&child), Signal::INT).unwrap();
            std::thread::sleep(std::time::Duration::from_millis(150));
        }
        let run = Finished::read(child.wait_with_output().unwrap(), scratch);
        assert_eq!((run.status, fleet.are_up()), (Some(130), vec![true; 3]), "{}", run.stderr);
        assert!(!run.folder.join("still-down.txt").exists());
    }
}

#[test]
#[ignore = "needs memcached and Redis"]
fn a_command_that_fails_or_hangs_ends_the_run_with_its_output_and_all_up() {
    let _turn = live_turn();
    for (fleet, flags) in fleets() {
        let start = &fleet.start;
        let fails_once =
            format!("if mkdir $FOLDER/$INDEX.tried; then echo busy; exit 4; fi; {start}");
        let foreground = format!("{start}; echo serving; wait");
        let cases = [
            (
                &*format!("{STOP}; echo no route to $CHURNLAB_REDIS_PASSWORD >&2; exit 7"),
                start,
                "(exit status: 7), and said: no route",
            ),
            (&format!("{STOP}; echo waiting; sleep 600"), start, "within 1s, and said: waiting"),
            ("true", &"true".into(), "still answers"),
            (STOP, &fails_once, "(exit status: 4), and said: busy"),
            (STOP, &foreground, "was left running"),
        ];
        // The protocol has a part only in seeing the servers go and come.
        for (stop, start, said) in &cases[..if flags.contains("redis") { 1 } else { cases.len() }] {
            let flags = format!("{flags} --command-timeout=1s --set=fault.0.for=200ms");
            let run = fleet.run(OUTAGE, &flags, Some([stop, start]));
            assert!(run.status == Some(3) && run.stderr.contains(said), "{said}: {}", run.stderr);
            assert_eq!((run.field("ending"), fleet.are_up()), (&"aborted".into(), vec![true; 3]));
            assert!(
                !run.summary.to_string().contains(PASSWORD)
                    && !run.folder.join("still-down.txt").exists()
            );
        }
    }
}

#[test]
#[ignore = "needs memcached"]
fn what_stays_down_is_in_the_run_folder_with_the_commands_that_start_it() {
    let (_turn, fleet) = (live_turn(), Fleet::start(3, MEMCACHED));
    let (scratch, flags) = (TempDir::new().unwrap(), "--set=cluster.server=memcached");
    let mut child = start(&fleet, &scratch, flags, &format!("# it's {PASSWORD}\n{}", fleet.start));
    child.kill().and_then(|()| child.wait()).unwrap();
    let file = scratch.path().join("out/still-down.txt");
    let text = std::fs::read_to_string(&file).unwrap();
    let named = Vec::from_iter(fleet.addresses.iter().map(|it| text.contains(&it.to_string())));
    assert!(named == [true, false, true] && !text.contains(PASSWORD), "{text}");
    assert!(fleet.with_variables(Command::new("sh")).arg(file).status().unwrap().success());
    eventually("all to be up", || (fleet.are_up() == [true; 3]).then_some(()));

    let run = fleet.run(OUTAGE, &format!("{flags} --set=duration=1s"), Some([STOP, "exit 5"]));
    assert!(run.status == Some(3) && run.stderr.contains("stayed down"), "{}", run.stderr);
    assert!(run.folder.join("still-down.txt").exists() && run.number("requests.total") > 0.0);
}
