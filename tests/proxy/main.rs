//! `churnlab node`, as processes on loopback in front of origins that the tests script.

mod caching;
mod cluster;
#[path = "../common/mod.rs"]
mod common;
mod http;
mod limits;
mod peers;
mod privacy;
mod starting;
mod tools;
