//! Which datatoken each service gets.
//!
//! An order names only a datatoken and a position. So a service that got another's datatoken would
//! open to all who had paid for that other one.

use alloy_primitives::{Address, B256};
use ddokit_chain::{DatatokenContract, NftContract};
use ddokit_ddo::{Ddo, Draft, ServiceDraft, Succession, model::Service};

use super::Publisher;
use crate::{Error, resolver::FoundAsset};

impl Publisher {
    /// For each service of an update: the datatoken that it had or names, else a spare one, else
    /// `None`. `kept` has the datatoken that each service had in the version before.
    pub(super) async fn assign_datatokens(
        &self,
        draft: &Draft,
        found: &mut FoundAsset,
        kept: &[Option<Address>],
    ) -> Result<Vec<Option<Address>>, Error> {
        let own: Vec<_> = found
            .record
            .datatokens
            .iter()
            .map(|token| token.address)
            .collect();
        let kept: Vec<_> = kept
            .iter()
            .map(|token| token.filter(|token| own.contains(token)))
            .collect();
        let mut assigned = Vec::new();
        for (service, kept) in draft.services().zip(&kept) {
            if let Some(named) = service.datatoken().filter(|named| !own.contains(named)) {
                return Err(Error::Input(format!(
                    "{named} is not a datatoken of this asset; leave datatokenAddress out to get \
                     one"
                )));
            }
            assigned.push(service.datatoken().or(*kept));
        }
        let mut spares = own;
        spares.retain(|token| !assigned.contains(&Some(*token)));
        let wants_spare = assigned.contains(&None) && !spares.is_empty();
        if assigned == kept && !wants_spare {
            return Ok(assigned);
        }

        let versions = if found.record.has_metadata {
            found.documents(&self.opener).await?
        } else {
            Vec::new()
        };
        let earlier: Vec<_> = versions
            .iter()
            .flatten()
            .filter_map(Ddo::services)
            .flatten()
            .collect();
        for (position, service) in draft.services().enumerate() {
            if let Some(token) = assigned[position].filter(|token| Some(*token) != kept[position]) {
                let is_shared = assigned
                    .iter()
                    .zip(&kept)
                    .any(|pair| pair == (&Some(token), &Some(token)));
                self.check_reuse(service, token, is_shared, &earlier)?;
            }
        }

        spares.retain(|token| {
            !earlier
                .iter()
                .any(|old| old.datatoken_address() == Some(*token))
        });
        // A version that cannot be read may have named any token that was ever minted.
        if versions.iter().any(Result::is_err) {
            let minted = self.minted(&spares).await?;
            spares.retain(|token| !minted.contains(token));
        }
        let mut spares = spares.into_iter();
        Ok(assigned
            .into_iter()
            .map(|token| token.or_else(|| spares.next()))
            .collect())
    }

    /// A sentence for each service whose buyers lose it, or may get another offer's files. Fails if
    /// a service that was sold cannot be told from another.
    pub(super) async fn changes_for_buyers(
        &self,
        previous: Option<&Ddo>,
        succession: &Succession,
        found: &FoundAsset,
    ) -> Result<Vec<String>, Error> {
        let before = previous.and_then(Ddo::services).unwrap_or_default();
        let is_sold = async |position: usize| {
            let is_own = |token: &Address| {
                found
                    .record
                    .datatokens
                    .iter()
                    .any(|own| own.address == *token)
            };
            let token = before[position].datatoken_address().filter(is_own);
            Ok::<_, Error>(!self.minted(token.as_slice()).await?.is_empty())
        };
        let mut changes = Vec::new();
        for (position, old) in before.iter().enumerate() {
            if !succession.predecessors.contains(&Some(position)) && is_sold(position).await? {
                changes.push(format!(
                    "service {:?} is removed, so its datatokens and orders get nothing any more",
                    old.id().unwrap_or_default()
                ));
            }
        }
        for guess in &succession.guesses {
            let predecessor = succession.predecessors[guess.position].unwrap_or_default();
            if guess.lookalikes > 0 && !is_sold(predecessor).await? {
                continue;
            }
            if guess.lookalikes > 1 {
                return Err(unclear_service(guess.position, &before));
            }
            let change = format!(
                "a service without an id is taken for service {:?}, whose buyers get its files; \
                 give it that id to confirm this, or another for a new offer",
                guess.id
            );
            // Most updates leave the files as they are, so one that may have is no fault.
            if guess.lookalikes == 0 {
                changes.push(change);
            } else {
                tracing::info!("{change}");
            }
        }
        Ok(changes)
    }

    /// Refuses a datatoken that a draft names for one service, if another that is gone had it.
    fn check_reuse(
        &self,
        service: ServiceDraft<'_>,
        token: Address,
        is_shared: bool,
        earlier: &[Service<'_>],
    ) -> Result<(), Error> {
        let id = service.id();
        let is_itself = |old: &Service<'_>| {
            old.id() == Some(&id)
                || (old.files().is_some() && old.files() == service.encrypted_files())
        };
        let holders: Vec<_> = earlier
            .iter()
            .copied()
            .filter(|old| old.datatoken_address() == Some(token))
            .collect();
        let Some(holder) = holders
            .last()
            .filter(|_| is_shared || !holders.iter().any(is_itself))
        else {
            return Ok(());
        };
        let problem = format!(
            "service {id:?} names the datatoken of service {:?}, so whoever has paid for that one \
             gets this one too; leave datatokenAddress out to get a new datatoken",
            holder.id().unwrap_or_default()
        );
        if is_shared {
            self.warn(problem)
        } else {
            Err(Error::Input(problem))
        }
    }

    /// Those of the datatokens that anyone holds, or may have ordered with. Ocean's later templates
    /// burn the token of an order, so one that has an offer counts.
    pub(super) async fn minted(&self, datatokens: &[Address]) -> Result<Vec<Address>, Error> {
        let mut minted = Vec::new();
        for &token in datatokens {
            let supply = DatatokenContract(token)
                .supply(self.factory.chain())
                .await?;
            let offers = DatatokenContract(token).offers(&self.factory);
            if !supply.is_zero() || !offers.await?.is_empty() {
                minted.push(token);
            }
        }
        Ok(minted)
    }

    /// Each service's datatoken: its assigned one, or else a new one.
    pub(super) async fn create_datatokens(
        &self,
        draft: &Draft,
        nft: Address,
        assigned: &[Option<Address>],
        transactions: &mut Vec<B256>,
    ) -> Result<Vec<Address>, Error> {
        let mut datatokens = Vec::new();
        for (service, assigned) in draft.services().zip(assigned) {
            if let Some(token) = assigned {
                datatokens.push(*token);
                continue;
            }
            let template = self.template_for(service).await?;
            let minter = self.sender.address();
            let call = NftContract(nft).create_datatoken_with(&service.token(), template, minter);
            let receipt = self.sender.send(&call).await?;
            transactions.push(receipt.transaction_hash);
            let missing = ddokit_chain::Error::IncompleteHistory(self.factory.address());
            datatokens.push(self.factory.datatoken_in(&receipt).ok_or(missing)?);
        }
        Ok(datatokens)
    }
}

pub(super) fn unclear_service(position: usize, before: &[Service<'_>]) -> Error {
    let ids: Vec<_> = before.iter().filter_map(|old| old.id()).collect();
    Error::Input(format!(
        "it is not clear whether $.services[{position}] is new or one of the asset's {ids:?}, so \
         give each service its id"
    ))
}
