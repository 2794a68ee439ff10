//! Signing a request with a nonce that the provider will take.

use alloy_primitives::{Address, U256};
use ddokit_chain::{AnySigner, Wallet};
use ddokit_did::json::number_text;
use ddokit_fetch::{Reply, Request};
use tokio::sync::MutexGuard;

use super::{
    Provider,
    about::Dialect,
    signing::{self, Action},
};
use crate::Error;

const CLOCK_SKEW_MILLISECONDS: u64 = 10 * 60 * 1000;

impl Provider {
    /// Sends a signed request. Without a signer, a random key signs it, which needs no nonce
    /// look-up and no lock.
    pub(super) async fn send_signed(
        &self,
        signer: Option<&AnySigner>,
        action: Action<'_>,
        build: impl Fn(&str, &str, &str) -> Result<Request, ddokit_fetch::Error>,
    ) -> Result<Reply, Error> {
        self.with_retries(|| async {
            let (_nonce_guard, [address, nonce, signature]) = self.sign(signer, action).await?;
            self.send(build(&address, &nonce, &signature).map_err(|error| self.error(error))?)
                .await
        })
        .await
    }

    /// The address, nonce and signature for one request, and a lock to hold until it is answered.
    pub(super) async fn sign(
        &self,
        signer: Option<&AnySigner>,
        action: Action<'_>,
    ) -> Result<(Option<MutexGuard<'_, ()>>, [String; 3]), Error> {
        let dialect = self.dialect().await?;
        let mut nonce_guard = None;
        let mut signer = signer.cloned();
        let mut last = U256::ONE;
        if let Some(signer) = &signer {
            nonce_guard = Some(self.signing.lock().await);
            last = self.last_nonce(signer.address()).await?;
        }
        // No signature names its provider. So one provider could have a huge nonce signed, replay
        // it at the others, and lock the account out of them.
        let mut is_bound = last > highest_portable_nonce();
        if let Err(error) = self.check_successor(last).await {
            if !matches!(action, Action::Decrypt { .. }) {
                return Err(error);
            }
            signer = None;
            last = U256::ONE;
            is_bound = false;
        }

        let signer = signer.unwrap_or_else(|| Wallet::random().into());
        let address = signer.address().to_string();
        let message = |nonce: &str| {
            let nonce = if is_bound {
                &signing::successor(nonce, &last.to_string())
            } else {
                nonce
            };
            match dialect {
                Dialect::Node => action.current_message(&address, nonce),
                Dialect::Classic | Dialect::EarlyNode => action.classic_message(&address, nonce),
            }
        };
        let (nonce, signature) = signing::sign(&signer, last, message).await?;
        Ok((nonce_guard, [address, nonce, signature]))
    }

    /// Fails if the account could not sign a download here, so that it pays for none.
    pub(crate) async fn check_nonce(&self, account: Address) -> Result<(), Error> {
        self.check_successor(self.last_nonce(account).await?).await
    }

    /// Fails if the nonce after `last` is not safe to sign for this provider.
    async fn check_successor(&self, last: U256) -> Result<(), Error> {
        if last <= highest_portable_nonce() || (last < U256::MAX >> 1 && self.is_ddokit().await?) {
            return Ok(());
        }
        Err(self.error(
            "its nonce for this account is implausibly large, and signing the next one could lock \
             the account out of other providers; use another key here",
        ))
    }

    /// Its whole part. A number that is too large, or has an exponent, is read as the largest.
    async fn last_nonce(&self, address: Address) -> Result<U256, Error> {
        let nonce = &self
            .get_json(&format!("{}?userAddress={address}", self.route("nonce")))
            .await?["nonce"];
        let text = nonce
            .as_str()
            .map(Into::into)
            .or_else(|| number_text(nonce))
            .unwrap_or("0".into());
        if !text.parse::<f64>().is_ok_and(|number| number >= 0.0) {
            return Err(self.error("its nonce is not a number"));
        }
        let whole_part = text
            .split('.')
            .next()
            .filter(|_| !text.contains(['e', 'E']));
        let whole_part = whole_part.and_then(|whole| U256::from_str_radix(whole, 10).ok());
        Ok(whole_part.unwrap_or(U256::MAX))
    }
}

/// Ocean's clients count, or use the time in milliseconds. A nonce up to this one, which allows for
/// a clock that is ahead, locks the latter out for 10 minutes at most.
fn highest_portable_nonce() -> U256 {
    U256::from(jiff::Timestamp::now().as_millisecond().unsigned_abs() + CLOCK_SKEW_MILLISECONDS)
}
