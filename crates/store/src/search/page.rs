//! Reading the assets that a search has found.

use std::collections::HashMap;

use super::Hits;
use crate::{
    Error, Store,
    cache::AssetKey,
    db::{Sql, by_size},
};

const PORTION_BYTES: u64 = 256 << 10;

/// An asset that matches.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Hit {
    /// Its DID.
    pub did: String,
    /// How well it matches.
    pub score: f64,
    /// Its JSON.
    pub reply: String,
}

/// A hit that is not read yet.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Match {
    pub(super) key: AssetKey,
    /// How well it matches.
    pub score: f64,
    pub(super) reply_bytes: u64,
}

impl Hits<Match> {
    /// The size of the page's assets as JSON.
    pub fn page_bytes(&self) -> u64 {
        self.page.iter().map(|found| found.reply_bytes).sum()
    }

    /// The page in parts of up to 256 KiB, or of one larger asset.
    pub fn portions(&self) -> impl Iterator<Item = &[Match]> {
        by_size(&self.page, PORTION_BYTES, |found| found.reply_bytes)
    }
}

#[doc(hidden)]
impl Store {
    /// Reads all of a page.
    pub async fn read_page(&self, found: Hits<Match>) -> Result<Hits, Error> {
        let mut page = Vec::new();
        for portion in found.portions() {
            page.extend(self.read_hits(portion).await?);
        }
        Ok(Hits {
            total: found.total,
            page,
            aggregations: found.aggregations,
        })
    }

    /// Reads some matches. One that a reorg has just removed is left out.
    pub async fn read_hits(&self, matches: &[Match]) -> Result<Vec<Hit>, Error> {
        let keys: Vec<_> = matches.iter().map(|found| found.key).collect();
        let select = "SELECT r.id, a.did, r.reply FROM replies r JOIN assets a ON a.id = r.id
            WHERE r.id IN ({})";
        let rows = self
            .db
            .query_all("replies", Sql::in_lists(select, &[], &keys))
            .await?;
        let rows = rows.map(|row| Ok((row.get("id")?, (row.get("did")?, row.get("reply")?))))?;
        let mut rows: HashMap<AssetKey, (String, String)> = rows.into_iter().collect();
        let hit = |found: &Match| {
            let (did, reply) = rows.remove(&found.key)?;
            Some(Hit {
                did,
                score: found.score,
                reply,
            })
        };
        Ok(matches.iter().filter_map(hit).collect())
    }
}
