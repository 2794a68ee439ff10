//! A provider's routes that encrypt, decrypt and host documents.

use alloy_primitives::{Address, Bytes, hex};
use ddokit_chain::{AnySigner, Write};
use ddokit_ddo::envelope::{self, ENCRYPTION_OVERHEAD};
use ddokit_did::Did;
use ddokit_fetch::Request;
use serde_json::json;

use super::{
    Provider, about::Dialect, error_message, is_about_nonce, is_rate_limit, mentions,
    signing::Action,
};
use crate::{Error, HOSTED_PATH};

/// What a provider says to a decrypt request that it understood.
pub(crate) enum Decrypted {
    Plaintext(Vec<u8>),
    /// The provider will not decrypt it for this caller, or in this state.
    Refused(String),
    /// The bytes are not what the event says that they are.
    Rejected(String),
}

impl Provider {
    pub(crate) async fn encrypt(
        &self,
        signer: &AnySigner,
        chain_id: u64,
        plaintext: &[u8],
    ) -> Result<Bytes, Error> {
        let request = Request::post(
            &self.route("encrypt"),
            "application/octet-stream",
            plaintext.to_vec(),
        );
        let request = request
            .map_err(|error| self.error(error))?
            .query("chainId", &chain_id.to_string());
        let reply = if self.dialect().await? == Dialect::Classic {
            self.with_retries(|| self.send(request.clone())).await?
        } else {
            self.send_signed(
                Some(signer),
                Action::Encrypt,
                |address, nonce, signature| {
                    Ok(request
                        .clone()
                        .query("nonce", nonce)
                        .query("consumerAddress", address)
                        .query("signature", signature))
                },
            )
            .await?
        };
        // The reply goes on chain, so it is checked for being a ciphertext of this plaintext's
        // length.
        match hex::decode(self.success_body(reply)?.trim_ascii()) {
            Ok(bytes) if bytes.len() == plaintext.len() + ENCRYPTION_OVERHEAD => Ok(bytes.into()),
            _ => Err(self.error("its reply to encrypt is not a ciphertext")),
        }
    }

    /// Asks the provider to decrypt a write. It sends the ciphertext and not the transaction's
    /// hash, because Ocean's providers decrypt only the first write of a transaction.
    pub(crate) async fn decrypt(
        &self,
        signer: Option<&AnySigner>,
        chain_id: u64,
        nft: Address,
        write: &Write,
    ) -> Result<Decrypted, Error> {
        self.check_chain(chain_id).await?;
        let nft = nft.to_string();
        let request = |address: &str, nonce: &str, signature: &str| {
            let body = json!({
                "decrypterAddress": address,
                "chainId": chain_id,
                "dataNftAddress": nft,
                "nonce": nonce,
                "signature": signature,
                "encryptedDocument": write.data,
                "flags": write.flags.byte(),
                "documentHash": write.hash,
            });
            Request::post(
                &self.route("decrypt"),
                "application/json",
                body.to_string().into_bytes(),
            )
        };
        let reply = self
            .send_signed(
                signer,
                Action::Decrypt {
                    tx: "",
                    nft: &nft,
                    chain_id,
                },
                request,
            )
            .await?;
        Ok(match reply.status {
            403 if !is_rate_limit(&reply) => {
                Decrypted::Refused(format!("{} says: {}", self.origin, error_message(&reply)))
            }
            // Ocean's providers also answer 400 for a bad request or a bug, so the message decides.
            400 if !is_about_nonce(&reply)
                && mentions(&reply, &["failed to decrypt", "decompress", "match"]) =>
            {
                Decrypted::Rejected(format!("{} says: {}", self.origin, error_message(&reply)))
            }
            _ => Decrypted::Plaintext(self.success_body(reply)?),
        })
    }

    /// Hands over an OEP-7 document, to be served from now on.
    pub(crate) async fn host(
        &self,
        signer: &AnySigner,
        did: &Did,
        document: &[u8],
    ) -> Result<(), Error> {
        let reply = self.send_signed(
            Some(signer),
            Action::Host(envelope::hash(document)),
            |address, nonce, signature| {
                let request = Request::post(
                    &format!("{}{HOSTED_PATH}/{did}", self.base),
                    "application/json",
                    document.to_vec(),
                )?;
                Ok(request
                    .query("publisherAddress", address)
                    .query("nonce", nonce)
                    .query("signature", signature))
            },
        );
        self.success_body(reply.await?).map(drop)
    }
}
