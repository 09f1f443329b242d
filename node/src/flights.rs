//! Lets concurrent misses share one fetch.

use std::hash::Hash;

use hashbrown::HashMap;
use parking_lot::Mutex;
use tokio::sync::watch;

/// Holds one entry for each fetch under way, so the bound on requests in flight bounds it too.
pub(crate) struct Flights<Key, Value> {
    under_way: Mutex<HashMap<Key, watch::Receiver<Option<Value>>>>,
}

pub(crate) enum Seat<'a, Key: Hash + Eq, Value> {
    Leader(Leader<'a, Key, Value>),
    Follower(Follower<Value>),
}

/// Dropping it wakes the followers, with or without a result.
pub(crate) struct Leader<'a, Key: Hash + Eq, Value> {
    flights: &'a Flights<Key, Value>,
    key: Key,
    result: watch::Sender<Option<Value>>,
}

pub(crate) struct Follower<Value>(watch::Receiver<Option<Value>>);

impl<Key: Hash + Eq + Clone, Value> Flights<Key, Value> {
    pub(crate) fn new() -> Self {
        Self { under_way: Mutex::new(HashMap::new()) }
    }

    pub(crate) fn board(&self, key: Key) -> Seat<'_, Key, Value> {
        let mut under_way = self.under_way.lock();
        if let Some(result) = under_way.get(&key) {
            return Seat::Follower(Follower(result.clone()));
        }
        let (result, followers) = watch::channel(None);
        under_way.insert(key.clone(), followers);
        Seat::Leader(Leader { flights: self, key, result })
    }
}

impl<Key: Hash + Eq, Value> Leader<'_, Key, Value> {
    pub(crate) fn land(self, value: Value) {
        self.result.send_replace(Some(value));
    }
}

impl<Key: Hash + Eq, Value> Drop for Leader<'_, Key, Value> {
    fn drop(&mut self) {
        self.flights.under_way.lock().remove(&self.key);
    }
}

impl<Value: Clone> Follower<Value> {
    /// `None` if the leader was cancelled.
    pub(crate) async fn wait(mut self) -> Option<Value> {
        self.0.wait_for(Option::is_some).await.ok()?.clone()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn followers_get_the_result_or_wake_when_their_leader_is_cancelled() {
        let flights = Flights::<u8, &str>::new();
        for result in [Some("body"), None] {
            let (Seat::Leader(leader), Seat::Follower(follower)) =
                (flights.board(1), flights.board(1))
            else {
                panic!("the first to board leads, and the second follows");
            };
            assert!(matches!(flights.board(2), Seat::Leader(_)));
            match result {
                Some(body) => leader.land(body),
                None => drop(leader),
            }
            assert_eq!(follower.wait().await, result);
        }
    }
}
