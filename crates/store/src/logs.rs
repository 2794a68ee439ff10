//! The logs of `did:oyd` and `did:ockam`. They are users' data: nothing else has them.

use ddokit_did::{Append, ErrorKind, Failure, Logs, Pending};

use crate::{
    Error, Store,
    db::{Cell, Durability, Sql, sql},
};

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::new(ErrorKind::Failed, error)
    }
}

impl Logs for Store {
    fn read<'a>(&'a self, name: &'a str) -> Pending<'a, Option<(String, Vec<Vec<u8>>)>> {
        Box::pin(async move {
            let select = sql!("SELECT log FROM log_names WHERE name = $1", name);
            let key: Option<String> = self.db.lookup("log_names", select).await?.optional("log")?;
            let key = key.unwrap_or_else(|| name.to_owned());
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

    fn append(&self, append: Append) -> Pending<'_, bool> {
        Box::pin(async move {
            let key = append.key.as_str();
            let insert_record = "INSERT INTO log_records (log, position, record) VALUES ($1, $2, \
                                 $3)
                ON CONFLICT DO NOTHING";
            let insert_name =
                "INSERT INTO log_names (name, log) VALUES ($1, $2) ON CONFLICT DO NOTHING";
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
                    records.chain(names).chain(aliases).collect(),
                )
                .await?)
        })
    }
}

#[doc(hidden)]
impl Store {
    /// The next page of the logs' keys after `after`. An empty page is the end.
    pub async fn log_keys(&self, after: &str) -> Result<Vec<String>, Error> {
        let select = sql!(
            "SELECT log FROM log_records WHERE position = 0 AND log > $1 ORDER BY log LIMIT 256",
            after
        );
        self.db.query("log_records", select).await?.column("log")
    }
}
