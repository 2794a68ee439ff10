//! Reading a DID's past from its registry's logs.

use std::sync::Arc;

use alloy_primitives::{Address, B256};
use alloy_sol_types::SolEvent;

use super::{
    DidRecord, Registry,
    logs::{DIDDelegateChanged, DIDOwnershipTransferred, DIDWritten, Registration, TOPICS},
};
use crate::{Batch, Depth, Error, Excerpt, Filter, Log, Ownership, Transfer, events::decode};

impl DidRecord {
    /// Whether no registration came in a later block than this one.
    #[doc(hidden)]
    pub fn is_newest(&self, registration: &Registration) -> bool {
        registration.contract_block >= self.block
    }

    fn has_newest(&self, found: &[Registration]) -> bool {
        found.last().is_some_and(|newest| self.is_newest(newest))
    }

    /// Whether nothing in the record shows that a registration is missing from `found`.
    fn agrees_with(&self, found: &[Registration], depth: Depth) -> bool {
        let has_all = self
            .versions
            .is_none_or(|count| found.len() >= count as usize);
        self.has_newest(found) && (depth == Depth::Newest || has_all)
    }

    /// Whether the record proves that `found` is complete, so that a scan can stop.
    fn is_covered_by(&self, found: &[Registration], depth: Depth) -> bool {
        self.agrees_with(found, depth) && (depth == Depth::Newest || self.versions.is_some())
    }
}

impl Registry {
    /// Whether `account` was ever made a delegate or given the DID, which takes a scan.
    pub async fn once_appointed(
        &self,
        record: &DidRecord,
        account: Address,
    ) -> Result<bool, Error> {
        let topics = vec![vec![
            DIDDelegateChanged::SIGNATURE_HASH,
            DIDOwnershipTransferred::SIGNATURE_HASH,
        ]];
        let blocks = self.start_block..=self.chain.head().await?.number;
        let mut scan = self
            .chain
            .scan_history(
                Filter {
                    addresses: vec![self.address],
                    topics,
                },
                blocks,
            )
            .await?;
        while let Some(Batch { logs, .. }) = scan.next().await? {
            let delegates = logs
                .iter()
                .filter_map(decode::<DIDDelegateChanged>)
                .filter(|e| e.allowed)
                .map(|e| (e.did, e.delegate));
            let owners = logs
                .iter()
                .filter_map(decode::<DIDOwnershipTransferred>)
                .map(|e| (e.did, e.to));
            if delegates
                .chain(owners)
                .any(|appointment| appointment == (record.id.0, account))
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// A DID's registrations, oldest first, checked against its record. There is at least one.
    pub async fn registrations(
        &self,
        record: &DidRecord,
        depth: Depth,
    ) -> Result<Vec<Registration>, Error> {
        let linked = self.linked_registrations(record, depth).await?;
        if record.is_covered_by(&linked, depth) {
            return Ok(linked);
        }
        let last = if record.has_newest(&linked) {
            record.block
        } else {
            self.chain.head().await?.number
        };
        // If the first scan misses some, scan again without skipping the blocks remembered as
        // empty.
        for _ in 0..2 {
            let mut scan = self
                .chain
                .scan_history(self.filter(record), self.start_block..=last)
                .await?;
            let mut found = Vec::new();
            while !record.is_covered_by(&found, depth)
                && let Some(batch) = scan.next().await?
            {
                found.splice(0..0, self.decode(&batch.logs).await?);
            }
            if record.agrees_with(&found, depth) {
                return Ok(found);
            }
            if !scan.forget() {
                break;
            }
        }
        Err(Error::IncompleteHistory(self.address))
    }

    /// All registrations, as [`registrations`](Self::registrations) gives with [`Depth::All`], if
    /// they can be read without a scan. Otherwise only those of `tx`, if the node has its receipt.
    #[doc(hidden)]
    pub async fn registrations_for(
        &self,
        record: &DidRecord,
        tx: B256,
    ) -> Result<Excerpt<Registration>, Error> {
        let linked = self.linked_registrations(record, Depth::All).await?;
        if record.is_covered_by(&linked, Depth::All) {
            return Ok(Excerpt::Whole(linked));
        }
        let blocks = self.start_block..=self.chain.head().await?.number;
        match self.chain.excerpt(&self.filter(record), blocks, tx).await? {
            Some(Excerpt::Transaction(logs)) => {
                return Ok(Excerpt::Transaction(self.decode(&logs).await?));
            }
            Some(Excerpt::Whole(logs)) => {
                let found = self.decode(&logs).await?;
                if record.agrees_with(&found, Depth::All) {
                    return Ok(Excerpt::Whole(found));
                }
            }
            None => {}
        }
        self.registrations(record, Depth::All)
            .await
            .map(Excerpt::Whole)
    }

    /// A DID's owners.
    #[doc(hidden)]
    pub fn ownership(&self, record: &DidRecord) -> Ownership {
        let id = record.id;
        let transfer = move |log: &Log| {
            let event = decode::<DIDOwnershipTransferred>(log).filter(|event| event.did == id.0)?;
            Some(Transfer::of(log, event.from, event.to))
        };
        Ownership {
            owner: record.owner,
            chain: self.chain.clone(),
            contract: self.address,
            start_block: self.start_block,
            topic: DIDOwnershipTransferred::SIGNATURE_HASH,
            decode: Arc::new(transfer),
            at_most: record.transfers,
            seen: None,
        }
    }

    fn filter(&self, record: &DidRecord) -> Filter {
        Filter {
            addresses: vec![self.address],
            topics: vec![TOPICS.to_vec(), vec![record.id.0]],
        }
    }

    /// The registrations in the block that the record names and, for [`Depth::All`], in the earlier
    /// blocks that each one links to.
    async fn linked_registrations(
        &self,
        record: &DidRecord,
        depth: Depth,
    ) -> Result<Vec<Registration>, Error> {
        let link = |log: &Log| {
            decode::<DIDWritten>(log)
                .filter(|_| depth == Depth::All)
                .map(|link| link.previousBlock.saturating_to())
        };
        let logs = self
            .chain
            .linked_logs(&self.filter(record), record.block, link)
            .await?;
        self.decode(&logs).await
    }

    async fn decode(&self, logs: &[Log]) -> Result<Vec<Registration>, Error> {
        let mut found = Vec::new();
        for (index, log) in logs.iter().enumerate() {
            found.extend(Registration::decode(&self.chain, log, logs.get(index + 1)).await?);
        }
        Ok(found)
    }
}
