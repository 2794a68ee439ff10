//! Writing a new version of an asset's document.

use alloy_primitives::Address;
use ddokit_chain::{Call, NftContract, Role};
use ddokit_ddo::{
    AssetId, AssetState, Completion, Ddo, Draft, Price, Succession, json::differences,
};
use ddokit_did::Did;
use jiff::Timestamp;

use super::{Published, Publisher, Target, current::Current, datatokens::unclear_service};
use crate::{Error, resolver::FoundAsset};

/// The member of `metadata.additionalInformation` that ties an asset to a catalogue's key.
pub(super) const MARK_MEMBER: &str = "catalogueKey";

/// What a catalogue adds to an update.
#[derive(Default)]
pub(super) struct UpdateOptions {
    pub(super) mark: Option<Mark>,
    /// The services' datatokens, if the current version is known to be made from this draft alone.
    /// It then need not be readable.
    pub(super) datatokens_if_whole: Option<Vec<Address>>,
    /// Whether a service without a price loses its offers.
    pub(super) ends_offers: bool,
    /// The only members of the metadata that the draft can state. The others are kept.
    pub(super) stated_metadata: Option<Vec<&'static str>>,
}

pub(super) struct Mark {
    pub(super) text: String,
    /// Whether it is reason enough for a new version.
    pub(super) is_due: bool,
}

/// An update that has passed every check.
pub(super) struct Update {
    pub(super) nft: Address,
    /// Whether the draft has taken nothing over from the version before.
    pub(super) is_whole: bool,
    state: AssetState,
    draft: Draft,
    previous: Option<Ddo>,
    /// Each service's datatoken, unless it needs a new one.
    assigned: Vec<Option<Address>>,
    /// The parts of the document that change. With none, it is not written.
    document_parts: Vec<String>,
    document_bytes: usize,
    prices: Vec<Price>,
    /// The calls that end offers.
    endings: Vec<Call>,
}

impl Update {
    /// A word for each thing that changes.
    pub(super) fn parts(&self) -> Vec<String> {
        let price = self.new_prices().next().map(|_| "price".to_owned());
        self.document_parts.iter().cloned().chain(price).collect()
    }

    /// `None` stands for an offer that ends.
    pub(super) fn new_prices(&self) -> impl Iterator<Item = Option<Price>> {
        let set = self.prices.iter().copied().map(Some);
        set.chain(self.endings.iter().map(|_| None))
    }

    /// Those that exist already.
    pub(super) fn datatokens(&self) -> Vec<Address> {
        self.assigned.iter().flatten().copied().collect()
    }

    pub(super) fn new_datatokens(&self) -> u64 {
        self.assigned.iter().filter(|it| it.is_none()).count() as u64
    }

    /// About how long the new document is, if one is written.
    pub(super) fn document_bytes(&self) -> Option<usize> {
        (!self.document_parts.is_empty()).then_some(self.document_bytes)
    }
}

impl Publisher {
    /// Replaces an asset's document with the draft, which may be what the resolver returned. The
    /// state stays.
    ///
    /// What the draft leaves out of `timeout`, credentials and compute rules is kept, and every
    /// change that widens access is logged as a warning. A service keeps its datatoken, and a new
    /// service gets one that no other has had. Sends nothing if the draft gives the current
    /// document again, in the same encoding, and has the prices that are on offer. A service
    /// without a `price` keeps its offers.
    pub async fn update(&self, did: &Did, draft: &Draft) -> Result<Published, Error> {
        self.require_valid(draft.validate_as_update())?;
        let found = self.find(did).await?;
        self.check_role(found.record.nft.address).await?;
        let staged = self.stage(draft).await?;
        let options = UpdateOptions::default();
        let update = self.plan_update(found, &staged.draft, options).await?;
        self.upload(staged.files.iter().collect()).await?;
        self.send_update(&update).await
    }

    /// Takes a staged draft, runs every check, and logs the changes that widen access.
    pub(super) async fn plan_update(
        &self,
        mut found: FoundAsset,
        draft: &Draft,
        options: UpdateOptions,
    ) -> Result<Update, Error> {
        let mut draft = self.replace_template_endpoint(draft).into_owned();
        let nft = found.record.nft.address;
        let id = AssetId::of(nft, self.factory.chain().id());
        check_target(id, &draft, nft)?;
        let known_tokens = options.datatokens_if_whole;
        let current = self
            .current(&draft, &mut found, known_tokens.is_some())
            .await?;
        let previous = current.ddo.as_ref();
        let known_tokens = known_tokens.filter(|_| previous.is_none());
        for (position, token) in known_tokens.into_iter().flatten().enumerate() {
            let service = format!("/services/{position}");
            draft.set_default(&service, "datatokenAddress", token.to_string().into());
        }
        let own = draft.clone();
        if let Some((previous, stated)) = previous.zip(options.stated_metadata) {
            draft.keep_metadata(previous, &stated);
        }
        let mut succession = succession(&draft, previous)?;
        // A catalogue's key says that it is the same offer.
        let had_one_service = previous
            .and_then(Ddo::services)
            .is_some_and(|it| it.len() == 1);
        if options.mark.is_some() && had_one_service && draft.services().len() == 1 {
            succession.guesses.clear();
        }
        let is_whole = says_the_same(&own, &succession.draft);
        let mut draft = self.repinned(&succession, previous).await;
        let document_parts = self
            .parts_with_mark(&mut draft, &current, options.mark)
            .await?;
        let trial = self.check(&draft).await?;

        let before = previous.and_then(Ddo::services).unwrap_or_default();
        let kept: Vec<_> = succession
            .predecessors
            .iter()
            .map(|old| before[(*old)?].datatoken_address())
            .collect();
        let assigned = self.assign_datatokens(&draft, &mut found, &kept).await?;
        let prices = self.price_changes(&draft, nft, &assigned).await?;
        let mut endings = Vec::new();
        if options.ends_offers {
            endings = self.offer_endings(&draft, nft, &assigned).await?;
        }
        let now_free = prices.iter().filter(|(_, price)| *price == Price::Free);
        let mut changes: Vec<_> = now_free
            .map(|(id, _)| format!("service {id:?} becomes free"))
            .collect();
        if document_parts.is_empty() {
            self.warn_of_changes(id, &changes)?;
        } else {
            self.check_role(nft).await?;
            changes.extend(self.changes(&current, &succession, &trial));
            changes.extend(
                self.changes_for_buyers(previous, &succession, &found)
                    .await?,
            );
            self.warn_of_changes(id, &changes)?;
            for (service, token) in draft.services().zip(&assigned) {
                let was_its_own = before.iter().any(|old| {
                    old.files() == service.encrypted_files() && old.datatoken_address() == *token
                });
                if !was_its_own && (token.is_none() || service.datatoken() != *token) {
                    self.warn_if_encrypted(service)?;
                }
            }
            self.check_files(&draft, previous).await?;
        }
        Ok(Update {
            nft,
            is_whole,
            state: found.record.nft.state,
            draft,
            previous: current.ddo,
            assigned,
            document_parts,
            document_bytes: trial.to_bytes().len(),
            prices: prices.into_iter().map(|(_, price)| price).collect(),
            endings,
        })
    }

    /// Its files must be uploaded already.
    pub(super) async fn send_update(&self, update: &Update) -> Result<Published, Error> {
        let Update { nft, draft, .. } = update;
        let mut transactions = self.send_all(&update.endings).await?;
        if update.document_parts.is_empty() {
            self.claim_uploads(draft, *nft).await?;
            let datatokens = update.datatokens();
            transactions.extend(self.apply_prices(draft, &datatokens, |_| true).await?);
            return Ok(self.published(*nft, datatokens, transactions));
        }
        let datatokens = self
            .create_datatokens(draft, *nft, &update.assigned, &mut transactions)
            .await?;
        let target = Target {
            nft: *nft,
            datatokens: &datatokens,
            state: update.state,
            previous: update.previous.as_ref(),
        };
        let metadata = self.encode_metadata(draft, &target).await?;
        let call = NftContract(*nft).set_metadata(&metadata);
        // New files are never on offer at the old price, and old files never for nothing.
        let is_priced = |price: &Price| *price != Price::Free;
        transactions.extend(self.apply_prices(draft, &datatokens, is_priced).await?);
        transactions.push(self.sender.send(&call).await?.transaction_hash);
        let is_free = |price: &Price| *price == Price::Free;
        transactions.extend(self.apply_prices(draft, &datatokens, is_free).await?);
        Ok(self.published(*nft, datatokens, transactions))
    }

    /// Gives the draft its mark, and returns the parts of the document that change.
    async fn parts_with_mark(
        &self,
        draft: &mut Draft,
        current: &Current,
        mark: Option<Mark>,
    ) -> Result<Vec<String>, Error> {
        let mut parts = vec!["document".to_owned()];
        let mut is_mark_due = false;
        if let Some((write, previous)) = current.write.as_ref().zip(current.ddo.as_ref()) {
            let old = &previous.as_json()["metadata"]["additionalInformation"][MARK_MEMBER];
            draft.set_information(None, MARK_MEMBER, old.clone());
            parts = self.difference(draft, write, previous).await?;
            is_mark_due = mark.as_ref().is_some_and(|it| it.is_due && *old != it.text);
        }
        if is_mark_due && parts.is_empty() {
            parts.push("key".to_owned());
        }
        if let Some(mark) = mark {
            draft.set_information(None, MARK_MEMBER, mark.text.into());
        }
        Ok(parts)
    }

    /// Checked apart, because a datatoken may be created before the write is simulated.
    async fn check_role(&self, nft: Address) -> Result<(), Error> {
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
        let before = current
            .ddo
            .as_ref()
            .and_then(Ddo::services)
            .unwrap_or_default();
        let after = trial.services().unwrap_or_default();
        for (new, old) in after.into_iter().zip(&succession.predecessors) {
            let id = new.id().unwrap_or_default();
            let had = old.map_or(0, |old| before[old].pins().len());
            match new.pins().len() {
                has if has >= had => {}
                0 => changes.push(format!(
                    "the files of service {id:?} were pinned, and buyers can check them no more"
                )),
                has => changes.push(format!(
                    "service {id:?} had {had} pinned files, and now has only {has}"
                )),
            }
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

    fn warn_of_changes(&self, did: AssetId, changes: &[String]) -> Result<(), Error> {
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

/// A copy of a document must not pass for its original in a catalogue.
pub(super) fn unmarked(draft: &Draft) -> Draft {
    let mut draft = draft.clone();
    draft.set_information(None, MARK_MEMBER, serde_json::Value::Null);
    draft
}

fn check_target(id: AssetId, draft: &Draft, nft: Address) -> Result<(), Error> {
    if draft.id().is_some_and(|named| named != id)
        || draft.nft_address().is_some_and(|named| named != nft)
    {
        return Err(Error::Input(format!(
            "the document's id or nftAddress is another asset's, not that of {id}"
        )));
    }
    Ok(())
}

/// Whether two forms of one draft would become the same document, but for a catalogue's mark.
fn says_the_same(a: &Draft, b: &Draft) -> bool {
    let services: Vec<_> = a.services().map(|service| service.stand_in()).collect();
    let completion = Completion {
        chain_id: 1,
        nft: Address::ZERO,
        services: &services,
        now: Timestamp::UNIX_EPOCH,
        previous: None,
    };
    let [a, b] = [a, b].map(|draft| {
        let mut draft = draft.clone();
        draft.set_information(None, MARK_MEMBER, true.into());
        draft.complete(&completion)
    });
    differences(a.exact(), b.exact()).is_empty()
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
