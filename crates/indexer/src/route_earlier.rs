//! From the logs of registries and of v3's Metadata contracts to their DIDs' assets.

use std::collections::HashMap;

use alloy_primitives::Address;
use ddokit_chain::{EarlierEvent, Log};
use ddokit_ddo::earlier::EarlierId;
use ddokit_store::cache::{AssetKey, Cursor, EarlierAsset};

use crate::route::{Routed, stored};

/// One contract's logs, each with its DID and whether it is a document's.
pub(crate) struct EarlierLogs<'a> {
    contract: Address,
    logs: Vec<(EarlierId, bool, &'a Log)>,
}

impl<'a> EarlierLogs<'a> {
    pub(crate) fn of(contract: Address, logs: &'a [Log]) -> Self {
        let decode = |log: &'a Log| {
            let (id, event) = EarlierEvent::decode(log)?;
            let is_document = matches!(event, EarlierEvent::Registered(_) | EarlierEvent::V3(_));
            Some((id, is_document, log))
        };
        let own = logs.iter().filter(|log| log.address == contract);
        Self {
            contract,
            logs: own.filter_map(decode).collect(),
        }
    }

    /// The DIDs that have to be looked up to route them.
    pub(crate) fn ids(&self) -> Vec<EarlierId> {
        self.logs.iter().map(|(id, ..)| *id).collect()
    }

    /// A DID that is not `known` becomes an asset with its first document.
    pub(crate) fn route(
        self,
        routed: &mut Routed,
        cursor: &Cursor,
        mut known: HashMap<EarlierId, AssetKey>,
    ) {
        let Self { contract, logs } = self;
        for (id, is_document, log) in logs {
            if is_document && !known.contains_key(&id) {
                let asset = cursor.key(log.block_number, log.log_index);
                known.insert(id, asset);
                routed.assets.entry(asset).or_default().earlier = Some(EarlierAsset {
                    id,
                    contract,
                    asset,
                });
            }
            if let Some(&asset) = known.get(&id) {
                let added = routed.assets.entry(asset).or_default();
                added.events.push(stored(cursor, asset, log));
            }
        }
    }
}
