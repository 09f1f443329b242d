//! The pages that a request asks for.

use std::sync::Arc;
use std::time::Duration;

use churnlab_cache::routing::Router;
use churnlab_plan::{Plan, Request};
use churnlab_protocol::Page;
use churnlab_scenario::TtlLaw;

use crate::draw::{self, Purpose};

/// Pages past this are hashed at each request: their table would no longer be faster.
const MOST_REMEMBERED: usize = 1 << 24;

pub(crate) struct Pages {
    plan: Plan,
    router: Arc<Router>,
    chunks: u64,
    ttl: Option<(Duration, TtlLaw)>,
    has_own_ttls: bool,
    jitter: f64,
    /// Each page's place once it was asked for, since hashing its name costs more than a hit.
    key_hashes: Vec<u64>,
    name: Vec<u8>,
}

impl Pages {
    pub(crate) fn new(plan: &Plan, router: Arc<Router>) -> Self {
        let workload = &plan.scenario().workload;
        let (chunks, ttl) =
            (workload.chunks.into(), workload.ttl.map(|ttl| (ttl, workload.ttl_law)));
        Self {
            plan: plan.clone(),
            router,
            chunks,
            ttl,
            has_own_ttls: workload.own_ttls.is_some(),
            jitter: workload.ttl_jitter,
            key_hashes: Vec::new(),
            name: Vec::new(),
        }
    }

    #[inline(always)]
    pub(crate) fn chunks(&self) -> u32 {
        self.chunks as u32
    }

    #[inline(always)]
    pub(crate) fn page(&mut self, request: &Request, chunk: u32) -> Page {
        let id = u64::from(request.object) * self.chunks + u64::from(chunk);
        let key_hash = match self.key_hashes.get(id as usize) {
            _ if self.router.peers() == 1 => 0,
            Some(&key_hash) if key_hash != 0 => key_hash,
            _ => self.hash_name(id as usize, request.object, chunk),
        };
        // The chunks' sizes add up to the object's.
        let size = if self.chunks == 1 {
            request.size
        } else {
            (request.size + u64::from(chunk)) / self.chunks
        };
        Page { id, key_hash, size }
    }

    #[inline(always)]
    pub(crate) fn prefetch(&self, page: u64) {
        prefetch_index::prefetch_index(&self.key_hashes, page as usize);
    }

    /// How long a copy lives if this request brings it from the origin.
    #[inline(always)]
    pub(crate) fn lifetime(&self, request: &Request, chunk: u32) -> Duration {
        if self.ttl.is_none() { Duration::MAX } else { self.draw_lifetime(request, chunk) }
    }

    #[inline]
    fn draw_lifetime(&self, request: &Request, chunk: u32) -> Duration {
        let ttl = match self.ttl {
            Some((_, law)) if self.has_own_ttls => self.plan.ttl(request.object).zip(Some(law)),
            for_all => for_all,
        };
        match ttl {
            None => Duration::MAX,
            Some((ttl, TtlLaw::Fixed)) if self.jitter == 0.0 => ttl,
            Some((ttl, TtlLaw::Fixed)) => {
                let spread = 2.0 * draw::uniform(request.draw, Purpose::Lifetime, chunk) - 1.0;
                ttl.mul_f64(1.0 + self.jitter * spread)
            }
            Some((ttl, TtlLaw::Exponential)) => {
                ttl.mul_f64(draw::uniform(request.draw, Purpose::Lifetime, chunk).ln().abs())
            }
        }
    }

    fn hash_name(&mut self, id: usize, object: u32, chunk: u32) -> u64 {
        self.name.clear();
        self.plan.write_name(object, chunk, &mut self.name);
        let key_hash = self.router.key_hash(&self.name);
        if id < MOST_REMEMBERED {
            self.key_hashes.resize(self.key_hashes.len().max(id + 1), 0);
            self.key_hashes[id] = key_hash;
        }
        key_hash
    }
}
