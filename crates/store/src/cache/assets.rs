//! Folded assets: the reply for each, and what a query can ask of it.

use std::collections::BTreeSet;

use alloy_primitives::{Address, B256};
use ddokit_query::{Field, Scalar};

use super::{AssetKey, Cursor, cursor::BY_ASSET};
use crate::{
    Error, Store,
    db::{Cell, Durability, Sql, sql},
};

/// The fields that are columns of `assets`, in the table's order.
const COLUMNS: [(Field, &str); 19] = [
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
];

/// The fields that are rows of `asset_terms`.
const TERMS: [(Field, &str); 4] = [
    (Field::Tag, "tag"),
    (Field::Category, "category"),
    (Field::ServiceKind, "service"),
    (Field::Datatoken, "datatoken"),
];

/// An asset after a fold.
#[derive(Clone, Debug)]
pub struct AssetRow {
    /// Its key.
    pub key: AssetKey,
    /// The 32 bytes of its DID.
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
    /// Its fields' values. A list has an entry for each of its own.
    pub values: Vec<(Field, Scalar)>,
    /// From [`ddokit_query::index_words`].
    pub words: String,
}

/// Where a field's values are.
pub(super) enum Place {
    Column(&'static str),
    Terms(&'static str),
    Nowhere,
}

pub(super) fn place(field: Field) -> Place {
    let find = |table: &[(Field, &'static str)]| table.iter().find(|(known, _)| *known == field).map(|(_, name)| *name);
    find(&COLUMNS).map(Place::Column).or(find(&TERMS).map(Place::Terms)).unwrap_or(Place::Nowhere)
}

/// What a column holds for an asset without that field.
pub(super) fn no_value(field: Field) -> Cell {
    if field.is_number() || field.is_time() { Cell::Int(i64::MIN) } else { Cell::Text(String::new()) }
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
    let old: Vec<_> = rows.iter().filter(|row| !row.is_new).map(|row| row.key).collect();
    let mut statements: Vec<_> = BY_ASSET
        .iter()
        .flat_map(|table| Sql::in_lists(&format!("DELETE FROM {table} WHERE id IN ({{}})"), &[], &old))
        .collect();

    let (mut replies, mut assets, mut terms, mut text) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    for AssetRow { key, did, listing, .. } in rows {
        let Some(Listing { reply, publisher, purgatory_reason, values, words }) = listing else {
            replies.push(vec![key.into(), did.into(), "".into()]);
            continue;
        };
        // JSON escapes NUL, so the reply needs no cleaning.
        replies.push(vec![key.into(), did.into(), Cell::Text(reply)]);
        let of = |wanted: Field| {
            values.iter().filter(move |(field, _)| *field == wanted).map(|(_, value)| Cell::from(value))
        };
        let columns = COLUMNS.iter().map(|(field, _)| of(*field).next().unwrap_or_else(|| no_value(*field)));
        assets.push(
            [key.into(), publisher.into(), purgatory_reason.as_str().into()].into_iter().chain(columns).collect(),
        );
        for (field, name) in TERMS {
            let distinct: BTreeSet<_> =
                of(field).filter_map(|value| if let Cell::Text(text) = value { Some(text) } else { None }).collect();
            terms.extend(distinct.into_iter().map(|value| vec![name.into(), Cell::Text(value), key.into()]));
        }
        text.push(vec![key.into(), Cell::Text(words)]);
    }
    for (table, rows) in
        [("replies", replies), ("assets", assets), ("asset_terms", terms), ("asset_text (id, words)", text)]
    {
        statements.extend(Sql::inserts(table, rows, ""));
    }
    statements
}

#[doc(hidden)]
impl Store {
    /// The JSON that is served for a DID.
    pub async fn reply(&self, did: B256) -> Result<Option<String>, Error> {
        let row = self.db.lookup(sql!("SELECT reply FROM replies WHERE did = $1", did)).await?;
        Ok(row.map(|mut row| row.text(0)).filter(|reply| !reply.is_empty()))
    }

    /// The assets of a chain whose stored reason for being in purgatory is not what `reason` gives for their DID and publisher.
    pub async fn misflagged(
        &self,
        cursor: &Cursor,
        reason: impl Fn(&str, Address) -> String,
    ) -> Result<Vec<AssetKey>, Error> {
        let (mut from, mut keys) = (cursor.key(0, 0).0, Vec::new());
        loop {
            let select = "SELECT id, did, publisher, purgatory_reason FROM assets WHERE id BETWEEN $1 AND $2 ORDER BY id LIMIT 5000";
            let rows = self.db.query(sql!(select, from, cursor.last_key())).await?;
            let Some(last) = rows.last() else { return Ok(keys) };
            from = last.int(0) + 1;
            keys.extend(rows.into_iter().filter_map(|mut row| {
                (reason(&row.text(1), row.address(2)) != row.text(3)).then(|| AssetKey(row.int(0)))
            }));
        }
    }

    /// The last good copy of a list.
    pub async fn list(&self, name: &str) -> Result<Option<Vec<u8>>, Error> {
        Ok(self.db.lookup(sql!("SELECT content FROM lists WHERE name = $1", name)).await?.map(|mut row| row.blob(0)))
    }

    /// Keeps a copy of a list.
    pub async fn save_list(&self, name: &str, content: Vec<u8>) -> Result<(), Error> {
        let upsert = sql!(
            "INSERT INTO lists VALUES ($1, $2) ON CONFLICT (name) DO UPDATE SET content = excluded.content",
            name,
            content
        );
        self.db.write(Durability::Relaxed, vec![upsert]).await.map(drop)
    }
}
