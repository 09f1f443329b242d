//! An agent's place in a run. It outlasts the agent's connection while the container is struck.

use std::time::Duration;

use anyhow::ensure;
use churnlab_chaos::agent::AgentOrder;
use churnlab_wire::control::ControlHandle;
use parking_lot::Mutex;

const MAX_BACKLOG: usize = 1 << 20;

pub(crate) struct AgentSlot {
    /// With the number of its connection.
    handle: Option<(u64, ControlHandle<AgentOrder>)>,
    /// Whether an agent that registers may take it.
    open: bool,
    /// While the agent is away, the orders that it is missing.
    backlog: Option<Mutex<Vec<AgentOrder>>>,
}

impl AgentSlot {
    pub(crate) fn new() -> Self {
        Self { handle: None, open: true, backlog: None }
    }

    pub(crate) fn order(&self, order: AgentOrder) {
        match (&self.backlog, &self.handle) {
            (Some(backlog), _) => backlog.lock().push(order),
            (None, Some((_, handle))) => handle.order(order),
            (None, None) => {}
        }
    }

    pub(crate) fn handle(&self) -> Option<&ControlHandle<AgentOrder>> {
        self.handle.as_ref().map(|(_, handle)| handle)
    }

    pub(crate) fn is_open(&self) -> bool {
        self.open
    }

    pub(crate) fn is_present(&self) -> bool {
        self.handle.is_some() && self.backlog.is_none()
    }

    pub(crate) fn connection(&self) -> Option<u64> {
        self.handle.as_ref().map(|&(connection, _)| connection)
    }

    pub(crate) fn fill(&mut self, connection: u64, handle: ControlHandle<AgentOrder>) {
        (self.handle, self.open) = (Some((connection, handle)), false);
    }

    /// Later orders wait until `resume`, so that none is lost with the connection.
    pub(crate) fn stand_by(&mut self, timeout: Duration) {
        self.order(AgentOrder::StandBy(timeout));
        self.backlog = Some(Mutex::default());
    }

    pub(crate) fn vacate(&mut self) {
        self.handle = None;
    }

    pub(crate) fn open(&mut self) {
        self.open = true;
    }

    pub(crate) fn resume(&mut self) {
        let missed = self.backlog.take().map(Mutex::into_inner).unwrap_or_default();
        self.order(AgentOrder::Resume);
        missed.into_iter().for_each(|order| self.order(order));
    }

    pub(crate) fn finish(&mut self) {
        self.open = false;
        self.order(AgentOrder::Finish);
    }

    pub(crate) fn check_backlog(&self) -> anyhow::Result<()> {
        let missed = self.backlog.as_ref().map_or(0, |backlog| backlog.lock().len());
        ensure!(
            missed <= MAX_BACKLOG,
            "a struck container missed more than {MAX_BACKLOG} orders; shorten its fault or slow the churn"
        );
        Ok(())
    }
}
