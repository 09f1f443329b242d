//! Runs that fell behind, and runs that were cut short.

use std::time::Duration;

use churnlab_history::{Backend, Ending, History, Lateness, Pace};
use churnlab_report::{Run, RunFolder, Summary};

use crate::histories::{blank, scripted};
use crate::{TABLE_1, plan, plan_of, says};

fn paced(settings: &str, requests_ms: u64, churn_ms: u64, shed: u64) -> Summary {
    let late = |mean: u64| Lateness {
        count: 100,
        total: Duration::from_millis(mean * 100),
        worst: Duration::from_millis(mean.max(50)),
    };
    let (requests, churn) = (late(requests_ms), late(churn_ms));
    at_pace(settings, Pace { requests, churn, shed, ..Pace::default() })
}

fn replying_in(settings: &str, mean_ms: u64) -> Summary {
    let unplanned_latency = Some(Duration::from_millis(mean_ms));
    at_pace(settings, Pace { unplanned_latency, ..Pace::default() })
}

fn at_pace(settings: &str, pace: Pace) -> Summary {
    let plan = plan(settings);
    let history = History { backend: Backend::Local, pace: Some(pace), ..scripted(&plan, |_| 500) };
    Run::new(&plan, &history, None).summary
}

#[test]
fn lateness_is_judged_by_its_effect() {
    let healthy = paced(TABLE_1, 1, 2, 0);
    assert!(healthy.valid && healthy.warnings.is_empty() && healthy.cautions.is_empty());
    for (summary, words) in [
        (
            paced(TABLE_1, 1, 6, 0),
            "took effect 6 ms late on average, and this scenario allows 5 ms",
        ),
        (
            paced(TABLE_1, 11, 1, 0),
            "went out 11 ms late on average, and this scenario allows 10 ms",
        ),
        (replying_in(TABLE_1, 21), "a reply took 21 ms on average"),
        (paced("", 30, 0, 0), "allows 25 ms"),
        (paced(TABLE_1, 1, 1, 3), "3 requests were never sent"),
    ] {
        assert!(!summary.valid && summary.passed());
        says(&summary.warnings, words);
    }
    assert!(paced("churn.up_rate=0.1 churn.down_rate=0.1", 11, 60, 0).valid);
    assert!(replying_in(TABLE_1, 19).valid && replying_in("", 400).valid);
}

#[test]
fn troubles_void_a_run_and_corruption_fails_it() {
    let plan = plan("");
    let mut history = scripted(&plan, |_| 500);
    history.troubles.push("an agent was lost".into());
    (history.windows[0].counts.failed, history.windows[0].counts.corrupt) = (1, 1);
    let summary = Run::new(&plan, &history, None).summary;
    assert!(!summary.valid && !summary.passed());
    assert_eq!(summary.warnings, ["an agent was lost"]);
}

/// JSON has no NaN, so a run that reads back equal has none.
#[test]
fn a_history_cut_anywhere_gives_a_whole_run() {
    let faults = "[[fault]]\nat = '300ms'\nfor = '200ms'\nkind = 'crash'\npeers = '100%'\n";
    let settings = "duration=1100ms cluster.service_rate=1 expect.min_hit_rate=0.1";
    for more in [TABLE_1, "routing.policy=tree", "cluster.capacity=5 clients.cache=5"] {
        let plan = plan_of(faults, &format!("{settings} {more}"));
        for whole in [blank(&plan), scripted(&plan, |_| 500)] {
            for (windows, ending) in [
                (0, Ending::Running),
                (0, Ending::Interrupted),
                (1, Ending::Aborted("the origin died".into())),
                (2, Ending::Interrupted),
                (5, Ending::Complete),
            ] {
                let mut history = History { ending: ending.clone(), ..whole.clone() };
                history.windows.truncate(windows);
                let run = Run::new(&plan, &history, Some(&whole));
                let measured = run.summary.requests.total > 0;
                let sound = ending == Ending::Running || (measured && windows != 1);
                assert_eq!((run.summary.valid, run.summary.passed()), (sound, measured));
                assert!(!run.to_string().contains("NaN"));

                let folder = tempfile::tempdir().unwrap();
                RunFolder::create(Some(folder.path()), "").unwrap().write(&run).unwrap();
                assert_eq!(Run::read(folder.path()).unwrap(), run);
            }
        }
    }
}
