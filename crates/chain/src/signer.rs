//! Signing for an account, with its key or through an alloy signer.

use std::{fmt, sync::Arc};

use alloy_consensus::{SignableTransaction, TxEip1559, TxLegacy};
use alloy_network::TxSigner;
use alloy_primitives::{Address, B256, Bytes, Signature, U256, eip191_hash_message};
use alloy_signer::Signer;
use ddokit_fetch::printable;
use ethers_core::types::{self as ethers, transaction::eip2718::TypedTransaction};

use crate::{
    Error, Wallet,
    bindings::{address, uint},
};

/// Signs transactions and messages for one account, and does not give access to its key.
///
/// Any alloy signer converts into one: a Ledger, a Trezor, a KMS or a `PrivateKeySigner`. So does a
/// [`Wallet`]. Each signature is checked to be the account's before it is used.
#[derive(Clone)]
pub struct AnySigner(Kind);

#[derive(Clone)]
enum Kind {
    Wallet(Arc<Wallet>),
    Alloy {
        messages: Arc<dyn Signer + Send + Sync>,
        /// Signs whole transactions, as a hardware wallet requires. If it is `None`, `messages`
        /// signs the transaction's hash.
        transactions: Option<Arc<dyn TxSigner<Signature> + Send + Sync>>,
    },
}

/// What a [`Sender`](crate::Sender) signs with: a [`Wallet`] or an [`AnySigner`].
pub trait Key: Clone + Send + Sync {
    /// A signer for the same account.
    fn signer(&self) -> AnySigner;
}

impl Key for Wallet {
    fn signer(&self) -> AnySigner {
        self.clone().into()
    }
}

impl Key for AnySigner {
    fn signer(&self) -> AnySigner {
        self.clone()
    }
}

impl From<Wallet> for AnySigner {
    fn from(wallet: Wallet) -> Self {
        Self(Kind::Wallet(Arc::new(wallet)))
    }
}

impl<S: Signer + TxSigner<Signature> + Send + Sync + 'static> From<S> for AnySigner {
    fn from(signer: S) -> Self {
        let signer = Arc::new(signer);
        Self(Kind::Alloy {
            messages: signer.clone(),
            transactions: Some(signer),
        })
    }
}

impl AnySigner {
    /// Takes a signer that implements only alloy's `Signer`. It signs each transaction as a hash.
    pub fn from_hash_signer(signer: impl Signer + Send + Sync + 'static) -> Self {
        Self(Kind::Alloy {
            messages: Arc::new(signer),
            transactions: None,
        })
    }

    /// The account.
    pub fn address(&self) -> Address {
        match &self.0 {
            Kind::Wallet(wallet) => wallet.address(),
            Kind::Alloy { messages, .. } => messages.address(),
        }
    }

    /// The key itself, if this process has it.
    #[doc(hidden)]
    pub fn wallet(&self) -> Option<&Wallet> {
        match &self.0 {
            Kind::Wallet(wallet) => Some(wallet),
            Kind::Alloy { .. } => None,
        }
    }

    /// The EIP-191 signature of `message`: r, s, and a v of 27 or 28.
    pub async fn sign_message(&self, message: &[u8]) -> Result<[u8; 65], Error> {
        match &self.0 {
            Kind::Wallet(wallet) => Ok(wallet.sign_message(message)),
            Kind::Alloy { messages, .. } => {
                let signature = messages.sign_message(message).await;
                Ok(self
                    .checked(signature, eip191_hash_message(message))?
                    .as_bytes())
            }
        }
    }

    /// The signed transaction, as a node takes it.
    pub(crate) async fn sign_transaction(&self, tx: &TypedTransaction) -> Result<Bytes, Error> {
        let hash = B256::new(tx.sighash().0);
        let signature = match &self.0 {
            Kind::Wallet(wallet) => return Ok(wallet.sign_transaction(tx)),
            Kind::Alloy {
                transactions: Some(signer),
                ..
            } => signer.sign_transaction(&mut *to_alloy(tx)).await,
            Kind::Alloy { messages, .. } => messages.sign_hash(&hash).await,
        };
        let signature = self.checked(signature, hash)?;
        // ethers takes EIP-155's v for every type of transaction.
        let v = u64::from(signature.v()) + 35 + 2 * tx.chain_id().unwrap_or_default().as_u64();
        let signature = ethers::Signature {
            r: uint(signature.r()),
            s: uint(signature.s()),
            v,
        };
        Ok(tx.rlp_signed(&signature).to_vec().into())
    }

    /// Checks that a signature is this account's. With another key's, the transaction would be sent
    /// from that key's account.
    fn checked(
        &self,
        outcome: alloy_signer::Result<Signature>,
        hash: B256,
    ) -> Result<Signature, Error> {
        let signature = outcome.map_err(|error| Error::Signer(printable(&error.to_string())))?;
        // Nodes refuse the high s that a KMS may give.
        let signature = signature.normalized_s();
        if signature.recover_address_from_prehash(&hash).ok() != Some(self.address()) {
            return Err(Error::Signer(format!(
                "its signature is not that of {}",
                self.address()
            )));
        }
        Ok(signature)
    }
}

/// Shows the address only.
impl fmt::Debug for AnySigner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("AnySigner").field(&self.address()).finish()
    }
}

fn to_alloy(tx: &TypedTransaction) -> Box<dyn SignableTransaction<Signature>> {
    let chain_id = tx.chain_id().unwrap_or_default().as_u64();
    let nonce = tx.nonce().map_or(0, ethers::U256::as_u64);
    let gas_limit = tx.gas().map_or(0, ethers::U256::as_u64);
    let max_fee = tx.gas_price().unwrap_or_default().as_u128();
    let to = tx.to_addr().copied().map(address).into();
    let input = tx
        .data()
        .map(|data| data.to_vec())
        .unwrap_or_default()
        .into();
    match tx {
        TypedTransaction::Eip1559(tx) => Box::new(TxEip1559 {
            chain_id,
            nonce,
            gas_limit,
            max_fee_per_gas: max_fee,
            max_priority_fee_per_gas: tx.max_priority_fee_per_gas.unwrap_or_default().as_u128(),
            to,
            input,
            ..TxEip1559::default()
        }),
        _ => Box::new(TxLegacy {
            chain_id: Some(chain_id),
            nonce,
            gas_price: max_fee,
            gas_limit,
            to,
            value: U256::ZERO,
            input,
        }),
    }
}
