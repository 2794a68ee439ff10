//! Which addresses a server may be made to connect to.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use url::{Host, Url};

use crate::{Error, error::PrivateAddress};

/// Which hosts may be fetched from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hosts {
    /// All of them: for a user's own commands, and for URLs from an operator.
    Any,
    /// Only those on the public internet, checked after DNS and on every redirect: for a server.
    Public,
}

impl Hosts {
    /// Checks a literal address. A name is checked when it is resolved, so that it cannot change in
    /// between.
    pub(crate) fn check(self, url: &Url) -> Result<(), Error> {
        let allowed = match (self, url.host()) {
            (Self::Public, Some(Host::Ipv4(ip))) => is_public(ip.into()),
            (Self::Public, Some(Host::Ipv6(ip))) => is_public(ip.into()),
            _ => true,
        };
        if allowed {
            Ok(())
        } else {
            Err(Error::PrivateHost)
        }
    }
}

/// Whether a URL names this machine.
pub fn is_loopback(url: &Url) -> bool {
    match url.host() {
        // Servers print 0.0.0.0 as their address, and connecting to it reaches this machine.
        Some(Host::Ipv4(ip)) => ip.is_loopback() || ip.is_unspecified(),
        Some(Host::Ipv6(ip)) => ip.to_canonical().is_loopback(),
        Some(Host::Domain(name)) => name.trim_end_matches('.') == "localhost",
        None => false,
    }
}

pub(crate) struct PublicDns;

impl Resolve for PublicDns {
    fn resolve(&self, name: Name) -> Resolving {
        Box::pin(async move {
            let addresses: Vec<SocketAddr> =
                tokio::net::lookup_host((name.as_str(), 0)).await?.collect();
            if !addresses.iter().all(|address| is_public(address.ip())) {
                return Err(PrivateAddress.into());
            }
            Ok(Box::new(addresses.into_iter()) as Addrs)
        })
    }
}

/// IANA's special-purpose ranges, then multicast and all above it.
const RESERVED_V4: [([u8; 4], u32); 14] = [
    ([0, 0, 0, 0], 8),
    ([10, 0, 0, 0], 8),
    ([100, 64, 0, 0], 10),
    ([127, 0, 0, 0], 8),
    ([169, 254, 0, 0], 16),
    ([172, 16, 0, 0], 12),
    ([192, 0, 0, 0], 24),
    ([192, 0, 2, 0], 24),
    ([192, 88, 99, 0], 24),
    ([192, 168, 0, 0], 16),
    ([198, 18, 0, 0], 15),
    ([198, 51, 100, 0], 24),
    ([203, 0, 113, 0], 24),
    ([224, 0, 0, 0], 3),
];

fn is_public(ip: IpAddr) -> bool {
    match ip {
        IpAddr::V4(ip) => !RESERVED_V4
            .iter()
            .any(|(base, bits)| (ip.to_bits() ^ u32::from_be_bytes(*base)) >> (32 - bits) == 0),
        IpAddr::V6(ip) => is_public_v6(ip),
    }
}

fn is_public_v6(ip: Ipv6Addr) -> bool {
    let embedded = |high: u16, low: u16| {
        is_public(Ipv4Addr::from_bits(u32::from(high) << 16 | u32::from(low)).into())
    };
    match ip.segments() {
        // Mapped, NAT64 and 6to4 addresses lead to the IPv4 address inside them.
        [0, 0, 0, 0, 0, 0xffff, high, low]
        | [0x64, 0xff9b, 0, 0, 0, 0, high, low]
        | [0x2002, high, low, ..] => embedded(high, low),
        // Protocol assignments, Teredo among them, and documentation.
        [0x2001, 0..0x200 | 0xdb8, ..] | [0x3fff, ..] => false,
        [first, ..] => (0x2000..0x4000).contains(&first),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_addresses_on_the_public_internet_pass() {
        let private = "0.0.0.0 10.255.0.1 100.64.0.1 127.0.0.1 169.254.0.9 172.16.0.1 \
                       172.31.255.255 192.168.1.1 198.19.0.1 224.0.0.1 255.255.255.255 :: ::1 \
                       fe80::1 fd00::1 ff02::1 ::ffff:127.0.0.1 ::127.0.0.1 64:ff9b::a00:1 \
                       2002:c0a8:101:: 2001::1 2001:db8::1";
        let public = "1.1.1.1 100.128.0.1 172.15.255.255 172.32.0.1 223.255.255.255 2606:4700::1 \
                      ::ffff:8.8.8.8 64:ff9b::808:808";
        for (list, expected) in [(private, false), (public, true)] {
            for ip in list.split_whitespace() {
                assert_eq!(is_public(ip.parse().unwrap()), expected, "{ip}");
            }
        }
    }
}
