//! Folded assets: the reply for each, and what a query can ask of it.

use std::collections::BTreeSet;

use alloy_primitives::{Address, B256};
use ddokit_query::{Field, Scalar};

use super::{AssetKey, Cursor, cursor::BY_ASSET};
use crate::{
    Error, Store,
    db::{Cell, Durability, Sql, sql},
};

/// What a column of numbers holds for an asset without that field.
pub(crate) const NO_NUMBER: i64 = i64::MIN;

/// The fields that are columns of `assets`.
pub(crate) const COLUMNS: [(Field, &str); 21] = [
    (Field::Did, "did"),
    (Field::ChainId, "chain_id"),
    (Field::Nft, "nft"),
    (Field::Owner, "owner"),
    (Field::State, "state"),
    (Field::NftCreated, "nft_created"),
    (Field::Block, "block"),
    (Field::Tx, "tx"),
    (Field::From, "writer"),
    (Field::Time, "time"),
    (Field::Purgatory, "purgatory"),
    (Field::Orders, "orders"),
    (Field::Version, "version"),
    (Field::Kind, "kind"),
    (Field::Name, "name"),
    (Field::Author, "author"),
    (Field::License, "license"),
    (Field::Created, "created"),
    (Field::Updated, "updated"),
    (Field::Price, "price"),
    (Field::Generation, "generation"),
];

/// The fields that are rows of `asset_terms`.
pub(crate) const TERMS: [(Field, &str); 8] = [
    (Field::Tag, "tag"),
    (Field::Category, "category"),
    (Field::ServiceKind, "service"),
    (Field::Datatoken, "datatoken"),
    (Field::OfferKind, "offer"),
    (Field::PriceToken, "price_token"),
    (Field::TrustedAlgorithm, "algorithm"),
    (Field::Information, "information"),
];

/// An asset after a fold.
#[derive(Clone, Debug)]
pub struct AssetRow {
    /// Its key.
    pub key: AssetKey,
    /// The 32 bytes of its DID, or for an earlier generation a hash that stands for it.
    pub did: B256,
    /// Whether this commit creates it, so that there is nothing to delete first.
    pub is_new: bool,
    /// What is served, if anything is.
    pub listing: Option<Listing>,
}

/// An asset as it is served and searched.
#[derive(Clone, Debug)]
pub struct Listing {
    /// The JSON.
    pub reply: String,
    /// Who wrote its document.
    pub publisher: Address,
    /// Why it is in purgatory; empty if it is not.
    pub purgatory_reason: String,
    /// Its fields' values. A field that is a list appears once for each of its values.
    pub values: Vec<(Field, Scalar)>,
    /// From [`ddokit_query::index_words`].
    pub words: String,
}

/// What a column holds for an asset without that field.
pub(super) fn no_value(field: Field) -> Cell {
    if field.is_number() || field.is_time() {
        Cell::Int(NO_NUMBER)
    } else {
        Cell::Text(String::new())
    }
}

impl From<&Scalar> for Cell {
    fn from(scalar: &Scalar) -> Self {
        match scalar {
            Scalar::Number(number) => Self::Int(*number),
            Scalar::Text(text) => text.as_str().into(),
        }
    }
}

/// The statements that put these rows in place of the old ones.
pub(super) fn replace(mut rows: Vec<AssetRow>) -> Vec<Sql> {
    rows.sort_by_key(|row| row.key);
    let old: Vec<_> = rows
        .iter()
        .filter(|row| !row.is_new)
        .map(|row| row.key)
        .collect();
    let mut statements: Vec<_> = BY_ASSET
        .iter()
        .flat_map(|table| {
            Sql::in_lists(
                &format!("DELETE FROM {table} WHERE id IN ({{}})"),
                &[],
                &old,
            )
        })
        .collect();

    let mut replies = Vec::new();
    let mut assets = Vec::new();
    let mut terms = Vec::new();
    let mut text = Vec::new();
    for AssetRow {
        key, did, listing, ..
    } in rows
    {
        let id = || ("id", Cell::from(key));
        let mut reply = String::new();
        if let Some(listing) = listing {
            assets.push(asset_columns(key, &listing));
            for (field, name) in TERMS {
                let row = |value| [id(), ("field", name.into()), ("value", Cell::Text(value))];
                terms.extend(distinct_terms(&listing, field).into_iter().map(row));
            }
            text.push([id(), ("words", Cell::Text(listing.words))]);
            reply = listing.reply;
        }
        // JSON escapes NUL, so the reply needs no cleaning.
        replies.push([id(), ("did", did.into()), ("reply", Cell::Text(reply))]);
    }
    statements.extend(Sql::inserts("replies", replies, ""));
    statements.extend(Sql::inserts("assets", assets, ""));
    statements.extend(Sql::inserts("asset_terms", terms, ""));
    statements.extend(Sql::inserts("asset_text", text, ""));
    statements
}

fn asset_columns(key: AssetKey, listing: &Listing) -> Vec<(&'static str, Cell)> {
    let mut columns = vec![
        ("id", key.into()),
        ("publisher", listing.publisher.into()),
        ("purgatory_reason", listing.purgatory_reason.as_str().into()),
    ];
    for (field, name) in COLUMNS {
        let value = values_of(listing, field).next();
        columns.push((name, value.unwrap_or_else(|| no_value(field))));
    }
    columns
}

fn distinct_terms(listing: &Listing, field: Field) -> BTreeSet<String> {
    let text = |value| {
        if let Cell::Text(text) = value {
            Some(text)
        } else {
            None
        }
    };
    values_of(listing, field).filter_map(text).collect()
}

fn values_of(listing: &Listing, wanted: Field) -> impl Iterator<Item = Cell> {
    let values = listing
        .values
        .iter()
        .filter(move |(field, _)| *field == wanted);
    values.map(|(_, value)| Cell::from(value))
}

#[doc(hidden)]
impl Store {
    /// The JSON that is served for a DID.
    pub async fn reply(&self, did: B256) -> Result<Option<String>, Error> {
        let select = sql!("SELECT reply FROM replies WHERE did = $1", did);
        let reply: Option<String> = self.db.lookup("replies", select).await?.optional("reply")?;
        Ok(reply.filter(|reply| !reply.is_empty()))
    }

    /// The assets of a chain whose stored purgatory reason is out of date. `current_reason` takes
    /// an asset's DID and publisher.
    pub async fn with_outdated_purgatory(
        &self,
        cursor: &Cursor,
        current_reason: impl Fn(&str, Address) -> String,
    ) -> Result<Vec<AssetKey>, Error> {
        let select = "SELECT id, did, publisher, purgatory_reason FROM assets
            WHERE id BETWEEN $1 AND $2 ORDER BY id LIMIT 5000";
        let mut from = cursor.first_key();
        let mut outdated = Vec::new();
        loop {
            let rows = self
                .db
                .query("assets", sql!(select, from, cursor.last_key()))
                .await?;
            let page = rows.map(|row| {
                let key: AssetKey = row.get("id")?;
                let did: String = row.get("did")?;
                let stored_reason: String = row.get("purgatory_reason")?;
                if stored_reason != current_reason(&did, row.get("publisher")?) {
                    outdated.push(key);
                }
                Ok(key)
            })?;
            let Some(last) = page.last() else {
                return Ok(outdated);
            };
            from = AssetKey(last.0 + 1);
        }
    }

    /// The DID of each of a chain's assets that is flagged, with its reason.
    pub async fn in_purgatory(&self, cursor: &Cursor) -> Result<Vec<(String, String)>, Error> {
        let select = "SELECT did, purgatory_reason FROM assets
            WHERE id BETWEEN $1 AND $2 AND purgatory_reason <> ''";
        let select = sql!(select, cursor.first_key(), cursor.last_key());
        let rows = self.db.query("assets", select).await?;
        rows.map(|row| Ok((row.get("did")?, row.get("purgatory_reason")?)))
    }

    /// The last good copy of a list.
    pub async fn list(&self, name: &str) -> Result<Option<Vec<u8>>, Error> {
        let select = sql!("SELECT content FROM lists WHERE name = $1", name);
        self.db.lookup("lists", select).await?.optional("content")
    }

    /// Keeps a copy of a list.
    pub async fn save_list(&self, name: &str, content: Vec<u8>) -> Result<(), Error> {
        let upsert = sql!(
            "INSERT INTO lists (name, content) VALUES ($1, $2)
             ON CONFLICT (name) DO UPDATE SET content = excluded.content",
            name,
            content
        );
        self.db
            .write(Durability::Relaxed, vec![upsert])
            .await
            .map(drop)
    }
}
