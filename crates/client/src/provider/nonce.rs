//! Signing a request with a nonce that the provider will take.

use alloy_primitives::Address;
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
        let mut last = 1;
        if let Some(signer) = signer {
            nonce_guard = Some(self.signing.lock().await);
            last = self.last_nonce(signer.address()).await?;
        }
        let signer = signer.cloned().unwrap_or_else(|| Wallet::random().into());
        // In this dialect a signature is valid at any provider. A hostile one could replay a huge
        // nonce elsewhere, and so lock the key out there.
        if matches!(dialect, Dialect::Node) && last > u64::MAX.into() {
            return Err(self.error("its nonce is implausibly large"));
        }
        let address = signer.address().to_string();
        let message = |nonce: &str| match dialect {
            Dialect::Node => action.current_message(&address, nonce),
            Dialect::Classic | Dialect::EarlyNode => action.classic_message(&address, nonce),
        };
        let (nonce, signature) = signing::sign(&signer, last, message).await?;
        Ok((nonce_guard, [address, nonce, signature]))
    }

    async fn last_nonce(&self, address: Address) -> Result<u128, Error> {
        let nonce = &self
            .get_json(&format!("{}?userAddress={address}", self.route("nonce")))
            .await?["nonce"];
        let text = nonce
            .as_str()
            .map(Into::into)
            .or_else(|| number_text(nonce))
            .unwrap_or("0".into());
        let whole_part = text.split('.').next();
        whole_part
            .and_then(|whole| whole.parse().ok())
            .ok_or_else(|| self.error("its nonce is not a number"))
    }
}
