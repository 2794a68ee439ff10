//! Writing a new version of an asset's document.

use alloy_primitives::Address;
use ddokit_chain::{NftContract, NftRecord, Role, Write};
use ddokit_ddo::{AssetId, Ddo, Draft, ServiceDraft};
use ddokit_did::Did;

use super::{Published, Publisher, Target};
use crate::Error;

impl Publisher {
    /// Replaces an asset's document with the draft, which may be what the resolver returned. The
    /// state stays.
    ///
    /// A service that names no datatoken keeps the one that its id had, or takes a spare one, or
    /// gets a new one. Sends nothing if the draft is the current document and is encoded the same
    /// way.
    pub async fn update(&self, did: &Did, draft: &Draft) -> Result<Published, Error> {
        let draft = &*self.replace_template_endpoint(draft);
        self.check(draft).await?;
        let mut found = self.find(did).await?;
        let nft = found.record.nft.address;
        if draft
            .id()
            .is_some_and(|id| Ok(id) != AssetId::try_from(did))
            || draft.nft_address().is_some_and(|named| named != nft)
        {
            return Err(Error::Input(format!(
                "the document's id or nftAddress is another asset's, not that of {did}"
            )));
        }
        // Check the role now: a datatoken may be created before the write is simulated.
        if !NftContract(nft)
            .roles(self.factory.chain(), self.sender.address())
            .await?
            .contains(&Role::Metadata)
        {
            return Err(ddokit_chain::Error::Reverted(format!(
                "{} {}",
                self.sender.address(),
                ddokit_chain::NEEDS_METADATA_ROLE
            ))
            .into());
        }

        let newest = if found.record.has_metadata {
            Some(found.newest(&self.opener).await?)
        } else {
            None
        };
        // An update must be able to repair a version that cannot be opened.
        let previous = newest.as_ref().and_then(|(_, ddo)| ddo.as_ref().ok());
        let assigned = assigned_datatokens(draft, &found.record, previous)?;
        if let Some((write, _)) = &newest
            && let Some(previous) = previous
            && self.is_unchanged(draft, write, previous)
        {
            return Ok(self.published(nft, assigned.into_iter().flatten().collect(), Vec::new()));
        }

        if newest
            .as_ref()
            .is_some_and(|(write, _)| !write.flags.encrypted)
            && self.encoding.flags().encrypted
        {
            tracing::warn!(
                "the document was plain, and this version is encrypted; --plain would keep it so"
            );
        }
        // Do not reuse a removed service's token: its holders would get access to another service.
        let before = previous.and_then(Ddo::services).unwrap_or_default();
        let taken: Vec<_> = before
            .iter()
            .filter_map(|service| service.datatoken_address())
            .collect();
        let has_moved = |(position, token): (usize, &Option<Address>)| {
            token.is_some_and(|token| taken.contains(&token) && taken.get(position) != Some(&token))
        };
        if assigned.iter().enumerate().any(has_moved) {
            tracing::warn!(
                "a service changes its position, which ends the orders that were made for it"
            );
        }
        let mut transactions = Vec::new();
        let datatokens = self
            .assign_or_create_datatokens(draft, &found.record, &assigned, &taken, &mut transactions)
            .await?;
        let metadata = self
            .encode_metadata(
                draft,
                &Target {
                    nft,
                    datatokens: &datatokens,
                    state: found.record.nft.state,
                    previous,
                },
            )
            .await?;
        transactions.push(
            self.sender
                .send(&NftContract(nft).set_metadata(&metadata))
                .await?
                .transaction_hash,
        );
        Ok(self.published(nft, datatokens, transactions))
    }

    fn is_unchanged(&self, draft: &Draft, write: &Write, previous: &Ddo) -> bool {
        draft.says_the_same_as(previous)
            && write.flags == self.encoding.flags()
            && write.hash == self.encoding.hash(&previous.to_bytes())
            && write.decryptor_url == self.decryptor_url()
    }
}

/// For each service, the datatoken that the draft names or that its id had before.
fn assigned_datatokens(
    draft: &Draft,
    record: &NftRecord,
    previous: Option<&Ddo>,
) -> Result<Vec<Option<Address>>, Error> {
    let is_own = |address: &Address| {
        record
            .datatokens
            .iter()
            .any(|token| token.address == *address)
    };
    let before = previous.and_then(Ddo::services).unwrap_or_default();
    let lacks_id =
        |service: &ServiceDraft<'_>| !service.names_its_id() && service.datatoken().is_none();
    if draft.services().count() < before.len() && draft.services().any(|service| lacks_id(&service))
    {
        let message = "the draft has fewer services than the asset, so give each service its id, \
                       to say which stay";
        return Err(Error::Input(message.to_owned()));
    }
    draft
        .services()
        .map(|service| match service.datatoken() {
            Some(named) if is_own(&named) => Ok(Some(named)),
            Some(named) => Err(Error::Input(format!(
                "{named} is not a datatoken of this asset; leave datatokenAddress out to get one"
            ))),
            None => Ok(before
                .iter()
                .find(|old| old.id() == Some(&service.id()))
                .and_then(|old| old.datatoken_address())
                .filter(is_own)),
        })
        .collect()
}
