//! The logs of `did:oyd` and `did:ockam`. They are users' data: nothing else has them.

use ddokit_did::{Append, ErrorKind, Failure, Logs, Pending, Tip};

use crate::{
    Error, RECORD_OVERHEAD_BYTES, Store,
    db::{Cell, Durability, Sql, sql},
    usage,
};

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::new(ErrorKind::Failed, error)
    }
}

impl Logs for Store {
    fn read<'a>(&'a self, name: &'a str) -> Pending<'a, Option<(String, Vec<Vec<u8>>)>> {
        Box::pin(async move {
            let key = self.log_key(name).await?;
            let select = sql!(
                "SELECT record FROM log_records WHERE log = $1 ORDER BY position",
                &*key
            );
            let records = self
                .db
                .query("log_records", select)
                .await?
                .column("record")?;
            Ok((!records.is_empty()).then_some((key, records)))
        })
    }

    fn tip<'a>(&'a self, name: &'a str) -> Pending<'a, Option<Tip>> {
        Box::pin(async move {
            let key = self.log_key(name).await?;
            let select = "SELECT records, tip FROM log_tips WHERE log = $1
                AND NOT EXISTS (SELECT 1 FROM log_records WHERE log = $1 AND position = records)";
            let rows = self.db.lookup("log_tips", sql!(select, &*key)).await?;
            let tips = rows.map(|row| {
                Ok(Tip {
                    key: key.clone(),
                    records: row.get::<u64>("records")? as usize,
                    summary: row.get("tip")?,
                })
            });
            Ok(tips?.pop())
        })
    }

    fn has<'a>(&'a self, name: &'a str) -> Pending<'a, bool> {
        Box::pin(async move {
            let key = self.log_key(name).await?;
            let select = sql!(
                "SELECT position FROM log_records WHERE log = $1 AND position = 0",
                &*key
            );
            let first: Option<u64> = self
                .db
                .lookup("log_records", select)
                .await?
                .optional("position")?;
            Ok(first.is_some())
        })
    }

    fn append(&self, append: Append) -> Pending<'_, bool> {
        Box::pin(async move {
            let key = append.key.as_str();
            let insert_record = "INSERT INTO log_records (log, position, record) VALUES ($1, $2, \
                                 $3)
                ON CONFLICT DO NOTHING";
            let insert_name =
                "INSERT INTO log_names (name, log) VALUES ($1, $2) ON CONFLICT DO NOTHING";
            let bytes = append
                .records
                .iter()
                .map(|record| record.len() as u64 + RECORD_OVERHEAD_BYTES);
            let add_size = "INSERT INTO log_sizes (log, bytes) VALUES ($1, $2)
                ON CONFLICT (log) DO UPDATE SET bytes = log_sizes.bytes + excluded.bytes";
            let mut others = vec![
                usage::add(bytes.sum()),
                sql!(add_size, key, append.parsed_size()),
            ];
            let count = (append.after + append.records.len()) as u64;
            let upsert_tip = "INSERT INTO log_tips (log, records, tip) VALUES ($1, $2, $3)
                ON CONFLICT (log) DO UPDATE SET records = excluded.records, tip = excluded.tip";
            others.extend(
                append
                    .summary
                    .map(|summary| sql!(upsert_tip, key, count, summary)),
            );
            let records = (append.after as u64..)
                .zip(append.records)
                .map(|(position, record)| sql!(insert_record, key, position, record).guard());
            let names = append
                .names
                .iter()
                .map(|name| sql!(insert_name, &**name, key).guard());
            let alias_row = |alias: &String| [("name", Cell::from(&**alias)), ("log", key.into())];
            let aliases = Sql::inserts(
                "log_names",
                append.aliases.iter().map(alias_row),
                "ON CONFLICT DO NOTHING",
            );
            Ok(self
                .db
                .write(
                    Durability::Durable,
                    records.chain(names).chain(aliases).chain(others).collect(),
                )
                .await?)
        })
    }
}

#[doc(hidden)]
impl Store {
    /// The key of the log with this name, or else the name.
    async fn log_key(&self, name: &str) -> Result<String, Error> {
        let select = sql!("SELECT log FROM log_names WHERE name = $1", name);
        let key = self.db.lookup("log_names", select).await?.optional("log")?;
        Ok(key.unwrap_or_else(|| name.to_owned()))
    }

    /// About how much memory the log with this key or name takes once it is parsed.
    pub async fn log_size(&self, name: &str) -> Result<u64, Error> {
        let key = self.log_key(name).await?;
        let select = sql!("SELECT bytes FROM log_sizes WHERE log = $1", &*key);
        let size = self.db.lookup("log_sizes", select).await?.optional("bytes");
        Ok(size?.unwrap_or(0))
    }

    /// The next page of the logs' keys after `after`. An empty page is the end.
    pub async fn log_keys(&self, after: &str) -> Result<Vec<String>, Error> {
        let select = sql!(
            "SELECT log FROM log_records WHERE position = 0 AND log > $1 ORDER BY log LIMIT 256",
            after
        );
        self.db.query("log_records", select).await?.column("log")
    }
}
