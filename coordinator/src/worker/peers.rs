//! A load worker's connections to the peers, whichever program they are.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use churnlab_cache::Incarnation;
use churnlab_node::Links;
use churnlab_node::protocol::Call;
use churnlab_wire::Multiaddr;
use churnlab_wire::multiaddr::Protocol;

pub(super) enum Peers {
    Own(Links),
    Servers(churnlab_servers::Client),
}

impl Peers {
    /// From now on, requests to `life` wait for its address and do not fail.
    pub(super) fn expect(&self, life: Incarnation) {
        match self {
            Self::Own(links) => {
                links.expect(life);
                links.warm(life);
            }
            Self::Servers(client) => client.expect(life),
        }
    }

    pub(super) fn locate(&self, life: Incarnation, address: Multiaddr) {
        match self {
            Self::Own(links) => links.locate(life, address),
            Self::Servers(client) => {
                socket(&address).into_iter().for_each(|at| client.locate(life, at))
            }
        }
    }

    pub(super) async fn reaches(&self, life: Incarnation, deadline: Duration) -> bool {
        match self {
            Self::Own(links) => links.call(life, Call::Ping, deadline).await.is_ok(),
            Self::Servers(client) => client.reaches(life, deadline).await,
        }
    }
}

fn socket(address: &Multiaddr) -> Option<SocketAddr> {
    let (ip, port): (IpAddr, _) = match Vec::from_iter(address)[..] {
        [Protocol::Ip4(ip), Protocol::Tcp(port)] => (ip.into(), port),
        [Protocol::Ip6(ip), Protocol::Tcp(port)] => (ip.into(), port),
        _ => return None,
    };
    Some((ip, port).into())
}
