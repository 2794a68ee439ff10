//! Whose request it is, as far as limits are concerned.

use std::{
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
    str::FromStr,
};

use axum::{
    extract::FromRequestParts,
    http::{HeaderMap, request::Parts},
};
use ipnet::IpNet;

/// A proxy's address, or a network of them such as `10.0.0.0/8`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TrustedProxy(IpNet);

impl FromStr for TrustedProxy {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let one = text
            .trim()
            .parse::<IpAddr>()
            .map(|address| address.to_canonical().into());
        one.or_else(|_| text.trim().parse())
            .map(Self)
            .map_err(|_| "expected an IP address, or a network such as 10.0.0.0/8")
    }
}

/// A client's IPv4 address, or its IPv6 /64, since one subscriber has a whole one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Caller(pub(crate) IpAddr);

impl Caller {
    /// Each proxy appends its own peer to `X-Forwarded-For`. So the caller is the last entry that is
    /// no trusted proxy, and whatever stands before that is the caller's own word.
    pub(crate) fn behind(proxies: &[TrustedProxy], peer: IpAddr, headers: &HeaderMap) -> Self {
        let values = headers.get_all("x-forwarded-for").iter().rev();
        let mut forwarded = values.flat_map(|value| value.as_bytes().rsplit(|byte| *byte == b','));
        let mut address = peer.to_canonical();
        while proxies.iter().any(|proxy| proxy.0.contains(&address))
            && let Some(before) = forwarded.next().and_then(parse_address)
        {
            address = before;
        }
        match address {
            IpAddr::V6(ip) if !ip.is_loopback() => {
                Self(Ipv6Addr::from_bits(ip.to_bits() >> 64 << 64).into())
            }
            address => Self(address),
        }
    }
}

/// Some proxies add the port.
fn parse_address(bytes: &[u8]) -> Option<IpAddr> {
    let text = str::from_utf8(bytes).ok()?.trim();
    let address = text
        .parse()
        .or_else(|_| text.parse().map(|socket: SocketAddr| socket.ip()));
    address.ok().map(|address| address.to_canonical())
}

impl<S: Sync> FromRequestParts<S> for Caller {
    type Rejection = !;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, !> {
        Ok(parts
            .extensions
            .get()
            .copied()
            .unwrap_or(Self(Ipv4Addr::UNSPECIFIED.into())))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_trusted_proxy_can_name_the_caller() {
        let proxies = ["10.0.0.0/8", "::1"].map(|proxy| proxy.parse().unwrap());
        for (peer, forwarded, expected) in [
            ("192.0.2.1", &["198.51.100.1"][..], "192.0.2.1"),
            ("10.0.0.1", &[], "10.0.0.1"),
            (
                "10.0.0.1",
                &["203.0.113.9, 198.51.100.1:443, 10.1.1.1"],
                "198.51.100.1",
            ),
            (
                "::ffff:10.0.0.1",
                &["203.0.113.9", "198.51.100.1"],
                "198.51.100.1",
            ),
            ("::1", &["2001:db8::1:2:3:4"], "2001:db8::"),
            ("10.0.0.1", &["198.51.100.1, unknown"], "10.0.0.1"),
        ] {
            let mut headers = HeaderMap::new();
            for value in forwarded {
                headers.append("x-forwarded-for", value.parse().unwrap());
            }
            let Caller(caller) = Caller::behind(&proxies, peer.parse().unwrap(), &headers);
            assert_eq!(caller.to_string(), expected);
        }
    }
}
