//! The last nonce that each address signed with, so that a request cannot be replayed.

use std::{fmt, str::FromStr};

use alloy_primitives::Address;

use crate::{
    Error, NONCE_BYTES, Store,
    db::{Cell, Durability, from_cell, sql},
};

const WHOLE_DIGITS: usize = 78;
const FRACTION_DIGITS: usize = 18;

/// A decimal number as a client spelled it. Clients send counters, and times in seconds, with a
/// fraction, or in nanoseconds.
#[derive(Clone, Debug)]
pub struct Nonce(String);

/// The text is not a nonce.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a nonce is a decimal number above 0, of at most 78 digits and 18 decimals")]
pub struct InvalidNonce;

impl Nonce {
    /// Whether it is what [`Store::nonce`] gives for an account that has never signed.
    pub fn is_unused(&self) -> bool {
        self.0 == "0"
    }

    /// Whether it may follow `last`.
    pub fn is_above(&self, last: &Self) -> bool {
        self.rank() > last.rank()
    }

    fn rank(&self) -> Vec<u8> {
        let (whole, fraction) = self.0.split_once('.').unwrap_or((&self.0, ""));
        format!("{whole:0>WHOLE_DIGITS$}{fraction:0<FRACTION_DIGITS$}").into_bytes()
    }
}

impl FromStr for Nonce {
    type Err = InvalidNonce;

    fn from_str(text: &str) -> Result<Self, InvalidNonce> {
        let (whole, fraction) = text.split_once('.').unwrap_or((text, "0"));
        let fits = |digits: &str, max| {
            (1..=max).contains(&digits.len()) && digits.bytes().all(|b| b.is_ascii_digit())
        };
        let valid = fits(whole, WHOLE_DIGITS)
            && fits(fraction, FRACTION_DIGITS)
            && text.contains(|c| ('1'..='9').contains(&c));
        if valid {
            Ok(Self(text.to_owned()))
        } else {
            Err(InvalidNonce)
        }
    }
}

from_cell! {
    Nonce, "a decimal number above 0": Cell::Text(text) => text.parse().ok();
}

impl fmt::Display for Nonce {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

#[doc(hidden)]
impl Store {
    /// The next page of nonces after that address's. An empty page is the end.
    pub async fn nonces_after(
        &self,
        after: Option<Address>,
    ) -> Result<Vec<(Address, Nonce)>, Error> {
        let after = after.map(|address| address.to_vec()).unwrap_or_default();
        let select =
            "SELECT address, nonce FROM nonces WHERE address > $1 ORDER BY address LIMIT 1024";
        let rows = self.db.query("nonces", sql!(select, after)).await?;
        rows.map(|row| Ok((row.get("address")?, row.get("nonce")?)))
    }

    /// The last nonce that `address` used, or 0.
    pub async fn nonce(&self, address: Address) -> Result<Nonce, Error> {
        let select = sql!("SELECT nonce FROM nonces WHERE address = $1", address);
        let nonce = self.db.lookup("nonces", select).await?.optional("nonce")?;
        Ok(nonce.unwrap_or_else(|| Nonce("0".to_owned())))
    }

    /// Records `nonce`, durably, if it is above the last one. Of two requests with the same nonce,
    /// one gets `false`.
    pub async fn use_nonce(&self, address: Address, nonce: &Nonce) -> Result<bool, Error> {
        let upsert = sql!(
            "INSERT INTO nonces (address, nonce, rank) VALUES ($1, $2, $3)
             ON CONFLICT (address) DO UPDATE SET nonce = excluded.nonce, rank = excluded.rank
             WHERE excluded.rank > nonces.rank",
            address,
            nonce.0.as_str(),
            nonce.rank(),
        );
        let count = sql!(
            "UPDATE anonymous_usage SET bytes = bytes + $2
             WHERE NOT EXISTS (SELECT 1 FROM nonces WHERE address = $1)",
            address,
            NONCE_BYTES
        );
        self.db
            .write(Durability::Durable, vec![count, upsert.guard()])
            .await
    }
}
