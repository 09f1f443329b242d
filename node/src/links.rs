//! One lasting link to each life of each peer, dialled when it is first needed.

use std::sync::Arc;
use std::time::Duration;

use churnlab_cache::{Answer, AttemptError, Incarnation, StoreEvent};
use churnlab_wire::{CallError, Caller, Multiaddr, Network};
use hashbrown::HashMap;
use parking_lot::Mutex;
use tokio::sync::watch;

use crate::Content;
use crate::protocol::{CACHE_SERVICE, Call, Get, Reply, Watch};

type Link = Arc<Caller<Call, Reply>>;
type OnFates = Arc<dyn Fn(Incarnation, Vec<(u64, StoreEvent)>) + Send + Sync>;

pub struct Links {
    network: Network,
    watch: Option<(Watch, OnFates)>,
    entries: Mutex<HashMap<Incarnation, Entry>>,
}

struct Entry {
    /// A life is announced before its process has an address.
    address: watch::Sender<Option<Multiaddr>>,
    link: Option<Link>,
    /// Sweeps since the link was last used.
    idle_sweeps: u32,
}

impl Links {
    pub fn new(network: Network) -> Self {
        Self { network, watch: None, entries: Mutex::default() }
    }

    /// Has every peer report what becomes of its copies of these pages.
    pub fn watching(
        self,
        pages: Watch,
        on_fates: impl Fn(Incarnation, Vec<(u64, StoreEvent)>) + Send + Sync + 'static,
    ) -> Self {
        Self { watch: Some((pages, Arc::new(on_fates))), ..self }
    }

    /// From now on, calls to `life` wait for its address and do not fail.
    pub fn expect(&self, life: Incarnation) {
        let entry = || Entry { address: watch::Sender::new(None), link: None, idle_sweeps: 0 };
        self.entries.lock().entry(life).or_insert_with(entry);
    }

    pub fn locate(&self, life: Incarnation, address: Multiaddr) {
        if let Some(entry) = self.entries.lock().get(&life) {
            entry.address.send_replace(Some(address));
        }
    }

    /// Calls under way go on to their end.
    pub fn retain(&self, mut wanted: impl FnMut(Incarnation) -> bool) {
        self.entries.lock().retain(|&life, _| wanted(life));
    }

    /// Connects ahead of need.
    pub fn warm(&self, life: Incarnation) {
        self.link(life);
    }

    /// Closes links that went unused for `sweeps` calls of this, and lets broken ones be dialled
    /// again. So the time between sweeps is the back-off.
    pub fn sweep(&self, sweeps: u32) {
        for entry in self.entries.lock().values_mut() {
            entry.idle_sweeps = entry.idle_sweeps.saturating_add(1);
            entry.link.take_if(|link| link.is_closed() || entry.idle_sweeps > sweeps);
        }
    }

    pub async fn call(
        &self,
        life: Incarnation,
        call: Call,
        deadline: Duration,
    ) -> Result<Reply, AttemptError> {
        let link = self.link(life).ok_or(AttemptError::Unreachable)?;
        link.call(call, deadline).await.map_err(|error| match error {
            CallError::Closed => AttemptError::Unreachable,
            CallError::TimedOut => AttemptError::TimedOut,
        })
    }

    pub async fn get(
        &self,
        life: Incarnation,
        get: Get,
        deadline: Duration,
    ) -> Result<Answer<Content>, AttemptError> {
        self.call(life, Call::Get(get), deadline).await?.into_answer()
    }

    fn link(&self, life: Incarnation) -> Option<Link> {
        let mut entries = self.entries.lock();
        let entry = entries.get_mut(&life)?;
        entry.idle_sweeps = 0;
        Some(entry.link.get_or_insert_with(|| self.dial(life, entry.address.subscribe())).clone())
    }

    fn dial(&self, life: Incarnation, mut address: watch::Receiver<Option<Multiaddr>>) -> Link {
        let network = self.network.clone();
        let connect = async move {
            let address = address.wait_for(Option::is_some).await.ok()?.clone()?;
            let stream = network.open(address, CACHE_SERVICE).await;
            stream.inspect_err(|error| tracing::debug!(?life, %error, "cannot reach a peer")).ok()
        };
        let on_fates = self.watch.as_ref().map(|(_, on_fates)| on_fates.clone());
        let link = Caller::new(connect, move |notice| {
            if let (Reply::StoreEvents(events), Some(on_fates)) = (notice, &on_fates) {
                on_fates(life, events);
            }
        });
        if let Some((pages, _)) = &self.watch {
            let _ = link.notify(Call::Watch(*pages));
        }
        Arc::new(link)
    }
}
