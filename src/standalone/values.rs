//! Reads the values of `churnlab node`'s flags.

use std::net::{IpAddr, Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::time::Duration;

use bytesize::ByteSize;
use churnlab_wire::multiaddr::Protocol;
use churnlab_wire::{Multiaddr, tcp_address};
use ipnet::IpNet;

const SHORTEST: Duration = Duration::from_millis(10);
const LONGEST: Duration = Duration::from_secs(24 * 3600);

/// A port alone is on loopback.
pub(super) fn socket(text: &str) -> Result<SocketAddr, &'static str> {
    let on_loopback = |_| text.parse().map(|port: u16| (Ipv4Addr::LOCALHOST, port).into());
    text.parse().or_else(on_loopback).map_err(|_| "give a port, or IP:PORT as in 127.0.0.1:8401")
}

pub(super) fn advertised(text: &str) -> Result<(IpAddr, Option<u16>), &'static str> {
    let with_port = text.parse().map(|socket: SocketAddr| (socket.ip(), Some(socket.port())));
    let address = with_port.or_else(|_| text.parse().map(|ip| (ip, None))).ok();
    address
        .filter(|(ip, port)| !ip.is_unspecified() && *port != Some(0))
        .ok_or("give the IP address, and perhaps the port, at which the others reach this peer")
}

pub(super) fn member(text: &str) -> Result<Multiaddr, String> {
    const FORMS: &str = "give HOST:PORT, or a multiaddress as in /ip4/127.0.0.1/tcp/7401";
    if !text.starts_with('/') {
        let sockets = text.to_socket_addrs().map_err(|error| format!("{error}; {FORMS}"))?;
        // Peers listen on IPv4 unless told otherwise.
        return sockets.min_by_key(SocketAddr::is_ipv6).map(tcp_address).ok_or(FORMS.into());
    }
    let address: Multiaddr = text.parse().map_err(|error| format!("{error}; {FORMS}"))?;
    let is_tcp = matches!(
        address.iter().collect::<Vec<_>>()[..],
        [Protocol::Ip4(_) | Protocol::Ip6(_), Protocol::Tcp(_)]
            | [Protocol::Ip4(_) | Protocol::Ip6(_), Protocol::Tcp(_), Protocol::P2p(_)]
    );
    if is_tcp { Ok(address) } else { Err(FORMS.into()) }
}

pub(super) fn network(text: &str) -> Result<IpNet, &'static str> {
    let single = |_| text.parse::<IpAddr>().map(IpNet::from);
    text.parse().or_else(single).map_err(|_| "give an IP address, or a network as in 10.0.0.0/8")
}

pub(super) fn size(text: &str) -> Result<u64, &'static str> {
    text.parse().map(|size: ByteSize| size.as_u64()).map_err(|_| "give a size, as in 64MiB")
}

pub(super) fn duration(text: &str) -> Result<Duration, &'static str> {
    let duration = humantime::parse_duration(text).ok();
    duration
        .filter(|duration| (SHORTEST..=LONGEST).contains(duration))
        .ok_or("give a time from 10ms to 24h, as in 30s")
}
