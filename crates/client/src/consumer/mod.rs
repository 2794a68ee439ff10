//! From a DID to the data: minting, ordering and downloading.

mod partial;
mod transfer;

use std::{
    ops::Range,
    path::{Path, PathBuf},
    sync::Arc,
};

use alloy_primitives::{Address, B256, U256};
use ddokit_chain::{
    AnySigner, Call, DatatokenContract, Factory, Key, NftContract, Purchase, Role, Sender,
};
use ddokit_ddo::{Asset, consumer_parameters};
use ddokit_did::Did;
use ddokit_fetch::Hosts;
use serde_json::{Map, Value};

use self::{partial::Partial, transfer::Transfer};
use crate::{
    Error, Resolver,
    provider::{FileRequest, Provider},
    resolver::choose_service,
};

/// An order is reused only if it has this long left, or a tenth of its timeout if that is less.
/// Otherwise it might expire before the download starts.
const REUSE_MARGIN_SECONDS: u64 = 10;
/// How often to look for an order while another process keeps sending from the account.
const MAX_ORDER_ATTEMPTS: u32 = 3;

/// Orders and downloads as one account, on ddokit's contracts or on Ocean's.
///
/// No token is spent before the asset's state and credentials, the parameters, the balance and the
/// provider all allow it.
#[derive(Debug)]
pub struct Consumer {
    factory: Factory,
    sender: Sender<AnySigner>,
    resolver: Resolver,
    pays_fees: bool,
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
}

/// How far a file's download has got.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress {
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
            pays_fees: false,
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
    /// order is refused.
    pub fn pay_fees(self, pays_fees: bool) -> Self {
        Self { pays_fees, ..self }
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
        let file = request.file.unwrap_or(0);
        self.find_or_place_order(&self.plan(did, request).await?, request, file..file + 1)
            .await
    }

    /// Downloads the service's files, ordering first if need be, and returns the order and where
    /// the files are.
    ///
    /// One file goes to `output`. Several go into the directory `output`, as `file0`, `file1` and
    /// so on, and so does one if that directory exists. A file is `NAME.part` until it is whole,
    /// and a later call resumes from there.
    pub async fn download(
        &self,
        did: &Did,
        request: &Request,
        output: &Path,
        progress: &(dyn Fn(Progress) + Sync),
    ) -> Result<(Order, Vec<PathBuf>), Error> {
        let plan = self.plan(did, request).await?;
        if plan.is_compute {
            return Err(Error::Input(format!(
                "service {:?} is for computing on, and cannot be downloaded",
                plan.service
            )));
        }
        let file_request = plan.file_request(request);
        let files = plan
            .provider
            .file_count(file_request.did, file_request.service)
            .await?;
        let indexes = match request.file {
            Some(index) if index >= files => {
                return Err(Error::Input(format!(
                    "there is no file {index}: they are counted from 0, and the service has \
                     {files}"
                )));
            }
            Some(index) => index..index + 1,
            None => 0..files,
        };
        let in_directory = indexes.len() > 1 || output.is_dir();
        let paths: Vec<_> = indexes
            .clone()
            .map(|index| {
                if in_directory {
                    output.join(format!("file{index}"))
                } else {
                    output.to_owned()
                }
            })
            .collect();
        if in_directory {
            std::fs::create_dir_all(output)
                .map_err(|error| partial::write_error(output, &error))?;
        }
        // Opened first, so that no token is spent on a file that cannot be written.
        let partials: Vec<_> = paths
            .iter()
            .map(|path| Partial::open(path))
            .collect::<Result<_, _>>()?;

        let order = self
            .find_or_place_order(&plan, request, indexes.clone())
            .await?;
        for (index, partial) in indexes.zip(partials) {
            let signer = &self.sender.signer();
            let transfer = Transfer {
                provider: &plan.provider,
                signer,
                file_request: &file_request,
                index,
                order: order.tx,
                progress,
            };
            transfer.run(partial).await?;
        }
        Ok((order, paths))
    }

    async fn plan(&self, did: &Did, request: &Request) -> Result<Plan, Error> {
        let asset = self.resolver.asset(did).await?;
        let (position, service) = choose_service(&asset, request.service.as_deref(), "access")?;
        let purchase = Purchase::of(&asset, (position, service), self.sender.address())?;
        consumer_parameters(
            &service.consumer_parameters().unwrap_or_default(),
            &request.parameters,
        )
        .map_err(|problems| Error::Input(problems.to_string()))?;
        let provider = self.resolver.providers().of_service(service)?;
        provider.await_indexing(&asset).await?;
        let id = service.id().unwrap_or_default().to_owned();
        let is_compute = service.is_compute();
        Ok(Plan {
            asset,
            service: id,
            is_compute,
            purchase,
            provider,
        })
    }

    async fn find_or_place_order(
        &self,
        plan: &Plan,
        request: &Request,
        files: Range<usize>,
    ) -> Result<Order, Error> {
        let purchase = &plan.purchase;
        let chain = self.factory.chain();
        let order = |tx, reused| Order {
            tx,
            service: plan.service.clone(),
            datatoken: purchase.datatoken,
            reused,
        };
        if let Some(tx) = request.order {
            return match purchase.check(chain, tx).await? {
                Ok(()) => Ok(order(tx, true)),
                Err(problem) => Err(Error::Refused(problem.to_string())),
            };
        }
        // A run that was killed may have left an order pending, and not every node shows its pool.
        // So if another transaction of this account turns up, look for an order again.
        let mut attempts = 0;
        loop {
            attempts += 1;
            let mined_count = self.sender.mined_count().await?;
            let margin = REUSE_MARGIN_SECONDS.min(purchase.timeout / 10);
            if let Some(tx) = purchase
                .find(&self.factory, plan.asset.nft.created, margin)
                .await?
            {
                return Ok(order(tx, true));
            }
            let call = self.prepare_order(plan, request, files.clone()).await?;
            let receipt = if attempts < MAX_ORDER_ATTEMPTS {
                self.sender
                    .send_unless_overtaken(&call, mined_count)
                    .await?
            } else {
                Some(self.sender.send(&call).await?)
            };
            if let Some(receipt) = receipt {
                return Ok(order(receipt.transaction_hash, false));
            }
        }
    }

    /// Checks all that a new order needs, approves its fees, and gives its call.
    async fn prepare_order(
        &self,
        plan: &Plan,
        request: &Request,
        files: Range<usize>,
    ) -> Result<Call, Error> {
        let purchase = &plan.purchase;
        let chain = self.factory.chain();
        let token = DatatokenContract(purchase.datatoken);
        if token.balance(chain, purchase.consumer).await? < DatatokenContract::ORDER_PRICE {
            return Err(Error::NoDatatoken {
                account: purchase.consumer,
                datatoken: token.0,
            });
        }
        // The provider tries each file here, so that no token is spent if one is dead.
        let file_request = plan.file_request(request);
        let mut quote = plan
            .provider
            .initialize(&file_request, purchase.consumer, Some(files.start))
            .await?;
        for file in files.skip(1) {
            quote = plan
                .provider
                .initialize(&file_request, purchase.consumer, Some(file))
                .await?;
        }
        let fees = token.fees(chain, &quote).await?;
        for fee in &fees {
            if !self.pays_fees
                || DatatokenContract(fee.token)
                    .balance(chain, purchase.consumer)
                    .await?
                    < fee.amount
            {
                let advice = if self.pays_fees {
                    "which this account does not have"
                } else {
                    "add --pay-fees to pay it"
                };
                return Err(Error::Input(format!(
                    "the order also costs {} units of token {}; {advice}",
                    fee.amount, fee.token
                )));
            }
        }
        for fee in fees {
            self.sender.send(&token.approve(fee)).await?;
        }
        Ok(token.start_order(purchase, &quote))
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
