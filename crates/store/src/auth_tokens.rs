//! The provider's auth tokens. One counts only while it is here, so a database that is lost or moved
//! revives none that was invalidated.

use alloy_primitives::{Address, B256};

use crate::{
    Error, NONCE_BYTES, Store,
    db::{Durability, sql},
};

/// For one account. A further token takes the place of its oldest.
const MAX_TOKENS: u64 = 32;

/// What a token stands for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AuthToken {
    /// Whose it is.
    pub address: Address,
    /// When it was made, in milliseconds since 1970.
    pub created_at: i64,
    /// When it expires.
    pub valid_until: i64,
    /// For a smart wallet, the chains on which it signed.
    pub wallet_chains: Option<Vec<u64>>,
}

#[doc(hidden)]
impl Store {
    /// Keeps a token under its hash, durably.
    pub async fn save_auth_token(&self, hash: B256, token: &AuthToken) -> Result<(), Error> {
        let chains = token.wallet_chains.iter().flatten().map(u64::to_string);
        let count = sql!(
            "UPDATE anonymous_usage SET bytes = bytes + $2
             WHERE (SELECT COUNT(*) FROM auth_tokens WHERE address = $1) < $3",
            token.address,
            NONCE_BYTES,
            MAX_TOKENS
        );
        let make_room = sql!(
            "DELETE FROM auth_tokens WHERE address = $1 AND hash NOT IN
             (SELECT hash FROM auth_tokens WHERE address = $1 ORDER BY created_at DESC LIMIT $2)",
            token.address,
            MAX_TOKENS - 1
        );
        let insert = sql!(
            "INSERT INTO auth_tokens (hash, address, created_at, valid_until, chains)
             VALUES ($1, $2, $3, $4, $5)",
            hash,
            token.address,
            token.created_at,
            token.valid_until,
            chains.collect::<Vec<_>>().join(" ").as_str()
        );
        let statements = vec![count, make_room, insert];
        self.db
            .write(Durability::Durable, statements)
            .await
            .map(drop)
    }

    /// The token with this hash. It may have expired.
    pub async fn auth_token(&self, hash: B256) -> Result<Option<AuthToken>, Error> {
        let select =
            "SELECT address, created_at, valid_until, chains FROM auth_tokens WHERE hash = $1";
        let rows = self.db.lookup("auth_tokens", sql!(select, hash)).await?;
        let mut tokens = rows.map(|row| {
            let chains: String = row.get("chains")?;
            let ids = chains.split(' ').filter_map(|id| id.parse().ok());
            Ok(AuthToken {
                address: row.get("address")?,
                created_at: row.get("created_at")?,
                valid_until: row.get("valid_until")?,
                wallet_chains: (!chains.is_empty()).then(|| ids.collect()),
            })
        })?;
        Ok(tokens.pop())
    }

    /// Ends a token, durably.
    pub async fn delete_auth_token(&self, hash: B256) -> Result<(), Error> {
        let delete = sql!("DELETE FROM auth_tokens WHERE hash = $1", hash);
        self.db
            .write(Durability::Durable, vec![delete])
            .await
            .map(drop)
    }
}
