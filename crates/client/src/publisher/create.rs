//! Creating an asset: in one transaction where that works, and else an NFT, its datatokens and then
//! the document. Each step can be resumed.

use alloy_primitives::{Address, B256};
use ddokit_chain::{Call, Flavor, Metadata, NftContract, Receipt};
use ddokit_ddo::{AssetId, Draft};

use super::{
    Published, Publisher, Target,
    journal::{Entry, Journal},
};
use crate::{Error, resolver::FoundAsset};

impl Publisher {
    /// Finds, finishes or creates the asset that has this fingerprint.
    pub(super) async fn create(
        &self,
        draft: &Draft,
        fingerprint: B256,
    ) -> Result<Published, Error> {
        match self.factory.flavor().await? {
            Flavor::Ddokit => self.create_salted(draft, fingerprint).await,
            Flavor::Ocean => self.create_journaled(draft, fingerprint).await,
        }
    }

    /// Creates the asset on our factory, where the salt determines the addresses.
    async fn create_salted(&self, draft: &Draft, salt: B256) -> Result<Published, Error> {
        let factory = &self.factory;
        let owner = self.sender.address();
        let (nft, datatokens) = factory.predict(owner, salt, draft.services().len()).await?;
        if factory.state_of(nft).await?.is_some() {
            return self.finish(draft, nft, Vec::new()).await;
        }
        if Journal::mentions(self.journal_dir.clone(), factory, owner, salt) {
            return self.create_journaled(draft, salt).await;
        }

        let tokens: Vec<_> = draft.services().map(|service| service.token()).collect();
        let metadata = self
            .encode_metadata(draft, &Target::new(nft, &datatokens))
            .await?;
        let is_separate = self.needs_own_transaction().await?;
        let call = if is_separate {
            factory
                .create_asset(salt, owner, &draft.nft(), &tokens)
                .await?
        } else {
            Some(self.publish_call(draft, salt, &metadata))
        };
        // A factory of version 1 takes no salt without a document.
        let Some(call) = call else {
            return self.create_journaled(draft, salt).await;
        };

        let mut transactions = match self.sender.send(&call).await {
            Ok(receipt) => vec![receipt.transaction_hash],
            // Another process with the same key and draft got there first.
            Err(_)
                if factory
                    .state_of(nft)
                    .await
                    .is_ok_and(|state| state.is_some()) =>
            {
                return self.finish(draft, nft, Vec::new()).await;
            }
            Err(error) => return Err(error.into()),
        };
        if is_separate {
            transactions.extend(self.apply_prices(draft, &datatokens, |_| true).await?);
            transactions.push(
                self.sender
                    .send(&NftContract(nft).set_metadata(&metadata))
                    .await?
                    .transaction_hash,
            );
        }
        Ok(self.published(nft, datatokens, transactions))
    }

    /// The one call that creates the whole asset on our factory.
    pub(super) fn publish_call(&self, draft: &Draft, salt: B256, metadata: &Metadata) -> Call {
        let owner = self.sender.address();
        let tokens = draft.services().map(|service| service.token());
        if draft.services().all(|service| service.price().is_none()) {
            let tokens: Vec<_> = tokens.collect();
            return self
                .factory
                .publish(salt, owner, &draft.nft(), &tokens, metadata);
        }
        let prices = draft.services().map(|service| service.price());
        let priced: Vec<_> = tokens.zip(prices).collect();
        self.factory
            .publish_with_prices(salt, owner, &draft.nft(), &priced, metadata)
    }

    /// The NFT that this account has created with that fingerprint, as far as the factory or the
    /// journal can tell.
    pub(super) async fn existing(&self, fingerprint: B256) -> Result<Option<Address>, Error> {
        let factory = &self.factory;
        let owner = self.sender.address();
        if factory.flavor().await? == Flavor::Ddokit {
            let (nft, _) = factory.predict(owner, fingerprint, 0).await?;
            if factory.state_of(nft).await?.is_some() {
                return Ok(Some(nft));
            }
            if !Journal::mentions(self.journal_dir.clone(), factory, owner, fingerprint) {
                return Ok(None);
            }
        }
        self.earlier_nft(self.open_journal().await?, fingerprint)
            .await
    }

    async fn open_journal(&self) -> Result<&Journal, Error> {
        let open = || {
            Journal::open(
                self.journal_dir.clone(),
                &self.factory,
                self.sender.address(),
            )
        };
        self.journal.get_or_try_init(open).await
    }

    /// Creates the asset with Ocean's calls. Their addresses cannot be predicted, so the journal
    /// records them.
    async fn create_journaled(&self, draft: &Draft, fingerprint: B256) -> Result<Published, Error> {
        let journal = self.open_journal().await?;
        if let Some(nft) = self.earlier_nft(journal, fingerprint).await? {
            return self.finish(draft, nft, Vec::new()).await;
        }
        // Try encoding first, so that a provider that will not encrypt leaves no empty NFT behind.
        let placeholders = vec![Address::ZERO; draft.services().len()];
        self.encode_metadata(draft, &Target::new(Address::ZERO, &placeholders))
            .await?;

        let record = |tx| journal.append(fingerprint, Entry::Sent(tx));
        let call = self.unsalted_call(draft).await?.tagged(fingerprint);
        let receipt = self.sender.send_recorded(&call, &record).await?;
        let nft = self.record_nft(journal, fingerprint, &receipt)?;
        let nft = nft.ok_or(ddokit_chain::Error::IncompleteHistory(
            self.factory.address(),
        ))?;
        self.finish(draft, nft, vec![receipt.transaction_hash])
            .await
    }

    pub(super) async fn unsalted_call(&self, draft: &Draft) -> Result<Call, Error> {
        let first = match draft.services().next() {
            Some(service) => Some((service.token(), self.template_for(service).await?)),
            None => None,
        };
        let first = first.as_ref().map(|(token, template)| (token, *template));
        Ok(self
            .factory
            .create_nft_with(self.sender.address(), &draft.nft(), first))
    }

    /// Gives an NFT the datatokens, the offers and the document that it still lacks. The document
    /// comes last, so an NFT that has one is complete.
    pub(super) async fn finish(
        &self,
        draft: &Draft,
        nft: Address,
        mut transactions: Vec<B256>,
    ) -> Result<Published, Error> {
        let services = draft.services().len();
        let record =
            FoundAsset::require(&self.factory, AssetId::of(nft, self.factory.chain().id()))
                .await?
                .record;
        if record.has_metadata {
            self.claim_uploads(draft, nft).await?;
            let datatokens = record
                .datatokens
                .iter()
                .take(services)
                .map(|token| token.address)
                .collect();
            return Ok(self.published(nft, datatokens, transactions));
        }
        // No version has named any of these, so none has been sold.
        let mut spares = record.datatokens.iter().map(|token| token.address);
        let assigned: Vec<_> = draft.services().map(|_| spares.next()).collect();
        let datatokens = self
            .create_datatokens(draft, nft, &assigned, &mut transactions)
            .await?;
        transactions.extend(self.apply_prices(draft, &datatokens, |_| true).await?);
        let metadata = self
            .encode_metadata(draft, &Target::new(nft, &datatokens))
            .await?;
        transactions.push(
            self.sender
                .send(&NftContract(nft).set_metadata(&metadata))
                .await?
                .transaction_hash,
        );
        Ok(self.published(nft, datatokens, transactions))
    }

    /// The NFT that an earlier run made for this draft, if the chain still has it.
    async fn earlier_nft(
        &self,
        journal: &Journal,
        fingerprint: B256,
    ) -> Result<Option<Address>, Error> {
        let chain = self.factory.chain();
        for entry in journal.entries(fingerprint).into_iter().rev() {
            let nft = match entry {
                // Check the block's hash, because a restarted test chain reuses the addresses.
                Entry::Created { nft, block, hash } => chain
                    .block(block)
                    .await?
                    .filter(|block| block.hash == hash)
                    .map(|_| nft),
                Entry::Sent(tx) => match self.sender.earlier_receipt(tx).await? {
                    Some(receipt) => self.record_nft(journal, fingerprint, &receipt)?,
                    None => None,
                },
            };
            if nft.is_some() {
                return Ok(nft);
            }
        }
        Ok(None)
    }

    /// Records the NFT itself, because nodes forget old transactions' hashes.
    fn record_nft(
        &self,
        journal: &Journal,
        fingerprint: B256,
        receipt: &Receipt,
    ) -> Result<Option<Address>, Error> {
        let Some(nft) = self.factory.nft_in(receipt) else {
            return Ok(None);
        };
        let entry = Entry::Created {
            nft,
            block: receipt.block_number,
            hash: receipt.block_hash,
        };
        journal
            .append(fingerprint, entry)
            .map_err(|error| Error::Journal(format!("cannot be written: {error}")))?;
        Ok(Some(nft))
    }
}
