//! Which peers one client or peer believes to be up.

use serde::{Deserialize, Serialize};

use super::slots::Slots;
use crate::PeerIndex;

/// The peers that are up and, under `slots`, the table of slots. Equal views that are given the
/// same changes stay equal. A peer that is not configured is never up.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Sent", into = "Sent")]
pub struct View {
    /// One flag for each configured peer.
    is_up: Vec<bool>,
    /// The same peers in index order.
    up: Vec<PeerIndex>,
    slots: Option<Slots>,
}

impl View {
    pub fn join(&mut self, peer: PeerIndex) {
        let Some(flag @ false) = self.is_up.get_mut(peer as usize) else { return };
        *flag = true;
        self.up.insert(self.up.partition_point(|&other| other < peer), peer);
        if let Some(slots) = &mut self.slots {
            slots.join(peer, self.up.len());
        }
    }

    pub fn leave(&mut self, peer: PeerIndex) {
        let Some(flag @ true) = self.is_up.get_mut(peer as usize) else { return };
        *flag = false;
        self.up.remove(self.up.partition_point(|&other| other < peer));
        if let Some(slots) = &mut self.slots {
            slots.leave(peer, &self.up);
        }
    }

    #[inline]
    pub fn is_up(&self, peer: PeerIndex) -> bool {
        self.is_up.get(peer as usize) == Some(&true)
    }

    #[inline]
    pub fn up_count(&self) -> u32 {
        self.up.len() as u32
    }

    /// The peers that are up, in index order.
    #[inline]
    pub fn peers(&self) -> impl ExactSizeIterator<Item = PeerIndex> + Clone + '_ {
        self.up.iter().copied()
    }

    pub(super) fn new(peers: u32, up: impl IntoIterator<Item = PeerIndex>) -> Self {
        let mut is_up = vec![false; peers as usize];
        for peer in up.into_iter().filter(|&peer| peer < peers) {
            is_up[peer as usize] = true;
        }
        Self::from_flags(is_up)
    }

    pub(super) fn with_slots(self, slots: Slots) -> Self {
        Self { slots: Some(slots), ..self }
    }

    #[inline]
    pub(super) fn slots(&self) -> Option<&Slots> {
        self.slots.as_ref()
    }

    #[inline]
    pub(super) fn up(&self) -> &[PeerIndex] {
        &self.up
    }

    fn from_flags(is_up: Vec<bool>) -> Self {
        let up = (0..).zip(&is_up).filter_map(|(peer, &up)| up.then_some(peer)).collect();
        Self { is_up, up, slots: None }
    }
}

/// A view as it travels, with nothing said twice.
#[derive(Serialize, Deserialize)]
struct Sent {
    is_up: Vec<bool>,
    slots: Option<Slots>,
}

impl From<View> for Sent {
    fn from(view: View) -> Self {
        Self { is_up: view.is_up, slots: view.slots }
    }
}

impl TryFrom<Sent> for View {
    type Error = &'static str;

    fn try_from(sent: Sent) -> Result<Self, Self::Error> {
        let view = Self::from_flags(sent.is_up);
        match sent.slots {
            None => Ok(view),
            Some(slots) if slots.fits(view.is_up.len() as u32, &view) => Ok(view.with_slots(slots)),
            Some(_) => Err("the table of slots does not match the peers that are up"),
        }
    }
}
