//! Publishing on Ocean's factory: an NFT, then further datatokens, then the document. Each step can be resumed.

use alloy_primitives::{Address, B256};
use ddokit_chain::{NftContract, Receipt};
use ddokit_ddo::{AssetId, Draft};

use super::{
    Published, Publisher, Target,
    journal::{Entry, Journal},
};
use crate::{Error, resolver::Found};

impl Publisher {
    pub(super) async fn publish_in_steps(&self, draft: &Draft, fingerprint: B256) -> Result<Published, Error> {
        let open = || Journal::open(self.journal_dir.clone(), &self.factory, self.sender.address());
        let journal = self.journal.get_or_try_init(open).await?;
        let services = draft.services().len();
        let mut transactions = Vec::new();

        let nft = match self.earlier_nft(journal, fingerprint).await? {
            Some(nft) => nft,
            None => {
                // A trial, so that a provider that will not encrypt leaves no empty NFT behind.
                let stand_ins = vec![Address::ZERO; services];
                self.seal(draft, &Target::new(Address::ZERO, &stand_ins)).await?;

                let first_token = draft.services().next().map(|service| service.token());
                let call = self
                    .factory
                    .create_nft(self.sender.address(), &draft.nft(), first_token.as_ref())
                    .tagged(fingerprint);
                let receipt =
                    self.sender.send_recorded(&call, &|tx| journal.append(fingerprint, Entry::Sent(tx))).await?;
                transactions.push(receipt.transaction_hash);
                self.note_nft(journal, fingerprint, &receipt)?
                    .ok_or(ddokit_chain::Error::IncompleteHistory(self.factory.address()))?
            }
        };

        let id = AssetId::of(nft, self.factory.chain().id());
        let record = Found::require(&self.factory, id).await?.record;
        if record.has_metadata {
            let datatokens = record.datatokens.iter().take(services).map(|token| token.address).collect();
            return Ok(self.published(nft, datatokens, transactions));
        }
        let datatokens = self.supply_datatokens(draft, &record, &vec![None; services], &[], &mut transactions).await?;
        let metadata = self.seal(draft, &Target::new(nft, &datatokens)).await?;
        transactions.push(self.sender.send(&NftContract(nft).set_metadata(&metadata)).await?.transaction_hash);
        Ok(self.published(nft, datatokens, transactions))
    }

    /// The NFT that an earlier run made for this draft, if the chain still has it.
    async fn earlier_nft(&self, journal: &Journal, fingerprint: B256) -> Result<Option<Address>, Error> {
        let chain = self.factory.chain();
        for entry in journal.entries(fingerprint).into_iter().rev() {
            let nft = match entry {
                // The block's hash, because a restarted test chain gives the same addresses to other assets.
                Entry::Created { nft, block, hash } => {
                    chain.block(block).await?.filter(|block| block.hash == hash).map(|_| nft)
                }
                Entry::Sent(tx) => match chain.receipt(tx).await? {
                    Some(receipt) => self.note_nft(journal, fingerprint, &receipt)?,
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
    fn note_nft(&self, journal: &Journal, fingerprint: B256, receipt: &Receipt) -> Result<Option<Address>, Error> {
        let Some(nft) = self.factory.nft_in(receipt) else { return Ok(None) };
        let entry = Entry::Created { nft, block: receipt.block_number, hash: receipt.block_hash };
        journal.append(fingerprint, entry).map_err(|error| Error::Journal(format!("cannot be written: {error}")))?;
        Ok(Some(nft))
    }
}
