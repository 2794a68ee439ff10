//! Finding out, before anything is paid, whether a transaction will succeed and how much gas it
//! takes.

use alloy_primitives::{Bytes, U64, bytes};
use serde_json::{Value, json};

use super::{AllowedCaller, Call, Sender};
use crate::{AnySigner, Block, Error, rpc::Fault};

const ESTIMATE: &str = "eth_estimateGas";
// EIP-7825.
const MAX_TRANSACTION_GAS: u64 = 1 << 24;

/// Creation code that returns nothing, with PUSH0, which Shanghai added.
const RETURN_BY_PUSH0: Bytes = bytes!("5f5ff3");
/// Creation code that returns nothing, on any EVM.
const RETURN_BY_PUSH1: Bytes = bytes!("60006000f3");
/// Creation code that returns its caller, as one word.
const RETURN_CALLER: Bytes = bytes!("3360005260206000f3");

impl Sender<AnySigner> {
    /// Fails if the contract would refuse the call. A gas estimate cannot show that, because
    /// Sapphire's succeeds even for a call that reverts.
    pub(super) async fn simulate(&self, call: &Call) -> Result<(), Error> {
        // A simulation as the zero address proves nothing. Most calls refuse that address, and a
        // transfer accepts it because it also stands for "nobody is approved".
        if !matches!(
            call.allowed_caller,
            AllowedCaller::Anyone | AllowedCaller::Unspecified
        ) && self.node_hides_sender().await
        {
            call.allowed_caller
                .check(&self.chain, self.address())
                .await?;
            if let AllowedCaller::Transferor(_) = call.allowed_caller
                && let Err(Error::Reverted(reason)) = self
                    .dry_run(call)
                    .await
                    .map_err(|fault| fault.into_error("eth_call"))
                && !reason.contains("owner")
            {
                return Err(Error::Reverted(reason));
            }
            return Ok(());
        }
        let Err(fault) = self.dry_run(call).await else {
            return Ok(());
        };
        match &fault {
            Fault::Node(error) if error.is_out_of_gas() => {
                Err(Error::GasCap(error.message.clone()))
            }
            Fault::Node(error) if error.lacks_funds() => {
                Err(Error::InsufficientFunds(self.address()))
            }
            _ if fault.is_revert()
                && matches!(call.allowed_caller, AllowedCaller::Unspecified)
                && self.node_hides_sender().await =>
            {
                Ok(())
            }
            // Not every node simulates a creation, and the estimate is yet to come.
            Fault::Node(_) if call.to.is_none() && !fault.is_revert() => Ok(()),
            _ => Err(fault.into_error("eth_call")),
        }
    }

    /// The node's estimate of the gas.
    pub(super) async fn estimate(&self, call: &Call) -> Result<u64, Error> {
        let mut request = self.request(call);
        let fault = match self.chain.request_at_head::<U64>(ESTIMATE, &request).await {
            Ok(gas) => return Ok(gas.to()),
            Err(fault) => fault,
        };
        Err(match &fault {
            Fault::Node(error) if error.lacks_funds() => Error::InsufficientFunds(self.address()),
            Fault::Node(error) if error.is_out_of_gas() => {
                // Some nodes assume a price, and allow only the gas that the account can pay for.
                request["gasPrice"] = json!(U64::ZERO);
                match self
                    .chain
                    .rpc
                    .attempt::<U64>(ESTIMATE, &json!([request]))
                    .await
                {
                    Ok(_) => Error::InsufficientFunds(self.address()),
                    Err(_) => Error::GasCap(error.message.clone()),
                }
            }
            _ => fault.into_error(ESTIMATE),
        })
    }

    /// Fails if the chain's EVM is too old for ddokit's contracts.
    pub(crate) async fn check_evm(&self) -> Result<(), Error> {
        let lacks_push0 = matches!(
            self.dry_run(&Call::create(RETURN_BY_PUSH0)).await,
            Err(Fault::Node(_))
        ) && self.dry_run(&Call::create(RETURN_BY_PUSH1)).await.is_ok();
        if lacks_push0 {
            Err(Error::OldEvm(self.chain.id()))
        } else {
            Ok(())
        }
    }

    /// Whether the node simulates as the zero address whoever asks, as Sapphire does for a call
    /// that is not signed.
    async fn node_hides_sender(&self) -> bool {
        let probe = async || match self.dry_run(&Call::create(RETURN_CALLER)).await {
            Ok(caller) => Ok(caller[..] == [0; 32]),
            // A node that simulates no creation is not Sapphire.
            Err(Fault::Node(error)) if !error.is_from_gateway() && !error.is_rate_limit() => {
                Ok(false)
            }
            Err(fault) => Err(fault),
        };
        self.hides_sender
            .get_or_try_init(probe)
            .await
            .is_ok_and(|hides| *hides)
    }

    async fn dry_run(&self, call: &Call) -> Result<Bytes, Fault> {
        self.chain
            .request_at_head("eth_call", &self.request(call))
            .await
    }

    pub(super) fn request(&self, call: &Call) -> Value {
        let mut request = json!({"from": self.address(), "data": call.data});
        if let Some(to) = call.to {
            request["to"] = json!(to);
        }
        request
    }
}

/// The estimate plus a fifth, in case the state changes before it is mined. The margin is cut to
/// fit the chain's limits.
pub(super) fn gas_limit(estimate: u64, head: &Block) -> Result<u64, Error> {
    let block_limit = head
        .gas_limit
        .filter(|limit| !limit.is_zero())
        .map_or(u64::MAX, |limit| limit.saturating_to());
    if estimate > block_limit {
        return Err(Error::GasCap(format!(
            "it takes {estimate}, and a block holds {block_limit}"
        )));
    }
    Ok(estimate
        .saturating_add(estimate / 5)
        .min(MAX_TRANSACTION_GAS)
        .min(block_limit)
        .max(estimate))
}
