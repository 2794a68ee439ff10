//! What is signed in a request to a provider. Ocean has changed it twice, and all three forms are
//! in use.

use alloy_primitives::{Address, B256, U256, eip191_hash_message, keccak256};
use ddokit_chain::{AnySigner, Chain, Error, recover_signer};
use ddokit_ddo::Content;

/// With one signature.
pub const MAX_FILES_TO_UPLOAD: usize = 1000;

/// A request that is signed. Addresses are spelled as in the request, since that is how they enter
/// the message.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Action<'a> {
    /// `encrypt`.
    Encrypt,
    /// `decrypt`.
    Decrypt {
        /// `transactionId`, or empty.
        tx: &'a str,
        /// `dataNftAddress`.
        nft: &'a str,
        /// `chainId`.
        chain_id: u64,
    },
    /// A cache's `validate`, for the document with this id.
    Validate(&'a str),
    /// `download`, from the asset with this `documentId`.
    Download(&'a str),
    /// Hosting the OEP-7 document that has this SHA-256. Only ddokit has this, so it has one form.
    Host(B256),
    /// Getting an auth token.
    CreateToken,
    /// Ending one.
    InvalidateToken,
    /// Uploading the files that have this digest. Only ddokit has this too.
    Upload(B256),
}

impl Action<'_> {
    /// Uploading these files.
    pub fn upload(files: &[Content]) -> Self {
        let lines = files
            .iter()
            .map(|file| format!("{} {}\n", file.hash, file.size));
        Self::Upload(keccak256(lines.collect::<String>()))
    }

    /// The message of ocean-node 1.0 and ocean.js 6 on.
    pub(crate) fn current_message(self, address: &str, nonce: &str) -> String {
        let command = match self {
            Self::Encrypt => "encrypt",
            Self::Decrypt { .. } => "decryptDDO",
            Self::Validate(_) => "validateDDO",
            Self::Download(_) => "download",
            Self::CreateToken => "createAuthToken",
            Self::InvalidateToken => "invalidateAuthToken",
            Self::Host(hash) => &format!("hostDDO{hash}"),
            Self::Upload(digest) => &format!("upload{digest}"),
        };
        format!("{address}{nonce}{command}")
    }

    /// The message of the Python servers and of ocean-node 0.x.
    pub(crate) fn classic_message(self, address: &str, nonce: &str) -> String {
        match self {
            Self::Encrypt => nonce.to_owned(),
            Self::Validate(did) | Self::Download(did) => format!("{did}{nonce}"),
            Self::Host(_) | Self::Upload(_) | Self::CreateToken => {
                self.current_message(address, nonce)
            }
            // ocean.js 8 still signs this.
            Self::InvalidateToken => format!("{address}{nonce}"),
            Self::Decrypt { tx, nft, chain_id } => {
                format!(
                    "{}{address}{chain_id}{nonce}",
                    if tx.is_empty() { nft } else { tx }
                )
            }
        }
    }

    /// Whether the account's own key signed this action with this nonce, in any of the forms that
    /// clients use.
    pub fn is_signed_by_key(
        self,
        signer: Address,
        address: &str,
        nonce: &str,
        signature: &[u8],
    ) -> bool {
        let is_by_signer = |payload: Vec<u8>| recover_signer(&payload, signature) == Some(signer);
        self.messages(address, nonce)
            .iter()
            .flat_map(|message| payloads(message))
            .any(is_by_signer)
    }

    /// The same for an ERC-1271 wallet, which takes a request to the node for each form.
    pub async fn is_signed_by_wallet(
        self,
        chain: &Chain,
        signer: Address,
        address: &str,
        nonce: &str,
        signature: &[u8],
    ) -> Result<bool, Error> {
        for message in &self.messages(address, nonce) {
            let digest = keccak256(message);
            for hash in [
                eip191_hash_message(digest),
                digest,
                eip191_hash_message(message),
            ] {
                if chain.wallet_accepts(signer, hash, signature).await? {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }

    fn messages(self, address: &str, nonce: &str) -> Vec<String> {
        let mut messages = vec![
            self.current_message(address, nonce),
            self.classic_message(address, nonce),
        ];
        if let Self::Decrypt { tx, nft, chain_id } = self
            && !tx.is_empty()
        {
            // ocean-node 0.2.3.
            messages.push(format!("{tx}{nft}{address}{chain_id}{nonce}"));
        }
        if let Self::Validate(_) = self {
            // ocean.js 4.1 to 5.
            messages.push(format!("{address}{nonce}"));
        }
        messages.dedup();
        messages
    }
}

/// What stands for a huge nonce in a message to ddokit's provider. Such a signature holds only
/// where the account's last nonce is `last` already, so replaying it elsewhere does no harm.
pub fn successor(nonce: &str, last: &str) -> String {
    let whole_part = last.split('.').next().unwrap_or_default();
    format!("{nonce} after {}", whole_part.trim_start_matches('0'))
}

/// The forms in which clients sign a message: its digest, that digest without leading zero bytes
/// (as ocean.js does), and the digest's hex text.
fn payloads(message: &str) -> Vec<Vec<u8>> {
    let digest = keccak256(message);
    let mut payloads = vec![
        digest.to_vec(),
        without_leading_zeros(digest.as_slice()).to_vec(),
        digest.to_string().into_bytes(),
    ];
    payloads.dedup();
    payloads
}

fn without_leading_zeros(bytes: &[u8]) -> &[u8] {
    &bytes[bytes.iter().take_while(|byte| **byte == 0).count()..]
}

/// Signs with the first nonce after `last` whose digest has no leading zero, as servers disagree
/// about those.
pub(crate) async fn sign(
    signer: &AnySigner,
    last: U256,
    message: impl Fn(&str) -> String,
) -> Result<(String, String), Error> {
    let mut nonce = last;
    loop {
        nonce = nonce.wrapping_add(U256::ONE);
        let digest = keccak256(message(&nonce.to_string()));
        if digest[0] != 0 {
            let signature = signer.sign_message(digest.as_slice()).await?;
            return Ok((
                nonce.to_string(),
                alloy_primitives::hex::encode_prefixed(signature),
            ));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn signatures_are_those_of_ocean_js_and_skip_a_disputed_digest() {
        let wallet = format!("{:064}", 1)
            .parse::<ddokit_chain::Wallet>()
            .unwrap()
            .into();
        let message = |nonce: &str| {
            Action::Encrypt.current_message("0x7E5F4552091A69125d5DfCb7b8C2659029395Bdf", nonce)
        };
        let expected = "0xe6c0a1170f576399698c9c71223e23ceb21e3ad68eac9b2d019d7e69d1bafd470074070287a8e50e8be3fdfd66678b0011f5088a06d8e6feb54623fa10e2b9b01c";
        assert_eq!(
            sign(&wallet, U256::ZERO, message).await.unwrap(),
            ("1".to_owned(), expected.to_owned())
        );
        assert_eq!(
            sign(&wallet, U256::from(730), message).await.unwrap().0,
            "732"
        );
    }
}
