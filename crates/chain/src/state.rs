//! Reading the newest state. Nothing here needs an older one, which most nodes do not keep.

use alloy_primitives::{Address, B256, Bytes, U64};
use ethers_core::abi::{AbiDecode, AbiEncode};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::{
    Chain, Error,
    bindings::{h160, token, wallet},
    rpc::Fault,
};

impl Chain {
    /// Whether the ERC-1271 wallet at `account` accepts `signature` for `hash`. False where there
    /// is no such wallet.
    pub async fn wallet_accepts(
        &self,
        account: Address,
        hash: B256,
        signature: &[u8],
    ) -> Result<bool, Error> {
        const MAGIC: [u8; 4] = [0x16, 0x26, 0xba, 0x7e];
        let call = wallet::IsValidSignatureCall {
            hash: hash.0,
            signature: signature.to_vec().into(),
        };
        // Compare the whole word. The identity precompile echoes the selector, which equals the
        // magic value.
        let reply: Option<[u8; 32]> = self.try_call(account, call).await?;
        Ok(reply.is_some_and(|word| word == B256::right_padding_from(&MAGIC)))
    }

    /// Whether an account holds a token of an access list. `None` if the list does not say.
    #[doc(hidden)]
    pub async fn is_on_access_list(
        &self,
        list: Address,
        account: Address,
    ) -> Result<Option<bool>, Error> {
        let call = token::BalanceOfCall {
            account: h160(account),
        };
        let reply = self.call_stranger(list, call).await?;
        Ok(reply.map(|token::BalanceOfReturn(balance)| !balance.is_zero()))
    }

    /// Whether a contract is at this address.
    #[doc(hidden)]
    pub async fn has_code(&self, address: Address) -> Result<bool, Error> {
        Ok(!self.code_of(address).await?.is_empty())
    }

    pub(crate) async fn code_of(&self, address: Address) -> Result<Bytes, Error> {
        self.read("eth_getCode", json!(address)).await
    }

    /// An account's nonce: how many transactions it has had mined. A contract's grows with each
    /// contract that it creates.
    pub(crate) async fn nonce_of(&self, account: Address) -> Result<u64, Error> {
        Ok(self
            .read::<U64>("eth_getTransactionCount", json!(account))
            .await?
            .to())
    }

    /// Calls a contract. `None` if it reverts or answers something else.
    pub(crate) async fn try_call<R: AbiDecode>(
        &self,
        to: Address,
        call: impl AbiEncode,
    ) -> Result<Option<R>, Error> {
        match self
            .read::<Bytes>(
                "eth_call",
                json!({"to": to, "data": Bytes::from(call.encode())}),
            )
            .await
        {
            Ok(data) => Ok(R::decode(data).ok()),
            Err(Error::Reverted(_)) => Ok(None),
            Err(error) => Err(error),
        }
    }

    /// Calls a stranger's contract, with too little gas to take long or to answer at length. `None`
    /// if it fails in any way that the node reports.
    pub(crate) async fn call_stranger<R: AbiDecode>(
        &self,
        to: Address,
        call: impl AbiEncode,
    ) -> Result<Option<R>, Error> {
        let data = Bytes::from(call.encode());
        let call = json!({"to": to, "data": data, "gas": U64::from(200_000)});
        match self.read::<Bytes>("eth_call", call).await {
            Ok(data) => Ok(R::decode(data).ok()),
            Err(error @ (Error::Transport(_) | Error::RateLimited(_))) => Err(error),
            Err(_) => Ok(None),
        }
    }

    /// Calls a contract that is known to have that function.
    pub(crate) async fn call<R: AbiDecode>(
        &self,
        to: Address,
        call: impl AbiEncode,
    ) -> Result<R, Error> {
        let unanswered = || Error::Rpc {
            method: "eth_call",
            message: format!("{to} does not answer as it should; the node may be behind"),
        };
        self.try_call(to, call).await?.ok_or_else(unanswered)
    }

    /// As [`call`](Self::call), for an answer that never changes. A node that lags gives it too, so
    /// this does not first ask for the head.
    pub(crate) async fn call_constant<R: AbiDecode>(
        &self,
        to: Address,
        call: impl AbiEncode + Clone,
    ) -> Result<R, Error> {
        let subject = json!({"to": to, "data": Bytes::from(call.clone().encode())});
        let params = json!([subject, "latest"]);
        let data: Bytes = self.rpc.request("eth_call", params).await?;
        match R::decode(data) {
            Ok(answer) => Ok(answer),
            // The node may not have the contract yet.
            Err(_) => self.call(to, call).await,
        }
    }

    async fn read<T: DeserializeOwned>(
        &self,
        method: &'static str,
        subject: Value,
    ) -> Result<T, Error> {
        self.request_at_head(method, &subject)
            .await
            .map_err(|fault| fault.into_error(method))
    }

    /// Asks a method whose parameters are a subject and a block.
    ///
    /// Just after a transaction of ours, the head is named by its number. A node that lags then
    /// returns an error, whereas for `latest` it would answer with the state before the
    /// transaction.
    pub(crate) async fn request_at_head<T: DeserializeOwned>(
        &self,
        method: &str,
        subject: &Value,
    ) -> Result<T, Fault> {
        if let Some(own) = self.own_block.recent()
            && let Ok(head) = self.head().await
        {
            loop {
                match self
                    .rpc
                    .attempt(method, &json!([subject, U64::from(head.number)]))
                    .await
                {
                    Err(Fault::Node(error)) if error.is_behind() && own.pause_for_lag().await => {}
                    // The node may have moved on, and dropped that state.
                    Err(fault) if !fault.is_revert() => break,
                    outcome => return outcome,
                }
            }
        }
        // Not every node takes a block for an estimate.
        let params = if method == "eth_estimateGas" {
            json!([subject])
        } else {
            json!([subject, "latest"])
        };
        self.rpc.request_with_retries(method, &params).await
    }
}
