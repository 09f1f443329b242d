//! Reads a run back from its folder.

use std::fs;
use std::path::Path;

use churnlab_scenario::text::decode;
use serde::Deserialize;

use super::table::{self, Row};
use super::{FolderError, SCENARIO, SUMMARY};
use crate::{EventKind, EventRow, FORMAT, LoadRow, PeerRow, Run, Summary};

impl Run {
    /// Needs nothing but the folder. `path` may also be the summary in it.
    pub fn read(path: &Path) -> Result<Self, FolderError> {
        let folder = path.parent().filter(|_| path.ends_with(SUMMARY)).unwrap_or(path);
        let mut reader = Reader { folder, cautions: Vec::new() };
        let summary = reader.summary()?;
        let (windows, peers) = (summary.windows, summary.predicted.parameters.peers);
        let mut run = Self {
            scenario: reader.file(SCENARIO, |text| Ok(text.to_owned()))?,
            timeline: reader.table(|rows| has_rows(rows, windows))?,
            peers: reader.table(|rows: &[PeerRow]| {
                has_rows(rows, peers as usize)?;
                takes_turns(rows.iter().map(|row| row.peer), peers)
            })?,
            loads: reader.table(|rows: &[LoadRow]| {
                has_rows(rows, windows.saturating_mul(peers as usize))?;
                takes_turns(rows.iter().map(|row| row.peer), peers)
            })?,
            pages: reader.table(|_| Ok(()))?,
            events: reader.table(|rows| events_fit(rows, &summary))?,
            summary,
        };
        run.summary.cautions.extend(reader.cautions);
        Ok(run)
    }
}

struct Reader<'a> {
    folder: &'a Path,
    cautions: Vec<String>,
}

impl Reader<'_> {
    fn summary(&mut self) -> Result<Summary, FolderError> {
        #[derive(Deserialize)]
        struct Versioned {
            format: u64,
        }
        if !self.folder.join(SUMMARY).exists() {
            return Err(FolderError::NotARun(self.folder.into()));
        }
        // The format comes first, since a newer summary need not parse as ours.
        let parse = |text: &str| match serde_json::from_str(text)? {
            Versioned { format } if format > FORMAT.into() => Ok(Err(format)),
            Versioned { .. } => serde_json::from_str(text).map(Ok),
        };
        let summary = self.file(SUMMARY, |text| parse(text).map_err(|error| error.to_string()))?;
        summary.map_err(|format| FolderError::NewerFormat { path: self.folder.into(), format })
    }

    fn table<R: Row>(
        &mut self,
        check: impl FnOnce(&[R]) -> Result<(), String>,
    ) -> Result<Vec<R>, FolderError> {
        self.file(R::FILE, |text| {
            let rows = table::read(text)?;
            check(&rows).map(|()| rows)
        })
    }

    fn file<T>(
        &mut self,
        name: &str,
        parse: impl FnOnce(&str) -> Result<T, String>,
    ) -> Result<T, FolderError> {
        let path = self.folder.join(name);
        let refuse = |cause: String| FolderError::Read { path: path.clone(), cause };
        let bytes = fs::read(&path).map_err(|error| refuse(error.to_string()))?;
        let is_utf16 = bytes.contains(&0);
        if !is_utf16 && str::from_utf8(&bytes).is_err() {
            self.cautions.push(format!(
                "{name} is not Unicode, and was read as Windows-1252. If names look wrong, save it \
                 as UTF-8."
            ));
        }
        parse(&decode(&bytes).map_err(|error| refuse(error.to_string()))?).map_err(refuse)
    }
}

fn has_rows<R>(rows: &[R], expected: usize) -> Result<(), String> {
    match rows.len() {
        found if found == expected => Ok(()),
        found => Err(format!("it has {found} rows, and the run had {expected}")),
    }
}

/// Whether the rows go through all the peers in order, again and again.
fn takes_turns(found: impl Iterator<Item = u32>, peers: u32) -> Result<(), String> {
    match found.zip((0..peers).cycle()).find(|(found, due)| found != due) {
        Some((found, due)) => Err(format!("it has a row for peer {found} where {due} is due")),
        None => Ok(()),
    }
}

fn events_fit(rows: &[EventRow], summary: &Summary) -> Result<(), String> {
    let peers = summary.predicted.parameters.peers;
    if let Some(peer) = rows.iter().filter_map(|row| row.peer).find(|&peer| peer >= peers) {
        return Err(format!("it names peer {peer}, and the run had {peers} peers"));
    }
    let is_change = |row: &&EventRow| {
        matches!(row.event, EventKind::Join | EventKind::Crash | EventKind::Leave)
    };
    let found = rows.iter().filter(is_change).count() as u64;
    match summary.churn.ups.saturating_add(summary.churn.downs) {
        measured if measured > found => {
            Err(format!("it has {found} joins and departures, and the run measured {measured}"))
        }
        _ => Ok(()),
    }
}
