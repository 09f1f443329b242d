//! A live run in a few lines that a terminal redraws, or in one line for a log.

use std::fmt;

use super::{Screen, Tone, shorten};
use crate::words::{number, percent};
use crate::{PeerStatus, Status};

const BAR_WIDTH: usize = 24;
const SPARKS: [char; 8] = ['▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];
/// The lowest and the highest spark are at least this far apart, so that noise looks small.
const NARROWEST_SPARKS: f64 = 0.1;

impl Status {
    pub fn panel(&self, colour: bool) -> String {
        let mut screen = Screen::new(colour);
        let filled = (self.seconds / self.total_seconds * BAR_WIDTH as f64) as usize;
        let bar = format!("  {:░<BAR_WIDTH$}  ", "█".repeat(filled.min(BAR_WIDTH)));
        let name = format!("{:<8}", shorten(&self.scenario, 20));
        screen.line(&[
            (Tone::Strong, &name),
            (Tone::Plain, &bar),
            (Tone::Plain, &self.time_left()),
        ]);

        let measured = self.hit_rate.map_or("–".into(), percent);
        let rest = format!("{}  {}", self.beside(), self.sparks());
        screen.line(&[
            (Tone::Plain, "Hit rate  "),
            (Tone::Strong, &measured),
            (Tone::Plain, &rest),
        ]);
        let up = format!("{} of {}", self.peers_up(), self.peers.len());
        screen.line(&[(Tone::Plain, "Peers up  "), (Tone::Strong, &up)]);
        let busiest = self.busiest_peer();
        let swamped = if busiest.is_some_and(|peer| peer.swamped) { "  SWAMPED" } else { "" };
        let busiest = busiest.map_or("–".into(), load);
        screen.line(&[(Tone::Plain, "Busiest   "), (Tone::Plain, &busiest), (Tone::Bad, swamped)]);
        screen.text.trim_end().into()
    }

    fn time_left(&self) -> String {
        let left = match (self.total_seconds - self.seconds).ceil() as u64 {
            left @ ..120 => format!("{left} s left"),
            left @ ..7200 => format!("{} min {} s left", left / 60, left % 60),
            left => format!("{} h {} min left", left / 3600, left / 60 % 60),
        };
        if self.seconds < self.warmup_seconds { left + ", warming up" } else { left }
    }

    fn beside(&self) -> String {
        let model = self.model.to_lowercase().replace("che's", "Che's");
        self.predicted.map(|rate| format!(" ({model} {})", percent(rate))).unwrap_or_default()
    }

    fn sparks(&self) -> String {
        let rates = || self.recent_hit_rates.iter().copied();
        let high = rates().fold(0.0, f64::max);
        let span = (high - rates().fold(1.0, f64::min)).max(NARROWEST_SPARKS);
        rates().map(|rate| SPARKS[7 - ((high - rate) / span * 7.0).round() as usize]).collect()
    }

    fn busiest_peer(&self) -> Option<&PeerStatus> {
        self.peers.get(self.busiest? as usize)
    }
}

impl fmt::Display for Status {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}: ", self.time_left())?;
        if let Some(rate) = self.hit_rate {
            write!(formatter, "hit rate {}{}, ", percent(rate), self.beside())?;
        }
        write!(formatter, "{} of {} peers up", self.peers_up(), self.peers.len())?;
        let Some(peer) = self.busiest_peer() else { return Ok(()) };
        write!(formatter, ", busiest {}{}", load(peer), if peer.swamped { ", SWAMPED" } else { "" })
    }
}

fn load(peer: &PeerStatus) -> String {
    format!("{} at {}/s", shorten(&peer.name, 30), number(peer.rate))
}
