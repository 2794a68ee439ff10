//! Deploying ddokit's contracts. Each step fits a node's gas cap, and an interrupted deploy can be
//! resumed.

use alloy_primitives::{Address, B256, Bytes, keccak256};

use crate::{
    AnySigner, Call, Error, Factory, Key, Receipt, Registry, Sender,
    bindings::{address, factory as abi},
    send::{AllowedCaller, Recorder},
};

const FACTORY: &str = include_str!("../artifacts/StagedAssetFactory.hex");
const NFT_TEMPLATE: &str = include_str!("../artifacts/DataNft.hex");
const TOKEN_TEMPLATE: &str = include_str!("../artifacts/Datatoken.hex");
const OFFER_CONTRACTS: &str = include_str!("../artifacts/OfferContracts.hex");
const REGISTRY: &str = include_str!("../artifacts/DidRegistry.hex");

/// The transactions that earlier runs signed to create a contract, and a way to record new ones.
#[doc(hidden)]
#[derive(Clone, Copy)]
pub struct Attempts<'a> {
    /// Oldest first.
    pub earlier: &'a [B256],
    /// Called with each new transaction's hash before the transaction is sent.
    pub record: Recorder<'a>,
}

impl Attempts<'_> {
    const UNRECORDED: Attempts<'static> = Attempts {
        earlier: &[],
        record: &|_| Ok(()),
    };
}

impl Factory {
    /// Deploys ddokit's factory, its dispenser and exchange, and its two templates, in four
    /// transactions.
    pub async fn deploy(sender: &Sender<impl Key>) -> Result<Self, Error> {
        let factory = Self::deploy_without_templates(sender, Attempts::UNRECORDED).await?;
        factory.deploy_templates(sender).await?;
        Ok(factory)
    }

    /// The first step of [`deploy`](Self::deploy), unless one of the earlier attempts has taken it.
    #[doc(hidden)]
    pub async fn deploy_without_templates(
        sender: &Sender<impl Key>,
        attempts: Attempts<'_>,
    ) -> Result<Self, Error> {
        // It takes the most gas of all steps, so a chain that is too small refuses the first.
        let sender = sender.to_any();
        let (address, block) = sender.deploy(factory_code(), attempts).await?;
        Ok(Self::new(sender.chain(), address).with_start_block(block))
    }

    /// The remaining steps of [`deploy`](Self::deploy): deploys each part that has no code yet.
    #[doc(hidden)]
    pub async fn deploy_templates(&self, sender: &Sender<impl Key>) -> Result<(), Error> {
        let sender = sender.to_any();
        let chain = self.chain();
        let index = 1.into();
        sender.wait_for_earlier_transactions().await?;
        let abi::GetNFTTemplateReturn { template: nft } = chain
            .call(self.address(), abi::GetNFTTemplateCall { index })
            .await?;
        let abi::GetTokenTemplateReturn { template: token } = chain
            .call(self.address(), abi::GetTokenTemplateCall { index })
            .await?;
        let offers = keccak256(bytes(OFFER_CONTRACTS));
        for (contract, code) in [
            (address(nft.template_address), NFT_TEMPLATE),
            (self.address().create2(B256::ZERO, offers), OFFER_CONTRACTS),
            (address(token.template_address), TOKEN_TEMPLATE),
        ] {
            let is_deployed = chain.has_code(contract).await?;
            let call = Call::of(
                self.address(),
                abi::DeployTemplateCall {
                    creation_code: bytes(code).to_vec().into(),
                },
            );
            sender
                .send_unless(is_deployed, &call.callable_by(AllowedCaller::Anyone))
                .await?;
        }
        Ok(())
    }

    /// Identifies this release's bytecode. A deploy that another release began cannot be resumed.
    #[doc(hidden)]
    pub fn code_hash() -> B256 {
        keccak256([factory_code(), bytes(REGISTRY)].concat())
    }
}

impl Registry {
    /// Deploys ddokit's registry.
    pub async fn deploy(sender: &Sender<impl Key>) -> Result<Self, Error> {
        Self::deploy_once(sender, Attempts::UNRECORDED).await
    }

    /// As [`deploy`](Self::deploy), unless one of the earlier attempts has created the registry.
    #[doc(hidden)]
    pub async fn deploy_once(
        sender: &Sender<impl Key>,
        attempts: Attempts<'_>,
    ) -> Result<Self, Error> {
        let (address, block) = sender.to_any().deploy(bytes(REGISTRY), attempts).await?;
        Ok(Self::new(sender.chain(), address).with_start_block(block))
    }
}

impl Sender<AnySigner> {
    /// Creates a contract, unless an earlier attempt has. Returns its address and block.
    async fn deploy(&self, code: Bytes, attempts: Attempts<'_>) -> Result<(Address, u64), Error> {
        let created = |receipt: Receipt| {
            let address = receipt.contract_address.filter(|_| receipt.status == 1)?;
            Some((address, receipt.block_number))
        };
        self.wait_for_earlier_transactions().await?;
        for tx in attempts.earlier.iter().rev() {
            if let Some(contract) = self.earlier_receipt(*tx).await?.and_then(created) {
                return Ok(contract);
            }
        }
        self.check_evm().await?;
        let receipt = self
            .send_recorded(&Call::create(code), attempts.record)
            .await?;
        let message = format!(
            "the receipt of {} names no new contract",
            receipt.transaction_hash
        );
        created(receipt).ok_or(Error::Rpc {
            method: "eth_getTransactionReceipt",
            message,
        })
    }
}

/// The factory's creation code, followed by its constructor's arguments: the templates' hashes.
fn factory_code() -> Bytes {
    let nft = keccak256(bytes(NFT_TEMPLATE));
    let token = keccak256(bytes(TOKEN_TEMPLATE));
    [&bytes(FACTORY)[..], nft.as_slice(), token.as_slice()]
        .concat()
        .into()
}

fn bytes(artifact: &str) -> Bytes {
    artifact
        .trim()
        .parse()
        .expect("the embedded bytecode is hex")
}
