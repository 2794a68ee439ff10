//! What the repository remembers between a client's requests, and for how long.

use std::time::Duration;

use alloy_primitives::{B256, keccak256};
use axum::http::StatusCode;
use ddokit_client::Timestamp;
use ddokit_oyd::VerifyingKey;
use ddokit_store::Error;

use crate::{Shared, caller::Caller, refusal::Refusal, shares::Shares};

/// For all sessions together. They are outside the write quota, so that holders can read their
/// credentials when that is full.
const MAX_BYTES: u64 = 64 << 20;
/// For one caller, in the time that a session can last.
const SHARE_BYTES: u64 = 1 << 20;
const TOKEN_SECONDS: u32 = 2 * 60 * 60;

pub(crate) fn shares() -> Shares {
    Shares::new(SHARE_BYTES, Duration::from_secs(TOKEN_SECONDS.into()))
}

/// A session, by what its client knows of it. Only the hash of that is stored.
#[derive(Clone, Copy)]
pub(super) enum Session<'a> {
    /// A challenge, by the client's session id.
    Challenge(&'a str),
    /// The key that an access token stands for.
    Token(&'a str),
    /// A DID that waits for its client's signature.
    Unsigned(Caller, &'a VerifyingKey),
}

impl Session<'_> {
    pub(super) fn seconds(self) -> i64 {
        match self {
            Self::Challenge(_) => 5 * 60,
            Self::Token(_) => TOKEN_SECONDS.into(),
            Self::Unsigned(..) => 60 * 60,
        }
    }

    pub(super) fn name(self) -> B256 {
        keccak256(match self {
            Self::Challenge(id) => format!("challenge {id}"),
            Self::Token(token) => format!("token {token}"),
            Self::Unsigned(Caller(address), key) => format!("unsigned {address} {key}"),
        })
    }

    pub(super) async fn save(
        self,
        app: &Shared,
        caller: Caller,
        content: &str,
    ) -> Result<(), Refusal> {
        let session = ddokit_store::Session {
            name: self.name(),
            expires_at: now() + self.seconds() * 1000,
            content: content.into(),
        };
        if !app.session_shares.take(caller, session.bytes()) {
            let reason = "your address has opened too many sessions; try again later";
            return Err(Refusal::new(StatusCode::TOO_MANY_REQUESTS, reason));
        }
        if app.store.save_session(session, now(), MAX_BYTES).await? {
            return Ok(());
        }
        let reason = "this repository has too many open sessions; try again later";
        Err(Refusal::new(StatusCode::SERVICE_UNAVAILABLE, reason))
    }

    /// Its content as `parse` reads it, unless it is unknown or has expired.
    pub(super) async fn read<T>(
        self,
        app: &Shared,
        parse: impl FnOnce(&str) -> Option<T>,
    ) -> Result<Option<T>, Error> {
        let Some(content) = app.store.session(self.name(), now()).await? else {
            return Ok(None);
        };
        let parsed = str::from_utf8(&content).ok().and_then(parse);
        let damaged = || Error::damaged("sessions", "content", "what was saved");
        parsed.ok_or_else(damaged).map(Some)
    }
}

fn now() -> i64 {
    Timestamp::now().as_millisecond()
}
