//! Resolving an asset that has an NFT.

use alloy_primitives::Address;
use ddokit_chain::{Change, Depth, Factory, NftEvent, NftRecord, Write};
use ddokit_ddo::{Asset, AssetId, Ddo, Event, envelope, json};
use ddokit_did::{Did, HistoryEntry, Metadata, Verdict, Version};
use futures_util::{StreamExt, stream};
use jiff::Timestamp;
use serde_json::{Value, json};

use super::{Opener, Verified, owners::Anchor, revocations, timeline, w3c};
use crate::Error;

const CONCURRENT_DECRYPTS: usize = 4;

/// The fields that a cache adds and that are checked against the chain. Each pair is the path in
/// Aquarius's or ocean-node's reply, and the path in ours. `event.from` and the times are left out,
/// because caches differ on what they mean.
const CHECKED_FIELDS: [(&str, &str); 9] = [
    ("/nft/address", "/nft/address"),
    ("/nft/name", "/nft/name"),
    ("/nft/symbol", "/nft/symbol"),
    ("/nft/owner", "/nft/owner"),
    ("/nft/state", "/nft/state"),
    ("/nft/tokenURI", "/nft/tokenURI"),
    ("/event/block", "/event/block"),
    ("/event/tx", "/event/tx"),
    ("/event/txid", "/event/tx"),
];

/// An NFT that a factory has confirmed to be its own.
pub(crate) struct FoundAsset {
    pub(super) factory: Factory,
    pub(crate) record: NftRecord,
}

impl FoundAsset {
    pub(crate) async fn on(factory: &Factory, id: AssetId) -> Result<Option<Self>, Error> {
        Ok(factory.find(id).await?.map(|record| Self {
            factory: factory.clone(),
            record,
        }))
    }

    pub(crate) async fn at(factory: &Factory, nft: Address) -> Result<Option<Self>, Error> {
        Ok(factory.find_at(nft).await?.map(|record| Self {
            factory: factory.clone(),
            record,
        }))
    }

    pub(crate) async fn require(factory: &Factory, id: AssetId) -> Result<Self, Error> {
        let searched = || super::describe_contract("factory", factory.address(), factory.chain());
        Self::on(factory, id).await?.ok_or_else(|| Error::NotFound {
            did: id.did(),
            searched: searched(),
        })
    }

    pub(crate) async fn asset(&mut self, opener: &Opener) -> Result<Asset, Error> {
        let (changes, _) = self.visible_changes(&Version::Latest).await?;
        let (change, write, _) = self.select(&changes, true, &Version::Latest)?;
        Ok(self.assemble(self.open(opener, change, write).await?, change, write))
    }

    pub(super) async fn resolve(
        &mut self,
        opener: &Opener,
        did: &Did,
        version: &Version,
    ) -> Result<Verified, Error> {
        let (changes, is_complete) = self.visible_changes(version).await?;
        let (change, write, mut metadata) = self.select(&changes, is_complete, version)?;
        revocations::check(&changes, change, version, &mut metadata)?;
        let ddo = self.open(opener, change, write).await?;
        let mut verified = self.verified(did, ddo, metadata, change, write);
        let note = (!is_complete).then(|| timeline::SINGLE_TRANSACTION_NOTE.to_owned());
        verified.notes.extend(note);
        Ok(verified)
    }

    /// When it was last restored, if reading the latest version may have missed that.
    pub(super) async fn unread_restoration(&mut self) -> Result<Option<Timestamp>, Error> {
        if !self.record.has_later_state() {
            return Ok(None);
        }
        Ok(revocations::last_restoration(
            &self.changes(Depth::All).await?,
        ))
    }

    /// The changes to pick a version from, and whether none is left out between them and the
    /// newest.
    async fn visible_changes(&mut self, version: &Version) -> Result<(Vec<Change>, bool), Error> {
        self.check_visible()?;
        let changes = match timeline::transaction(version).filter(|_| self.record.has_metadata) {
            Some(tx) => self
                .factory
                .changes_for(&mut self.record, tx)
                .await?
                .into_parts(),
            None => (self.changes(timeline::depth(version)).await?, true),
        };
        // Check again, because reading the logs may have refreshed the record's state.
        self.check_visible()?;
        Ok(changes)
    }

    fn select<'a>(
        &self,
        changes: &'a [Change],
        is_complete: bool,
        version: &Version,
    ) -> Result<(&'a Change, &'a Write, Metadata), Error> {
        let writes: Vec<_> = changes
            .iter()
            .filter_map(|change| Some((change, change.write()?)))
            .collect();
        let from_first = writes.first().is_some_and(|(_, write)| write.first);
        let total = if from_first {
            Some(writes.len())
        } else {
            self.record.versions().map(|count| count as usize)
        };
        let total = total.filter(|_| is_complete);
        let (index, mut metadata) = timeline::select(
            writes.iter().map(|(change, write)| (change.tx, write.time)),
            total,
            version,
        )?;
        metadata.created = self.record.nft.created.or(metadata.created);
        Ok((writes[index].0, writes[index].1, metadata))
    }

    fn verified(
        &self,
        did: &Did,
        ddo: Ddo,
        metadata: Metadata,
        change: &Change,
        write: &Write,
    ) -> Verified {
        let asset = self.assemble(ddo, change, write);
        let nft = &asset.nft;
        let chain_id = self.factory.chain().id();
        let services = asset.ddo.services().unwrap_or_default().into_iter();
        let services = services.map(|service| {
            (
                service.id().map(str::to_owned),
                service.kind(),
                service.service_endpoint(),
            )
        });
        let services = w3c::services(did, services);
        let checks = vec![
            format!(
                "The DID is that of NFT {} on chain {chain_id}, which factory {} created.",
                nft.address,
                self.factory.address()
            ),
            format!(
                "The NFT logged this document in transaction {}.",
                asset.event.tx
            ),
            format!(
                "Its bytes{} have the hash in that log, {}.",
                if write.flags.encrypted {
                    ", once decrypted,"
                } else {
                    ""
                },
                write.hash
            ),
            "Its id, nftAddress and chainId are this asset's.".to_owned(),
        ];
        Verified {
            notes: super::validation_notes(&asset.ddo.validate()),
            document: asset.into_json(),
            checks,
            metadata,
            chain_id,
            services,
            write: anchor(change),
        }
    }

    /// The newest write, and its document if that can be opened and verified.
    pub(crate) async fn newest(
        &mut self,
        opener: &Opener,
    ) -> Result<(Write, Result<Ddo, Error>), Error> {
        let changes = self.changes(Depth::Newest).await?;
        let (change, write, _) = self.select(&changes, true, &Version::Latest)?;
        Ok((write.clone(), self.open(opener, change, write).await))
    }

    /// Every version's document or why it cannot be had, oldest first. A plain version that fails
    /// verification is left out, because no provider has served anyone by it. An encrypted one is
    /// not, since its provider may only have changed its key.
    pub(crate) async fn documents(
        &mut self,
        opener: &Opener,
    ) -> Result<Vec<Result<Ddo, Error>>, Error> {
        let changes = self.changes(Depth::All).await?;
        let writes: Vec<_> = changes
            .iter()
            .filter_map(|change| Some((change, change.write()?)))
            .collect();
        let openings: Vec<_> = writes
            .iter()
            .map(|(change, write)| self.open(opener, change, write))
            .collect();
        let documents: Vec<_> = stream::iter(openings)
            .buffered(CONCURRENT_DECRYPTS)
            .collect()
            .await;
        Ok(documents
            .into_iter()
            .zip(writes)
            .filter(|(document, (_, write))| document.is_ok() || write.flags.encrypted)
            .map(|(document, _)| document)
            .collect())
    }

    /// Whether any version passes a test. They are opened one at a time, newest first. If none does
    /// and an encrypted one cannot be opened, that is the error.
    pub(super) async fn has_version(
        &mut self,
        opener: &Opener,
        test: &(dyn Fn(&Ddo) -> bool + Sync),
    ) -> Result<bool, Error> {
        let mut outcome = Ok(false);
        if !self.record.has_metadata {
            return outcome;
        }
        for change in self.changes(Depth::All).await?.iter().rev() {
            let Some(write) = change.write() else {
                continue;
            };
            match self.open(opener, change, write).await {
                Ok(ddo) if test(&ddo) => return Ok(true),
                Err(error) if write.flags.encrypted => outcome = Err(error),
                _ => {}
            }
        }
        outcome
    }

    pub(super) async fn history(
        &mut self,
        opener: &Opener,
    ) -> Result<Vec<(Anchor, HistoryEntry)>, Error> {
        let changes = self.changes(Depth::All).await?;
        let verdicts: Vec<_> = changes
            .iter()
            .map(|change| self.verdict(opener, change))
            .collect();
        let verdicts: Vec<_> = stream::iter(verdicts)
            .buffered(CONCURRENT_DECRYPTS)
            .collect()
            .await;
        let mut numbers = 1..;
        let entries = changes
            .iter()
            .zip(verdicts)
            .filter_map(|(change, verdict)| {
                let (action, by) = match &change.event {
                    NftEvent::Write(write) => (
                        if write.first { "created" } else { "updated" }.to_owned(),
                        write.by,
                    ),
                    NftEvent::State { by, state, .. } => (format!("set {state}"), *by),
                    _ => return None,
                };
                let mut details = timeline::details(by, change.block, change.tx);
                details.insert("state".to_owned(), json!(change.event.state()));
                let version_id = change
                    .write()
                    .and_then(|_| numbers.next())
                    .map(|number: u32| number.to_string());
                let entry = HistoryEntry {
                    version_id,
                    action,
                    time: change.event.time(),
                    verdict,
                    details,
                };
                Some((anchor(change), entry))
            });
        Ok(entries.collect())
    }

    pub(super) async fn compare(
        &mut self,
        opener: &Opener,
        did: &Did,
        copy: &Ddo,
    ) -> Result<Verified, Error> {
        let (changes, _) = self.visible_changes(&Version::Latest).await?;
        let (change, write, mut metadata) = self.select(&changes, true, &Version::Latest)?;
        revocations::check(&changes, change, &Version::Latest, &mut metadata)?;
        // If the copy has the right hash, no provider is needed. If not, it may only be serialised
        // differently, so the real document is opened and compared.
        let bytes = copy.to_bytes();
        let nft = self.record.nft.address;
        let chain_id = self.factory.chain().id();
        let current = match envelope::verify(&bytes, write.flags, write.hash, nft, chain_id) {
            Ok(ddo) => ddo,
            Err(_) => self.open(opener, change, write).await?,
        };

        let mut paths =
            json::differences(copy.clone().without_added_fields().exact(), current.exact());
        let hint = if paths.is_empty() {
            ""
        } else {
            self.older_version_hint(&bytes).await
        };
        let verified = self.verified(did, current, metadata, change, write);
        paths.extend(contradicted_paths(copy.as_json(), &verified.document));
        super::fail_on_differences(paths, hint).map(|()| verified)
    }

    async fn older_version_hint(&mut self, bytes: &[u8]) -> &'static str {
        let hashes = [envelope::hash(bytes), envelope::ocean_node_hash(bytes)];
        let changes = self.changes(Depth::All).await.unwrap_or_default();
        let is_older = changes
            .iter()
            .filter_map(Change::write)
            .any(|write| hashes.contains(&write.hash));
        if is_older {
            "; it is an earlier version, so its source is out of date"
        } else {
            ""
        }
    }

    async fn changes(&mut self, depth: Depth) -> Result<Vec<Change>, Error> {
        if !self.record.has_metadata {
            return Err(Error::NoMetadata(self.record.nft.address));
        }
        Ok(self.factory.changes(&mut self.record, depth).await?)
    }

    fn check_visible(&self) -> Result<(), Error> {
        let state = self.record.nft.state;
        if state.shows_document() {
            Ok(())
        } else {
            Err(Error::Hidden(state))
        }
    }

    pub(crate) async fn open(
        &self,
        opener: &Opener,
        change: &Change,
        write: &Write,
    ) -> Result<Ddo, Error> {
        let state = self.record.nft.state;
        match opener
            .open(
                self.factory.chain().id(),
                self.record.nft.address,
                change.tx,
                write,
            )
            .await
        {
            Ok(_)
                if write.flags.encrypted
                    && !state.allows_decryption()
                    && opener.holds_key_to(write) =>
            {
                Err(Error::Hidden(state))
            }
            // The provider is asked whatever the state, because ocean-node does decrypt at end of
            // life.
            Err(Error::Withheld(_)) if !state.allows_decryption() => Err(Error::Hidden(state)),
            outcome => outcome,
        }
    }

    async fn verdict(&self, opener: &Opener, change: &Change) -> Option<Verdict> {
        Some(timeline::verdict(
            self.open(opener, change, change.write()?).await,
        ))
    }

    fn assemble(&self, ddo: Ddo, change: &Change, write: &Write) -> Asset {
        let nft = self.record.nft.clone();
        let event = Event {
            tx: change.tx,
            block: change.block,
            from: write.by,
            contract: nft.address,
            datetime: write.time,
        };
        Asset {
            ddo,
            nft,
            datatokens: self.record.datatokens.clone(),
            event,
        }
    }
}

/// A write's log names its writer, who need not be the owner.
fn anchor(change: &Change) -> Anchor {
    Anchor {
        position: change.position,
        owner: None,
    }
}

/// The paths at which a copy's added fields contradict the chain.
fn contradicted_paths(copy: &Value, on_chain: &Value) -> Vec<String> {
    let same = |a: &Value, b: &Value| match (a.as_str(), b.as_str()) {
        (Some(a), Some(b)) if b.starts_with("0x") => a.eq_ignore_ascii_case(b),
        _ => a == b,
    };
    let mut paths = Vec::new();
    for prefix in ["", "/indexedMetadata"] {
        for (theirs, ours) in CHECKED_FIELDS {
            let place = format!("{prefix}{theirs}");
            if copy
                .pointer(&place)
                .is_some_and(|claim| !same(claim, on_chain.pointer(ours).unwrap_or(&Value::Null)))
            {
                paths.push(format!("${}", place.replace('/', ".")));
            }
        }
    }
    let tokens = |json: &Value| json["datatokens"].as_array().cloned().unwrap_or_default();
    for (index, claim) in tokens(copy).iter().enumerate() {
        let agrees = |token: &Value| {
            ["address", "name", "symbol", "serviceId"]
                .iter()
                .all(|key| claim.get(key).is_none_or(|value| same(value, &token[key])))
        };
        if !tokens(on_chain).iter().any(agrees) {
            paths.push(format!("$.datatokens[{index}]"));
        }
    }
    paths
}
