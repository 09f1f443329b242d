//! Results go to standard output; progress, notes and logs go to standard error.

use std::fmt::Display;
use std::io::{self, Write};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use serde::Serialize;
use tracing::level_filters::LevelFilter;

use crate::runtime::has_hung_up;

/// Work that ends sooner than this shows no progress.
const QUIET: Duration = Duration::from_millis(500);
const PLAIN_LINE_PERIOD: Duration = Duration::from_secs(5);

/// A bar on a terminal, and a plain line now and then elsewhere.
pub(crate) struct Progress {
    what: &'static str,
    bar: Option<ProgressBar>,
    shown: Instant,
}

pub(crate) fn start_logging(level: LevelFilter) {
    // It would report a closed standard error with `eprintln!`, which panics.
    let logger = tracing_subscriber::fmt().log_internal_errors(false);
    logger.with_max_level(level).with_writer(io::stderr).init();
}

/// A reader that has had enough, as `head` does, is no error. Nor is a terminal that was closed.
pub(crate) fn print(text: impl Display) -> io::Result<()> {
    match writeln!(io::stdout().lock(), "{}", text.to_string().trim_end()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe || has_hung_up() => Ok(()),
        result => result,
    }
}

pub(crate) fn print_result(result: &(impl Serialize + Display), json: bool) -> io::Result<()> {
    if json { print(serde_json::to_string_pretty(result)?) } else { print(result) }
}

/// Unlike `eprintln!`, this does not panic when standard error is closed.
pub(crate) fn note(text: impl Display) {
    let _ = writeln!(io::stderr().lock(), "{text}");
}

impl Progress {
    pub(crate) fn new(what: &'static str) -> Self {
        Self { what, bar: None, shown: Instant::now() }
    }

    pub(crate) fn set(&mut self, done: u64, total: u64) {
        if let Some(bar) = &self.bar {
            bar.set_length(total);
            bar.set_position(done);
        } else if self.shown.elapsed() > QUIET && console::Term::stderr().is_term() {
            let style = ProgressStyle::with_template("{msg} {bar:30} {percent}%, {eta} left");
            let bar = ProgressBar::new(total).with_message(self.what).with_position(done);
            self.bar = Some(bar.with_style(style.expect("the template is valid")));
        } else if self.shown.elapsed() > PLAIN_LINE_PERIOD {
            self.shown = Instant::now();
            note(format_args!(
                "{}: {:.0}%",
                self.what,
                100.0 * done as f64 / total.max(done).max(1) as f64
            ));
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if let Some(bar) = &self.bar {
            bar.finish_and_clear();
        }
    }
}
