//! A `[[fault]]` entry: something done to the cluster on purpose, on top of its churn.

use std::time::Duration;

use churnlab_cache::PeerIndex;
use serde::{Deserialize, Serialize};
use strum::{Display, VariantArray};

use crate::Feature::{self, *};
use crate::read::Value;
use crate::schema::field::{Field, TINY, choices, keys_of};
use crate::write::Writer;
use crate::{Departure, Key, KeyKind, RawSettings, ScenarioError, limits};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Fault {
    /// Counted from the end of the warm-up.
    pub at: Duration,
    /// The key `for`. When absent, the fault lasts to the end of the run.
    pub lasts: Option<Duration>,
    pub kind: FaultKind,
    pub peers: Target,
    /// Strike the peer's container or pod, and not only its process. Only a crash (kill), a freeze
    /// (pause) and a partition (disconnect) can, and on Kubernetes only a crash.
    pub container: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Target {
    /// For faults of the origin and of the workload.
    Nobody,
    Listed(Vec<PeerIndex>),
    /// A share of the configured peers, drawn from the seed.
    Share(f64),
    /// The peer that is up and had the most load in the last second.
    Busiest,
    /// All the peers in the zone with this index, and for a partition its clients too.
    Zone(u32),
}

choices! {
    /// Which of a peer's messages are lost.
    #[derive(Serialize, Deserialize)]
    #[serde(rename_all = "kebab-case")]
    pub enum Direction { Requests, Replies, Both }
}

/// Whom a kind of fault can be aimed at.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Victims {
    None,
    Peers,
    PeersOrContainers,
    /// All of them, unless `peers` is given.
    AllPeers,
}

macro_rules! faults {
    ($($(#[$help:meta])* $kind:ident $({$(
        $field:ident: $type:ty $(= $default:expr)? $(, $rule:ident $arguments:tt)*;
    )*})? => $victims:ident, $feature:ident;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, Display)]
        #[strum(serialize_all = "kebab-case")]
        #[serde(rename_all = "kebab-case")]
        pub enum FaultKind { $($(#[$help])* $kind $({ $($field: $type),* })?),* }

        choices! { pub(crate) enum FaultName { $($kind),* } }

        impl FaultName {
            pub(crate) fn victims(self) -> Victims {
                match self { $(Self::$kind => Victims::$victims),* }
            }

            pub(crate) fn keys(self) -> Vec<Key> {
                match self {$(
                    Self::$kind => std::iter::empty()$($(.chain(keys_of!(
                        concat!("fault.", stringify!($field)),
                        $type $(= $default)? $(, $rule $arguments)*
                    )))*)?.collect(),
                )*}
            }

            pub(crate) fn read(self, raw: &RawSettings) -> Result<FaultKind, ScenarioError> {
                Ok(match self {$(
                    Self::$kind => FaultKind::$kind $({$(
                        $field: <$type>::read(concat!("fault.", stringify!($field)), raw)?
                    ),*})?,
                )*})
            }
        }

        impl FaultKind {
            pub fn feature(self) -> Feature {
                match self { $(Self::$kind { .. } => $feature),* }
            }

            fn write(self, _file: &mut Writer) {
                match self {$(
                    Self::$kind $({ $($field),* })? => {
                        $($($field.write(concat!("fault.", stringify!($field)), _file);)*)?
                    }
                )*}
            }
        }
    };
}

// Each kind has its own keys, declared as in `schema`, whom it strikes, and its feature.
faults! {
    /// The peers are killed, and stay down whatever the churn says.
    Crash => PeersOrContainers, DepartureFaults;
    Leave => Peers, DepartureFaults;
    /// As a crash, but nothing refuses the requests that still come.
    Vanish => Peers, VanishFaults;
    /// The peers' stores are emptied, once.
    Flush => Peers, Flushes;
    /// This share of the peers' requests or replies is lost, and so is that of the writes' actions.
    Lossy {
        share: f64, within(TINY, 1), such_as("0.1");
        direction: Direction = Direction::Both;
    } => Peers, Impairments;
    Freeze => PeersOrContainers, Impairments;
    /// The peers leave one after another, at even steps, and each stays down for `down`.
    RollingRestart {
        down: Duration, at_least(TINY), such_as("\"500ms\"");
    } => AllPeers, DepartureFaults;
    /// The peers, and this share of the clients, are cut off from the rest. Both sides reach the origin.
    Partition {
        clients: f64 = 0.0, within(0, 1);
    } => PeersOrContainers, Impairments;
    /// Each reply of the peers is late by `delay` plus a uniform draw from `-jitter..jitter`.
    Delay {
        delay: Duration, at_least(TINY), such_as("\"100ms\"");
        jitter: Duration = Duration::ZERO;
    } => Peers, Impairments;
    /// The peers send this many bytes of content a second.
    Throttle {
        bandwidth: u64, in_bytes(), such_as("\"1MiB\"");
    } => Peers, Impairments;
    OriginDown => None, OriginFaults;
    OriginSlow {
        delay: Duration, at_least(TINY), such_as("\"100ms\"");
    } => None, OriginFaults;
    /// Extra requests a second for one object: `page`, or else one that nobody asked for before.
    FlashCrowd {
        rate: f64, within(TINY, limits::RATE), such_as("5000");
        page: Option<u32>, within(0, u32::MAX);
    } => None, FlashCrowds;
}

impl FaultKind {
    pub fn takes_peers_down(self) -> bool {
        matches!(self.feature(), DepartureFaults | VanishFaults)
    }

    /// How the peers go that it takes down.
    pub fn departure(self) -> Departure {
        match self {
            Self::Crash => Departure::Crash,
            Self::Vanish => Departure::Vanish,
            _ => Departure::Leave,
        }
    }

    /// The keys of its own, without their table, and their values.
    pub fn settings(self) -> Vec<(&'static str, String)> {
        let mut file = Writer::default();
        self.write(&mut file);
        let plain = |value: &Value| match *value {
            Value::Duration(time) => humantime::format_duration(time).to_string().replace(' ', ""),
            Value::Text(ref word) => word.clone(),
            _ => value.number().unwrap_or_default().to_string(),
        };
        file.settings().map(|(key, value)| (key.leaf(), plain(value))).collect()
    }
}

impl Fault {
    pub(crate) fn keys() -> Vec<Key> {
        let mut keys = vec![
            Key::of::<Duration>("fault.at"),
            Key::of::<Duration>("fault.for").at_least(TINY),
            Key::of::<FaultName>("fault.kind"),
            Key::new("fault.peers", KeyKind::Peers),
            Key::new("fault.zone", KeyKind::Column).within(0, limits::ZONES),
            Key::of::<bool>("fault.container").defaults_to(false).unwritten(),
        ];
        for key in FaultName::VARIANTS.iter().flat_map(|name| name.keys()) {
            if keys.iter().all(|known| known.name != key.name) {
                keys.push(key);
            }
        }
        keys
    }

    pub(crate) fn write(&self, file: &mut Writer) {
        self.at.write("fault.at", file);
        self.lasts.write("fault.for", file);
        self.kind.to_string().write("fault.kind", file);
        match &self.peers {
            Target::Nobody => {}
            Target::Listed(peers) => peers.write("fault.peers", file),
            Target::Share(share) => percentage(*share).write("fault.peers", file),
            Target::Zone(zone) => zone.write("fault.zone", file),
            Target::Busiest => "busiest".to_owned().write("fault.peers", file),
        }
        self.container.write("fault.container", file);
        self.kind.write(file);
    }
}

/// Moves the decimal point, since multiplying by 100 would round.
fn percentage(share: f64) -> String {
    let text = share.to_string();
    let (whole, fraction) = text.split_once('.').unwrap_or((&text, ""));
    let fraction = format!("{fraction:0<2}");
    let (hundredths, rest) = fraction.split_at(2);
    let percent: u32 = format!("{whole}{hundredths}").parse().unwrap_or_default();
    if rest.is_empty() { format!("{percent}%") } else { format!("{percent}.{rest}%") }
}
