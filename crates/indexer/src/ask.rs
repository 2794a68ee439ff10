//! Asking for one document that is not in its log: a provider to decrypt it, or a host to give it.

use alloy_primitives::{Address, B256};
use ddokit_chain::{EarlierEvent, Registration, Registry, Write};
use ddokit_client::{Document, Error as ClientError, Opener, RegisteredDid};
use ddokit_ddo::{
    AssetId, Ddo,
    earlier::{EarlierId, Generation},
    json,
};
use ddokit_store::{
    Error, Plaintext, Store,
    cache::{Event, Verdict},
};
use tokio::sync::Mutex;
use tokio_util::sync::CancellationToken;

use crate::{
    documents::{plaintext, read_kept},
    history::row_id,
    judge, stored_log,
};

pub(crate) struct Asker<'a> {
    store: &'a Store,
    opener: &'a Opener,
    registries: &'a [Registry],
    chain_id: u64,
    /// Anyone can host a proof that takes a scan to refute, so only one runs at a time.
    scans: Mutex<()>,
}

pub(crate) enum Outcome {
    /// It is verified. The verdict says whether it is valid too.
    Opened(Verdict, Option<Plaintext>),
    /// Its host has failed, and this is the verdict on the copy from before.
    Stale(Verdict),
    /// What came fails verification, for this reason.
    Unverified(String),
    /// Nothing came, for this reason.
    Unavailable(String),
}

impl Outcome {
    /// `None` stands for a request that was ended.
    fn of(error: Option<ClientError>) -> Self {
        match error {
            Some(ClientError::Unverified { reason, .. } | ClientError::Tampered(reason)) => {
                Self::Unverified(reason)
            }
            Some(error) => Self::Unavailable(error.to_string()),
            None => Self::Unavailable("its provider did not answer while others waited".to_owned()),
        }
    }
}

impl<'a> Asker<'a> {
    pub(crate) fn new(
        store: &'a Store,
        opener: &'a Opener,
        registries: &'a [Registry],
        chain_id: u64,
    ) -> Self {
        Self {
            store,
            opener,
            registries,
            chain_id,
            scans: Mutex::default(),
        }
    }

    /// The hash of the event's document, and what came of asking for it before `end`.
    pub(crate) async fn ask(
        &self,
        event: &Event,
        end: &CancellationToken,
    ) -> Result<(B256, Outcome), Error> {
        if let Ok((registry, EarlierId::Oep7(id), EarlierEvent::Registered(entry))) =
            stored_log::earlier(&event.log)
        {
            return Ok((entry.checksum, self.fetch(registry, id, &entry, end).await?));
        }
        let (nft, write) = stored_log::write(&event.log)?;
        Ok((write.hash, self.decrypt(nft, event.tx, &write, end).await?))
    }

    async fn decrypt(
        &self,
        nft: Address,
        tx: B256,
        write: &Write,
        end: &CancellationToken,
    ) -> Result<Outcome, Error> {
        let id = AssetId::of(nft, self.chain_id);
        // A backup may have brought it since the event was stored.
        let kept = self.store.plaintext(id.0, write.hash).await?;
        let opened = match kept.and_then(|bytes| read_kept(&bytes, id)) {
            Some(ddo) => Some(Ok(ddo)),
            None => {
                end.run_until_cancelled(self.opener.open(self.chain_id, nft, tx, write))
                    .await
            }
        };
        let Some(Ok(ddo)) = opened else {
            return Ok(Outcome::of(opened.and_then(Result::err)));
        };
        // An invalid one is kept too: a later release may find it valid, when its provider is gone.
        let kept = plaintext(id.0, write.hash, &ddo, self.opener.holds_key_to(write));
        Ok(Outcome::Opened(judge::verdict(&Ok(ddo), None), Some(kept)))
    }

    async fn fetch(
        &self,
        registry: Address,
        id: AssetId,
        entry: &Registration,
        end: &CancellationToken,
    ) -> Result<Outcome, Error> {
        let row_id = row_id(self.chain_id, registry, EarlierId::Oep7(id));
        let verdict = |ddo| judge::verdict(&Ok(ddo), Some(Generation::Oep7));
        let hosted = self.store.hosted(id.0, Some(entry.checksum)).await?;
        let verified = end
            .run_until_cancelled(self.verified(registry, id, entry, hosted))
            .await;
        if let Some(Ok(ddo)) = verified {
            // As its own, so that no export has it: its host is where it lives.
            let kept = plaintext(row_id, entry.checksum, &ddo, true);
            return Ok(Outcome::Opened(verdict(ddo), Some(kept)));
        }
        let last_good = self.store.plaintext(row_id, entry.checksum).await?;
        Ok(match last_good.and_then(|bytes| Ddo::parse_kept(&bytes)) {
            Some(ddo) => Outcome::Stale(verdict(ddo)),
            None => Outcome::of(verified.and_then(Result::err)),
        })
    }

    /// `hosted` is this server's own copy, which saves a request that it may not make to itself.
    async fn verified(
        &self,
        registry: Address,
        id: AssetId,
        entry: &Registration,
        hosted: Option<Vec<u8>>,
    ) -> Result<Ddo, ClientError> {
        let gone = || ClientError::NoDocument("the registry does not have the DID".to_owned());
        let registry = self.registries.iter().find(|it| it.address() == registry);
        let did = RegisteredDid::find(registry.ok_or_else(gone)?, id)
            .await?
            .ok_or_else(gone)?;
        let bytes = match hosted {
            Some(bytes) => bytes,
            None => json::to_string(did.fetch(self.opener, entry).await?.exact()).into_bytes(),
        };
        // Only the bytes are held while the node is asked.
        let parse =
            || Document::parse(&bytes).map_err(|error| ClientError::Tampered(error.to_string()));
        let signer = did.signer(parse()?, entry)?;
        did.check_signer(signer, entry, &self.scans).await?;
        Ok(parse()?.into_ddo())
    }
}
