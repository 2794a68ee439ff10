//! From a DID to the data: minting, ordering and downloading.

mod buying;
mod download;
mod order;
mod partial;
mod record;
mod spending;
mod transfer;
mod verify;

use std::sync::Arc;

use alloy_primitives::{Address, B256, U256};
use ddokit_chain::{
    AnySigner, DatatokenContract, Factory, Fee, Key, NftContract, Purchase, Role, Sender,
};
use ddokit_ddo::{Asset, Pin, consumer_parameters};
use ddokit_did::Did;
use ddokit_fetch::Hosts;
use serde_json::{Map, Value};

use self::spending::Spending;
pub use self::verify::SALT_HEADER;
use crate::{
    Error, Resolver,
    provider::{FileRequest, Provider},
    resolver::choose_service,
};

/// Orders and downloads as one account, on ddokit's contracts or on Ocean's.
///
/// An account that holds no datatoken takes one from a dispenser, or buys one from an exchange
/// within [`max_spend`](Self::max_spend). No token is spent before the asset's state and
/// credentials, the parameters, the balance and the provider all allow it.
#[derive(Debug)]
pub struct Consumer {
    factory: Factory,
    sender: Sender<AnySigner>,
    resolver: Resolver,
    spending: Spending,
}

/// Which of an asset's services, and how it is used.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Request {
    /// The service's id. By default the first of type `access`, or else the first.
    pub service: Option<String>,
    /// Values for its consumer parameters.
    pub parameters: Map<String, Value>,
    /// Only the file at this position. By default all of them.
    pub file: Option<usize>,
    /// An order to use, such as one that another account paid. It saves looking for one.
    pub order: Option<B256>,
}

/// A valid order.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Order {
    /// Its transaction.
    pub tx: B256,
    /// The service's id.
    pub service: String,
    /// The service's datatoken.
    pub datatoken: Address,
    /// Whether it was there already, so that nothing was spent.
    pub reused: bool,
    /// What was paid for the datatoken, if it was bought. That includes the exchange's fees.
    pub price: Option<Fee>,
    /// What was paid besides the datatoken.
    pub fees: Vec<Fee>,
}

/// How far a file's download has got.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress {
    /// The file's position. Several files may be under way at once.
    pub index: usize,
    /// The bytes that are in, those of an earlier attempt included.
    pub done: u64,
    /// The file's size, if the provider tells it.
    pub total: Option<u64>,
}

/// A request that the asset's own rules allow.
struct Plan {
    asset: Asset,
    service: String,
    is_compute: bool,
    /// The service's encrypted files.
    files: String,
    pins: Vec<Pin>,
    purchase: Purchase,
    provider: Arc<Provider>,
}

impl Consumer {
    /// Uses the assets of `factory` as `sender`'s account.
    pub fn new(factory: Factory, sender: Sender<impl Key>) -> Self {
        let resolver = Resolver::new()
            .factory(factory.clone())
            .signer(sender.signer());
        Self {
            factory,
            sender: sender.to_any(),
            resolver,
            spending: Spending::default(),
        }
    }

    /// Limits the hosts that an asset's provider and decryptor may be on. A service should use
    /// [`Hosts::Public`].
    pub fn hosts(self, hosts: Hosts) -> Self {
        Self {
            resolver: self.resolver.hosts(hosts),
            ..self
        }
    }

    /// Whether to pay the fees in other tokens that a provider or a market asks. By default such an
    /// order is refused. They may be of any size, unless [`max_spend`](Self::max_spend) is set.
    /// This is no consent to a price.
    pub fn pay_fees(mut self, pays_fees: bool) -> Self {
        self.spending.pays_any_fee = pays_fees;
        self
    }

    /// Lets an order take up to this much of a token, in its smallest unit, price and fees
    /// together. Once any token has such a limit, no fee is paid in a token that has none.
    pub fn max_spend(mut self, token: Address, amount: U256) -> Self {
        self.spending.limits.insert(token, amount);
        self
    }

    /// Mints a service's datatoken, in its smallest unit. Returns the datatoken and the
    /// transactions.
    ///
    /// A transfer of the NFT dismisses every minter, so an account that may appoint minters first
    /// appoints itself.
    pub async fn mint(
        &self,
        did: &Did,
        service: Option<&str>,
        to: Address,
        amount: U256,
    ) -> Result<(Address, Vec<B256>), Error> {
        if to.is_zero() || amount.is_zero() {
            return Err(Error::Input(
                "minting needs an amount above 0 and an address that is not zero".to_owned(),
            ));
        }
        let asset = self.resolver.asset(did).await?;
        let chain = self.factory.chain();
        let me = self.sender.address();
        let (_, service) = choose_service(&asset, service, "access")?;
        let token = DatatokenContract(asset.datatoken_of(service)?.address);
        let must_add_minter = !token.is_minter(chain, me).await?
            && NftContract(asset.nft.address)
                .roles(chain, me)
                .await?
                .contains(&Role::Datatoken);
        let mut transactions = Vec::from_iter(
            self.sender
                .send_unless(!must_add_minter, &token.add_minter(me))
                .await?,
        );
        transactions.push(
            self.sender
                .send(&token.mint(to, amount))
                .await?
                .transaction_hash,
        );
        Ok((token.0, transactions))
    }

    /// A valid order for the service: one that this account has already, or else a new one.
    pub async fn order(&self, did: &Did, request: &Request) -> Result<Order, Error> {
        let plan = self.plan(did, request).await?;
        let files = match request.file {
            Some(file) => vec![file],
            None => {
                // An order that exists needs no provider, and a new one fails later without it.
                let did = plan.file_request(request).did;
                let count = plan.provider.file_count(did, &plan.service).await;
                (0..count.unwrap_or(1).max(1)).collect()
            }
        };
        self.find_or_place_order(&plan, request, &files, None).await
    }

    async fn plan(&self, did: &Did, request: &Request) -> Result<Plan, Error> {
        let asset = self.resolver.asset(did).await?;
        let (position, service) = choose_service(&asset, request.service.as_deref(), "access")?;
        let chain = self.factory.chain();
        let purchase =
            Purchase::of(chain, &asset, (position, service), self.sender.address()).await??;
        consumer_parameters(
            &service.consumer_parameters().unwrap_or_default(),
            &request.parameters,
        )
        .map_err(|problems| Error::Input(problems.to_string()))?;
        let provider = self.resolver.providers().of_service(service)?;
        provider.await_indexing(&asset).await?;
        let id = service.id().unwrap_or_default().to_owned();
        let is_compute = service.is_compute();
        let files = service.files().unwrap_or_default().to_owned();
        let pins = service.pins();
        Ok(Plan {
            pins,
            asset,
            service: id,
            is_compute,
            files,
            purchase,
            provider,
        })
    }
}

/// The prefix of a provider's ETag for a file whose host gives only its size to identify its
/// version.
pub const SIZE_ONLY_TAG: &str = "size-";

impl Plan {
    fn file_request<'a>(&'a self, request: &'a Request) -> FileRequest<'a> {
        FileRequest {
            did: self.asset.ddo.id().unwrap_or_default(),
            service: &self.service,
            parameters: &request.parameters,
        }
    }
}

/// The same error, saying which file it is about.
fn in_file(index: usize, error: Error) -> Error {
    match error {
        Error::Provider { url, reason } => Error::Provider {
            url,
            reason: format!("file {index}: {reason}"),
        },
        Error::Refused(reason) => Error::Refused(format!("file {index}: {reason}")),
        Error::WrongFile(reason) => Error::WrongFile(format!("file {index}: {reason}")),
        other => other,
    }
}
