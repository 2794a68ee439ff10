//! Writing a new version of an asset's document.

use alloy_primitives::Address;
use ddokit_chain::{NftContract, Role, Write};
use ddokit_ddo::{AssetId, Ddo, Draft, Price, Succession};
use ddokit_did::Did;

use super::{Published, Publisher, Target, datatokens::unclear_service};
use crate::{Error, resolver::FoundAsset};

/// What an update replaces.
#[derive(Default)]
struct Current {
    /// The newest write, if there is one.
    write: Option<Write>,
    /// The newest document that passes verification, if it can be read.
    ddo: Option<Ddo>,
}

impl Publisher {
    /// Replaces an asset's document with the draft, which may be what the resolver returned. The
    /// state stays.
    ///
    /// What the draft leaves out of `timeout`, credentials and compute rules is kept, and every
    /// change that widens access is logged as a warning. A service keeps its datatoken, and a new
    /// service gets one that no other has had. Sends nothing if the draft is the current document
    /// and is encoded the same way, and has the prices that are on offer. A service without a `price`
    /// keeps its offers.
    pub async fn update(&self, did: &Did, draft: &Draft) -> Result<Published, Error> {
        let draft = &*self.replace_template_endpoint(draft);
        self.require_valid(draft.validate_as_update())?;
        let mut found = self.find(did).await?;
        let nft = found.record.nft.address;
        self.check_target(did, draft, nft).await?;

        let current = self.current(draft, &mut found).await?;
        let previous = current.ddo.as_ref();
        let succession = succession(draft, previous)?;
        let draft = &succession.draft;
        let trial = self.check(draft).await?;

        let before = previous.and_then(Ddo::services).unwrap_or_default();
        let kept: Vec<_> = succession
            .predecessors
            .iter()
            .map(|old| before[(*old)?].datatoken_address())
            .collect();
        let assigned = self.assign_datatokens(draft, &mut found, &kept).await?;
        let prices = self.price_changes(draft, nft, &assigned).await?;
        let now_free = prices.iter().filter(|(_, price)| *price == Price::Free);
        let mut changes: Vec<_> = now_free
            .map(|(id, _)| format!("service {id:?} becomes free"))
            .collect();
        if self.is_unchanged(draft, &current) {
            self.warn_of_changes(did, &changes)?;
            let datatokens: Vec<_> = assigned.into_iter().flatten().collect();
            let transactions = self.apply_prices(draft, &datatokens, |_| true).await?;
            return Ok(self.published(nft, datatokens, transactions));
        }
        changes.extend(self.changes(&current, &succession, &trial));
        changes.extend(
            self.changes_for_buyers(previous, &succession, &found)
                .await?,
        );
        self.warn_of_changes(did, &changes)?;
        for (service, token) in draft.services().zip(&assigned) {
            let was_its_own = before.iter().any(|old| {
                old.files() == service.encrypted_files() && old.datatoken_address() == *token
            });
            if !was_its_own && (token.is_none() || service.datatoken() != *token) {
                self.warn_if_encrypted(service)?;
            }
        }
        self.check_files(draft, previous).await?;

        let mut transactions = Vec::new();
        let datatokens = self
            .create_datatokens(draft, nft, &assigned, &mut transactions)
            .await?;
        let target = Target {
            nft,
            datatokens: &datatokens,
            state: found.record.nft.state,
            previous,
        };
        let metadata = self.encode_metadata(draft, &target).await?;
        let call = NftContract(nft).set_metadata(&metadata);
        // New files are never on offer at the old price, and old files never for nothing.
        let is_priced = |price: &Price| *price != Price::Free;
        transactions.extend(self.apply_prices(draft, &datatokens, is_priced).await?);
        transactions.push(self.sender.send(&call).await?.transaction_hash);
        let is_free = |price: &Price| *price == Price::Free;
        transactions.extend(self.apply_prices(draft, &datatokens, is_free).await?);
        Ok(self.published(nft, datatokens, transactions))
    }

    /// Checks that the draft is this asset's, and that the account may write it.
    async fn check_target(&self, did: &Did, draft: &Draft, nft: Address) -> Result<(), Error> {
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
        let account = self.sender.address();
        let roles = NftContract(nft)
            .roles(self.factory.chain(), account)
            .await?;
        if !roles.contains(&Role::Metadata) {
            let reason = format!("{account} {}", ddokit_chain::NEEDS_METADATA_ROLE);
            return Err(ddokit_chain::Error::Reverted(reason).into());
        }
        Ok(())
    }

    async fn current(&self, draft: &Draft, found: &mut FoundAsset) -> Result<Current, Error> {
        if !found.record.has_metadata {
            return Ok(Current::default());
        }
        let (write, newest) = found.newest(&self.opener).await?;
        // An update must be able to repair a version that is broken.
        let is_broken = newest.is_err() && !write.flags.encrypted;
        let readable = if is_broken {
            found.documents(&self.opener).await?.pop()
        } else {
            Some(newest)
        };
        if let Some(Err(reason)) = &readable {
            self.check_blind_update(draft, found, is_broken, reason)
                .await?;
        }
        Ok(Current {
            write: Some(write),
            ddo: readable.and_then(Result::ok),
        })
    }

    /// Nothing can be kept of a version that cannot be read, so the draft has to say it all.
    async fn check_blind_update(
        &self,
        draft: &Draft,
        found: &FoundAsset,
        is_broken: bool,
        reason: &Error,
    ) -> Result<(), Error> {
        let tokens: Vec<_> = found
            .record
            .datatokens
            .iter()
            .map(|token| token.address)
            .collect();
        let minted = self.minted(&tokens).await?;
        let names_its_tokens = draft
            .services()
            .all(|service| service.datatoken().is_some());
        let mut lacking = Vec::new();
        // A broken asset serves nobody, so it has no rules in force that could be loosened.
        if !is_broken && !draft.states_its_rules() {
            lacking.push(
                "\"credentials\" ({} for none), each service's \"timeout\", and a compute \
                 service's trusted algorithms"
                    .to_owned(),
            );
        }
        if !minted.is_empty() && !names_its_tokens {
            let minted: Vec<_> = minted.iter().map(Address::to_string).collect();
            lacking.push(format!(
                "each service's \"datatokenAddress\" (minted so far: {})",
                minted.join(", ")
            ));
        }
        if !lacking.is_empty() {
            return Err(Error::Input(format!(
                "the version that this update replaces cannot be read, so nothing of it can be \
                 kept: {reason}. Mend that, or state in the draft {}",
                lacking.join(", and ")
            )));
        }
        self.warn(format_args!(
            "no rule of access is kept or compared, because the version that this update replaces \
             cannot be read: {reason}"
        ))
    }

    fn is_unchanged(&self, draft: &Draft, current: &Current) -> bool {
        let Some((write, previous)) = current.write.as_ref().zip(current.ddo.as_ref()) else {
            return false;
        };
        draft.says_the_same_as(previous)
            && write.flags == self.encoding.flags()
            && write.hash == self.encoding.hash(&previous.to_bytes())
            && write.decryptor_url == self.decryptor_url()
    }

    /// A sentence for each change that widens access, moves a service or changes the encryption.
    fn changes(&self, current: &Current, succession: &Succession, trial: &Ddo) -> Vec<String> {
        let mut changes = Vec::new();
        let was_encrypted = current.write.as_ref().map(|write| write.flags.encrypted);
        match (was_encrypted, self.encoding.flags().encrypted) {
            (Some(false), true) => changes.push(
                "the document was plain, and this version is encrypted; --plain would keep it so"
                    .to_owned(),
            ),
            (Some(true), false) => changes.push(
                "the document was encrypted, and this version makes it public for good".to_owned(),
            ),
            _ => {}
        }
        if let Some(previous) = &current.ddo {
            changes.extend(trial.widenings(previous, &succession.predecessors));
        }
        let mut positions = succession.predecessors.iter().enumerate();
        if positions.any(|(new, old)| old.is_some_and(|old| old != new)) {
            changes.push(
                "a service changes its position, which ends the orders that were made for it"
                    .to_owned(),
            );
        }
        changes
    }

    fn warn_of_changes(&self, did: &Did, changes: &[String]) -> Result<(), Error> {
        if self.is_strict && !changes.is_empty() {
            return self.warn(changes.join("; "));
        }
        // `self.warn` drops a repeated warning, but each update must print its own changes.
        for change in changes {
            tracing::warn!("{did}: {change}");
        }
        Ok(())
    }
}

/// The draft with what it keeps of the previous version. It is valid as a whole.
fn succession(draft: &Draft, previous: Option<&Ddo>) -> Result<Succession, Error> {
    let succession = match previous {
        Some(previous) => draft.succeeding(previous).map_err(|position| {
            unclear_service(position, &previous.services().unwrap_or_default())
        })?,
        None => Succession {
            draft: draft.clone(),
            predecessors: vec![None; draft.services().len()],
            guesses: Vec::new(),
        },
    };
    let report = succession.draft.validate();
    if report.is_valid() {
        return Ok(succession);
    }
    if !draft.validate().is_valid() {
        return Err(Error::Invalid(report));
    }
    Err(Error::Input(format!(
        "the rules that the draft leaves out would be kept, and they are invalid; state them in \
         the draft:\n{report}"
    )))
}
