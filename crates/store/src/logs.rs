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
            let named = self.db.lookup(sql!("SELECT log FROM log_names WHERE name = $1", name)).await?;
            let key = named.map_or_else(|| name.to_owned(), |mut row| row.text(0));
            let rows =
                self.db.query(sql!("SELECT record FROM log_records WHERE log = $1 ORDER BY position", &*key)).await?;
            Ok((!rows.is_empty()).then(|| (key, rows.into_iter().map(|mut row| row.blob(0)).collect())))
        })
    }

    fn append(&self, append: Append) -> Pending<'_, bool> {
        Box::pin(async move {
            let key = append.key.as_str();
            let records = (append.after as u64..).zip(append.records).map(|(position, record)| {
                sql!("INSERT INTO log_records VALUES ($1, $2, $3) ON CONFLICT DO NOTHING", key, position, record)
                    .guard()
            });
            let names = (append.names.iter())
                .map(|name| sql!("INSERT INTO log_names VALUES ($1, $2) ON CONFLICT DO NOTHING", &**name, key).guard());
            let aliases = append.aliases.iter().map(|alias| vec![Cell::from(&**alias), key.into()]).collect();
            let aliases = Sql::inserts("log_names", aliases, "ON CONFLICT DO NOTHING");
            Ok(self.db.write(Durability::Durable, records.chain(names).chain(aliases).collect()).await?)
        })
    }
}

#[doc(hidden)]
impl Store {
    /// The keys of some of the logs, in order, from the one after `after`. None are left when it gives none.
    pub async fn log_keys(&self, after: &str) -> Result<Vec<String>, Error> {
        let select = sql!("SELECT log FROM log_records WHERE position = 0 AND log > $1 ORDER BY log LIMIT 256", after);
        Ok(self.db.query(select).await?.into_iter().map(|mut row| row.text(0)).collect())
    }
}
