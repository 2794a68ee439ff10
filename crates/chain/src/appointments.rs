//! Who gave whom a role on an NFT, or a right on one of its datatokens. The contracts keep no such
//! list, so it is read from their logs.

use std::collections::{BTreeMap, BTreeSet};

use alloy_primitives::{Address, B256};
use alloy_sol_types::SolEvent;

use crate::{
    Call, Chain, DatatokenContract, Error, Factory, Filter, Flavor, Log, NftContract, Role,
    bindings::{address, h160, ocean, token as abi},
    events::{
        AddedManager, AddedMinter, AddedPaymentManager, AddedToCreateERC20List,
        AddedToMetadataList, NewPaymentCollector, Transfer, decode,
    },
};

/// What an account may be appointed to. The addresses are datatokens.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Right {
    /// A role on the NFT.
    Role(Role),
    /// It may mint.
    Minter(Address),
    /// It receives the payments.
    Collector(Address),
    /// It may choose the collector. Only Ocean's datatokens have this.
    PaymentManager(Address),
}

/// The last time that an account was given a right. It may have lost the right since.
#[derive(Clone, Copy, Debug)]
pub struct Appointment {
    /// Who got it.
    pub account: Address,
    /// What it got.
    pub right: Right,
    /// The caller that the contract logged.
    signer: Address,
    tx: B256,
}

impl Appointment {
    /// The account that made it.
    pub async fn author(&self, factory: &Factory, nft: Address) -> Result<Address, Error> {
        // A new datatoken logs its first minter and collector as the factory's choice.
        if ![factory.address(), nft].contains(&self.signer) {
            return Ok(self.signer);
        }
        let receipt = factory.chain().receipt(self.tx).await?;
        Ok(receipt
            .and_then(|receipt| receipt.from)
            .unwrap_or(self.signer))
    }

    fn of(log: &Log) -> Option<Self> {
        let role = Right::Role;
        let (right, account, signer) = if let Some(event) = decode::<AddedManager>(log) {
            (role(Role::Manager), event.user, event.signer)
        } else if let Some(event) = decode::<AddedToMetadataList>(log) {
            (role(Role::Metadata), event.user, event.signer)
        } else if let Some(event) = decode::<AddedToCreateERC20List>(log) {
            (role(Role::Datatoken), event.user, event.signer)
        } else if let Some(event) = decode::<AddedMinter>(log) {
            (Right::Minter(log.address), event.user, event.signer)
        } else if let Some(event) = decode::<AddedPaymentManager>(log) {
            (Right::PaymentManager(log.address), event.user, event.signer)
        } else {
            let event = decode::<NewPaymentCollector>(log)?;
            (Right::Collector(log.address), event.user, event.signer)
        };
        Some(Self {
            account,
            right,
            signer,
            tx: log.transaction_hash,
        })
    }
}

impl NftContract {
    /// Everyone who was given a role since the NFT last changed hands. Finding them takes a scan
    /// back to that transfer.
    pub async fn appointees(self, factory: &Factory) -> Result<BTreeSet<Address>, Error> {
        let appointments = self.appointments(factory, &[]).await?;
        Ok(appointments.iter().map(|each| each.account).collect())
    }

    /// The appointments on the NFT and on those datatokens since the NFT last changed hands.
    #[doc(hidden)]
    pub async fn appointments(
        self,
        factory: &Factory,
        datatokens: &[Address],
    ) -> Result<Vec<Appointment>, Error> {
        let chain = factory.chain();
        let head = chain.head().await?.number;
        let (mut logs, transferred) = self.role_logs(factory, head).await?;
        if !datatokens.is_empty() {
            // A scan of its own, because a datatoken's transfers have the same topic as the NFT's.
            let topics = vec![
                AddedMinter::SIGNATURE_HASH,
                AddedPaymentManager::SIGNATURE_HASH,
                NewPaymentCollector::SIGNATURE_HASH,
            ];
            let filter = Filter {
                addresses: datatokens.to_vec(),
                topics: vec![topics],
            };
            let mut scan = chain.scan_history(filter, transferred..=head).await?;
            while let Some(batch) = scan.next().await? {
                logs.extend(batch.logs);
            }
        }
        logs.sort_by_key(|log| (log.block_number, log.log_index));
        let newest: BTreeMap<_, _> = logs
            .iter()
            .filter_map(Appointment::of)
            .map(|each| ((each.account, each.right), each))
            .collect();
        Ok(newest.into_values().collect())
    }

    /// The NFT's logs of roles back to its last transfer, and the block of that transfer.
    async fn role_logs(self, factory: &Factory, head: u64) -> Result<(Vec<Log>, u64), Error> {
        let topics = vec![
            AddedManager::SIGNATURE_HASH,
            AddedToMetadataList::SIGNATURE_HASH,
            AddedToCreateERC20List::SIGNATURE_HASH,
            Transfer::SIGNATURE_HASH,
        ];
        let filter = Filter {
            addresses: vec![self.0],
            topics: vec![topics],
        };
        let blocks = factory.start_block()..=head;
        let mut scan = factory.chain().scan_history(filter, blocks).await?;
        let mut logs = Vec::new();
        while let Some(batch) = scan.next().await? {
            let transfer = batch
                .logs
                .iter()
                .rfind(|log| decode::<Transfer>(log).is_some());
            let transferred = transfer.map(|log| log.block_number);
            logs.extend(batch.logs);
            if let Some(block) = transferred {
                return Ok((logs, block));
            }
        }
        scan.forget();
        Err(Error::IncompleteHistory(self.0))
    }
}

#[doc(hidden)]
impl DatatokenContract {
    /// The rights that `account` holds on this datatoken now.
    pub async fn rights(self, factory: &Factory, account: Address) -> Result<Vec<Right>, Error> {
        let chain = factory.chain();
        let call = abi::GetPermissionsCall {
            account: h160(account),
        };
        let abi::GetPermissionsReturn { held } = chain.call(self.0, call).await?;
        // Our datatoken only repeats the NFT's datatoken role there.
        let is_manager = held.payment_manager && factory.flavor().await? == Flavor::Ocean;
        let rights = [
            (held.minter, Right::Minter(self.0)),
            (
                self.collector(chain).await? == account,
                Right::Collector(self.0),
            ),
            (is_manager, Right::PaymentManager(self.0)),
        ];
        Ok(rights
            .into_iter()
            .filter_map(|(is_held, right)| is_held.then_some(right))
            .collect())
    }

    /// Who receives the payments.
    pub async fn collector(self, chain: &Chain) -> Result<Address, Error> {
        let collector = chain.call(self.0, abi::GetPaymentCollectorCall).await?;
        Ok(address(collector))
    }
}

impl Right {
    /// The call that takes it from `account`. Payments then go to the NFT's owner.
    pub fn removal(self, nft: NftContract, account: Address) -> Call {
        match self {
            Self::Role(role) => nft.revoke(role, account),
            Self::Minter(token) => DatatokenContract(token).remove_minter(account),
            Self::Collector(token) => {
                let collector = h160(Address::ZERO);
                Call::of(token, abi::SetPaymentCollectorCall { collector })
            }
            Self::PaymentManager(token) => {
                let account = h160(account);
                Call::of(token, ocean::RemovePaymentManagerCall { account })
            }
        }
    }
}

impl std::fmt::Display for Right {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Role(role) => write!(f, "a holder of the {role} role"),
            Self::Minter(token) => write!(f, "a minter of {token}"),
            Self::Collector(token) => write!(f, "the payment collector of {token}"),
            Self::PaymentManager(token) => write!(f, "a payment manager of {token}"),
        }
    }
}
