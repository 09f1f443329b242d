//! Where batches of requests are drawn: on the caller's thread, or ahead of it on another.

use std::sync::mpsc::{Receiver, sync_channel};

use super::Request;
use super::traffic::Traffic;
use crate::relay;

/// Batches sent at a time, so that the threads seldom meet.
const BATCHES_PER_PARCEL: usize = 16;
const PARCELS_AHEAD: usize = 8;

pub(super) enum Supply {
    Here(Box<Traffic>),
    Ahead { parcels: Receiver<Vec<Vec<Request>>>, parcel: std::vec::IntoIter<Vec<Request>> },
}

impl Supply {
    /// Leaves `batch` empty when there are no more requests.
    pub(super) fn refill(&mut self, batch: &mut Vec<Request>) {
        match self {
            Self::Here(traffic) => traffic.refill(batch),
            Self::Ahead { .. } if batch.is_empty() => {}
            Self::Ahead { parcels, parcel } => {
                if parcel.len() == 0 {
                    *parcel = relay::receive(parcels)
                        .expect("the requests end with an empty batch")
                        .into_iter();
                }
                *batch = parcel.next().unwrap_or_default();
            }
        }
    }

    /// The thread ends when this is dropped.
    pub(super) fn ahead(self) -> Self {
        let Self::Here(mut traffic) = self else { return self };
        let (sender, parcels) = sync_channel(PARCELS_AHEAD);
        let mut draw = move |_| {
            let mut batch = Vec::new();
            traffic.refill(&mut batch);
            batch
        };
        std::thread::spawn(move || {
            while relay::send(&sender, (0..BATCHES_PER_PARCEL).map(&mut draw).collect()) {}
        });
        Self::Ahead { parcels, parcel: Vec::new().into_iter() }
    }
}
