//! The parts of a run's report, in order.

use std::io;
use std::path::Path;

use churnlab_analysis::{Group, Latencies, Run, Summary};
use churnlab_history::Backend;
use churnlab_scenario::words::{count, percent, time};

use super::answer::{self, Answer};
use super::page::{Page, Part};
use super::timeline::Timeline;
use super::{clients, faults, load, misses, origin, series, steps, writes};
use crate::chart::Chart;
use crate::figure::Table;
use crate::focus::Focus;
use crate::{remarks, text};

/// A scenario can list the names of 100,000 peers.
const LONGEST_LISTING: usize = 100_000;

/// Writes `report.html` and `charts/*.svg`.
pub fn write_report(run: &Run, folder: &Path) -> io::Result<()> {
    write(run, Focus { summary: &run.summary, is_verbose: false }, folder)
}

/// With the models that do not apply, the steps that change nothing, and charts of one bar.
pub fn write_verbose_report(run: &Run, folder: &Path) -> io::Result<()> {
    write(run, Focus { summary: &run.summary, is_verbose: true }, folder)
}

fn write(run: &Run, focus: Focus, folder: &Path) -> io::Result<()> {
    let mut parts = measurements(run, focus, true);
    parts.extend([details(focus), recipe(run)]);
    parts.retain(Part::has_content);
    let title = run.summary.scenario.clone();
    let intro = description(run).into_iter().chain([answer::setting(&run.summary)]).collect();
    Page { title, intro, answer: Answer::new(focus), parts }.write(folder)
}

/// What the dashboard shows too, though without the close-ups.
pub(super) fn measurements(run: &Run, focus: Focus, close_ups: bool) -> Vec<Part> {
    if run.timeline.is_empty() {
        return Vec::new();
    }
    let (timeline, summary) = (Timeline::whole(run), &run.summary);
    let steps = focus.steps();
    let waterfall = steps::chart(&steps).filter(|_| focus.has_chart_of(steps.len() - 1));
    let only_step = steps::text(&steps).filter(|_| waterfall.is_none());
    let recoveries = if close_ups { faults::charts(run) } else { Vec::new() };
    let loads = match summary.sample {
        Some(_) if summary.load.max_over_mean.is_some() && focus.has_chart_of(run.peers.len()) => {
            vec![load::bars(run)]
        }
        Some(_) => Vec::new(),
        None if !focus.has_chart_of(run.peers.len()) => vec![series::busiest(&timeline)],
        None => vec![load::heat_map(&timeline), series::busiest(&timeline), load::bars(run)],
    };
    let origin = part("Origin load", origin::text(summary), origin::charts(&timeline), None);
    let (first, origin) = match summary.answer {
        Some(_) => (origin, Part::default()),
        None => (Part::default(), origin),
    };
    let mut parts = vec![
        first,
        part("Hit rate over time", None, [series::hit_rate(&timeline, focus)], groups(summary)),
        writes::part(&timeline),
        part("Peers up", None, [series::peers_up(&timeline)], None),
        part("Load on the peers", balance(summary), loads, load::episodes(run)),
        part("From the model to the measurement", only_step, waterfall, None),
        part("Misses by cause", None, misses::chart(&timeline), misses::table(run)),
        part("Latency", latency(summary), series::latency(&timeline), None),
        origin,
        part("Clients and zones", None, clients::charts(&timeline), None),
        part("Faults", None, recoveries, faults::table(run)),
    ];
    parts.retain(Part::has_content);
    parts
}

fn description(run: &Run) -> Option<String> {
    let scenario = toml_edit::Document::parse(&run.scenario).ok()?;
    Some(scenario.get("description")?.as_str()?.to_owned()).filter(|text| !text.is_empty())
}

fn recipe(run: &Run) -> Part {
    let Summary { version, seed, backend, .. } = &run.summary;
    let command = if *backend == Backend::Sim { "sim" } else { "run" };
    let mut text = format!(
        "This was made by churnlab {version} with seed {seed}. The run's folder holds its \
             scenario as scenario.toml."
    );
    if run.events.iter().any(|event| event.detail.ends_with("manual")) {
        text += " What was done by hand is not in it; events.csv lists that.";
    }
    if let Some(attached) = run.summary.server.as_ref().and_then(|server| server.attached.as_ref())
    {
        text += &format!(" Add --attach for {}, with the run's other flags.", attached.target);
    }
    let mut listings = vec![format!("churnlab {command} scenario.toml")];
    listings.extend((run.scenario.len() <= LONGEST_LISTING).then(|| run.scenario.clone()));
    Part { title: "To repeat this run".into(), text: vec![text], listings, ..Part::default() }
}

fn part(
    title: &str,
    text: Option<String>,
    charts: impl IntoIterator<Item = Chart>,
    table: Option<Table>,
) -> Part {
    Part {
        title: title.into(),
        text: Vec::from_iter(text),
        charts: Vec::from_iter(charts),
        tables: Vec::from_iter(table),
        listings: Vec::new(),
    }
}

fn balance(summary: &Summary) -> Option<String> {
    let (ratio, cv) = summary.load.max_over_mean.zip(summary.load.cv)?;
    let typical = text::typical_imbalance(&summary.predicted);
    let typical = typical.map(|cv| format!("; a typical hash function gives {cv:.3}"));
    Some(format!(
        "{} busiest peer had {ratio:.2} times the mean load. The coefficient of variation was \
         {cv:.3}{}.",
        if summary.load.weighted {
            "With each load divided by its peer's weight, the"
        } else {
            "The"
        },
        typical.unwrap_or_default()
    ))
}

fn latency(summary: &Summary) -> Option<String> {
    let Latencies { p50, p99, p999 } = summary.latency_ms;
    let [p50, p99, slowest] = [p50?, p99?, p999?].map(|milliseconds| time(milliseconds / 1e3));
    let figures = format!(
        "Half of the answers came within {p50}, 99% within {p99} and 99.9% within {slowest}."
    );
    Some(match summary.backend {
        Backend::Sim if p999? == 0.0 => {
            "Nothing in this scenario takes time. A live run measures what the machines add.".into()
        }
        Backend::Sim => figures + " A simulation has only the delays that its scenario sets.",
        _ => figures,
    })
}

fn groups(summary: &Summary) -> Option<Table> {
    let row = |(index, group): (usize, &Group)| {
        let predicted = summary.predicted.groups.get(index).copied().unwrap_or_default();
        let shares =
            [group.hit_rate, predicted.hit_rate, group.client_cache, predicted.client_cache];
        let shares = shares.map(|share| share.map(percent).unwrap_or_default());
        let counts = [index as u64, group.clients.into(), group.requests].map(count);
        counts.into_iter().chain(shares).collect()
    };
    let header =
        ["Group", "Clients", "Requests", "Hit rate", "Predicted", "In own caches", "Predicted"];
    let rows = summary.groups.iter().enumerate().map(row);
    (!summary.groups.is_empty()).then(|| Table::new("Groups of clients", &header, rows))
}

fn details(focus: Focus) -> Part {
    let summary = focus.summary;
    let mut rows: Vec<Vec<String>> =
        text::entries(summary).map(|(label, text)| vec![label.into(), text]).collect();
    rows.extend(remarks::expectations(summary).map(|remark| vec![remark.label, remark.text]));
    let breaches = summary.predicted.broken_assumptions.iter().filter(|_| focus.has_models());
    rows.extend(breaches.map(|breach| vec!["Model limit".into(), breach.text.clone()]));
    rows.extend(remarks::left_out(summary).map(|remark| vec![remark.label, remark.text]));
    let table = (!rows.is_empty()).then(|| Table::new("", &[], rows));
    part("Details", None, None, table)
}
