//! Reading what a search index is built from.

use std::{collections::BTreeMap, ops::RangeInclusive};

use ddokit_query::Field;

use super::{AssetKey, COLUMNS, TERMS, assets::no_value};
use crate::{
    Error, Store,
    db::{Cell, Rows, Sql, sql},
};

const SIZES: &str = "SELECT id, octet_length(reply) AS bytes FROM replies";

/// What a query can ask of an asset.
pub(crate) struct Searchable {
    pub(crate) key: AssetKey,
    pub(crate) reply_bytes: u64,
    /// A field that is a list appears once for each of its values, and any other exactly once.
    pub(crate) values: Vec<(Field, Cell)>,
    /// From [`ddokit_query::index_words`].
    pub(crate) words: String,
}

impl Store {
    /// The keys and reply sizes of the first assets in a range. It is empty only at the end.
    pub(crate) async fn reply_sizes_in(
        &self,
        keys: &RangeInclusive<AssetKey>,
    ) -> Result<Vec<(AssetKey, u64)>, Error> {
        let select = format!("{SIZES} WHERE id BETWEEN $1 AND $2 ORDER BY id LIMIT 4096");
        sizes(
            self.db
                .query("replies", sql!(select, *keys.start(), *keys.end()))
                .await?,
        )
    }

    /// The same for those of these assets that exist.
    pub(crate) async fn reply_sizes_of(
        &self,
        keys: &[AssetKey],
    ) -> Result<Vec<(AssetKey, u64)>, Error> {
        let selects = Sql::in_lists(
            &format!("{SIZES} WHERE id IN ({{}}) ORDER BY id"),
            &[],
            keys,
        );
        sizes(self.db.query_all("replies", selects).await?)
    }

    /// Those of these assets that are served.
    pub(crate) async fn searchables(
        &self,
        sizes: &[(AssetKey, u64)],
    ) -> Result<Vec<Searchable>, Error> {
        let sizes: BTreeMap<_, _> = sizes.iter().copied().collect();
        let keys: Vec<_> = sizes.keys().copied().collect();
        let select = async |table: &'static str, columns: &str| {
            // Without the bounds, PostgreSQL scans a table that it has not analysed yet.
            let select = format!(
                "SELECT id, {columns} FROM {table} WHERE id BETWEEN $1 AND $2 AND id IN ({{}})"
            );
            let bounded = |keys: &[AssetKey]| {
                let bounds = [keys[0], keys[keys.len() - 1]].map(Cell::from);
                Sql::in_lists(&select, &bounds, keys)
            };
            let selects = keys.chunks(Sql::VALUES_PER_LIST).flat_map(bounded);
            self.db.query_all(table, selects.collect()).await
        };
        let mut assets = BTreeMap::new();
        select("assets", &COLUMNS.map(|(_, name)| name).join(", "))
            .await?
            .map(|row| {
                let key = row.get("id")?;
                let mut values = Vec::new();
                for (field, name) in COLUMNS {
                    values.push(match no_value(field) {
                        Cell::Int(_) => (field, Cell::Int(row.get(name)?)),
                        _ => (field, Cell::Text(row.get(name)?)),
                    });
                }
                let asset = Searchable {
                    key,
                    reply_bytes: sizes[&key],
                    values,
                    words: String::new(),
                };
                assets.insert(key, asset);
                Ok(())
            })?;
        select("asset_terms", "field, value").await?.map(|row| {
            let name: String = row.get("field")?;
            let field = TERMS.iter().find(|(_, known)| *known == name);
            if let Some((asset, (field, _))) = assets.get_mut(&row.get("id")?).zip(field) {
                asset.values.push((*field, Cell::Text(row.get("value")?)));
            }
            Ok(())
        })?;
        select("asset_text", "words").await?.map(|row| {
            if let Some(asset) = assets.get_mut(&row.get("id")?) {
                asset.words = row.get("words")?;
            }
            Ok(())
        })?;
        Ok(assets.into_values().collect())
    }
}

fn sizes(rows: Rows) -> Result<Vec<(AssetKey, u64)>, Error> {
    rows.map(|row| Ok((row.get("id")?, row.get("bytes")?)))
}
