//! What a live run writes to standard error.

use std::fs;
use std::process::{Command, Stdio};

use tempfile::TempDir;

use crate::SCENARIO;
use crate::common::{command, live_turn};

#[test]
fn off_a_terminal_there_are_plain_lines_and_a_false_variable_means_no_dashboard() {
    let (scratch, _turn) = (TempDir::new().unwrap(), live_turn());
    let mut command = command(scratch.path(), "run", SCENARIO, &["duration=3s"]);
    let output = command.env("CHURNLAB_DASHBOARD", "false").output().unwrap();
    let log = String::from_utf8(output.stderr).unwrap();
    assert!(log.contains("s left: hit rate") && log.contains("3 of 3 peers up, busiest"), "{log}");
    assert!(!log.contains(['\x1b', '\r']) && !log.contains("dashboard"), "{log}");
}

#[test]
#[ignore = "needs util-linux's script"]
fn a_terminal_gets_a_panel_in_colour_unless_no_color_is_set() {
    let (scratch, _turn) = (TempDir::new().unwrap(), live_turn());
    fs::write(scratch.path().join("test.toml"), SCENARIO).unwrap();
    for no_colour in [false, true] {
        let mut script = Command::new("script");
        script.args(["-qec", "\"$PROGRAM\" run test.toml --set duration=1s --json", "/dev/null"]);
        script.env("PROGRAM", env!("CARGO_BIN_EXE_churnlab")).env("TERM", "xterm");
        script.env_remove("NO_COLOR").envs(no_colour.then_some(("NO_COLOR", "1")));
        let output = script.current_dir(scratch.path()).stdin(Stdio::null()).output().unwrap();
        let screen = String::from_utf8(output.stdout).unwrap();
        assert!(screen.matches("Peers up  ").count() > 1, "{screen}");
        assert_eq!(screen.contains("\x1b[0m"), !no_colour, "{screen:?}");
    }
}
