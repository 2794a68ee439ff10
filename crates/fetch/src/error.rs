use std::{io, iter::successors};

/// What the guard's DNS resolver fails with. It is found again among the causes of reqwest's error.
#[derive(Debug, thiserror::Error)]
#[error("private address")]
pub(crate) struct PrivateAddress;

/// Why a fetch failed. No variant holds any part of the URL.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The text is not an http or https URL.
    #[error("it is not an http or https URL")]
    Url,
    /// A header's name or value cannot be sent.
    #[error("a header is malformed")]
    Header,
    /// The host is, or resolves to, an address that [`Hosts::Public`](crate::Hosts::Public)
    /// refuses.
    #[error("its address is private, and private hosts are not allowed")]
    PrivateHost,
    /// No connection was made, so nothing was sent.
    #[error("{0}")]
    Unreachable(&'static str),
    /// The connection ended before the reply did.
    #[error("the connection broke before the reply was whole")]
    Broken,
    /// The reply took too long.
    #[error("it did not answer in time")]
    Timeout,
    /// The reply is longer than this many bytes.
    #[error("its reply is larger than {0} bytes")]
    TooLarge(usize),
    /// It redirects too often, or would have a request's body sent to another host.
    #[error("{0}")]
    Redirect(&'static str),
    /// The reply's body is not what its `Content-Encoding` says.
    #[error("its reply is cut short or is not compressed as it says")]
    Undecodable,
}

impl From<reqwest::Error> for Error {
    fn from(error: reqwest::Error) -> Self {
        let causes = || {
            successors(
                Some(&error as &(dyn std::error::Error + 'static)),
                |cause| cause.source(),
            )
        };
        // Skips reqwest's own text, which quotes the URL.
        let mentions = |word: &str| {
            causes()
                .skip(1)
                .any(|cause| cause.to_string().contains(word))
        };
        let refused = causes()
            .filter_map(|cause| cause.downcast_ref::<io::Error>())
            .any(|io| io.kind() == io::ErrorKind::ConnectionRefused);

        if causes().any(|cause| cause.is::<PrivateAddress>()) {
            Self::PrivateHost
        } else if error.is_builder() {
            Self::Url
        } else if !error.is_connect() {
            if error.is_timeout() {
                Self::Timeout
            } else {
                Self::Broken
            }
        } else if refused {
            Self::Unreachable("the connection was refused")
        } else if mentions("dns error") {
            Self::Unreachable("its host name does not resolve")
        } else if mentions("certificate") {
            Self::Unreachable("its TLS certificate is not trusted")
        } else {
            Self::Unreachable("no connection could be made")
        }
    }
}
