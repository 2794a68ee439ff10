//! The little that the store needs of a database, with SQLite and PostgreSQL behind it.

mod cell;
mod postgres;
mod rows;
mod sql;
mod sqlite;

use std::{
    fs::File,
    sync::Arc,
    time::{Duration, Instant},
};

use self::sql::Mode;
pub(crate) use self::{
    cell::{Cell, FromCell, from_cell},
    rows::{Row, Rows},
    sql::{Sql, sql},
};
use crate::Error;

pub(crate) const SEARCH_TIMEOUT: Duration = Duration::from_secs(10);
const SEARCH_TOO_SLOW: Error = Error::Limit("the search takes more than 10 seconds; narrow it");

/// Something that one process at a time may do. It ends when it is dropped, or when the process
/// dies.
pub struct Lock(LockKind);

enum LockKind {
    File(#[expect(dead_code, reason = "closing it unlocks it")] File),
    Session(Box<sqlx::PgConnection>),
}

impl Lock {
    /// Fails if the lock was lost. PostgreSQL takes it from a holder that has not called this for
    /// 15 seconds.
    pub async fn renew(&mut self) -> Result<(), Error> {
        match &mut self.0 {
            LockKind::File(_) => Ok(()),
            LockKind::Session(connection) => postgres::renew(connection).await,
        }
    }
}

#[derive(Clone)]
pub(crate) enum Db {
    Sqlite(Arc<sqlite::Sqlite>),
    Postgres(postgres::Postgres),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Dialect {
    Sqlite,
    Postgres,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Durability {
    /// On disk before the call returns: for users' data.
    Durable,
    /// Whole or not at all, but a power cut may undo it: for what the chain has too.
    Relaxed,
}

impl Db {
    pub(crate) async fn open(location: &str) -> Result<Self, Error> {
        match location.split_once("://") {
            Some(("postgres" | "postgresql", _)) => postgres::Postgres::connect(location)
                .await
                .map(Self::Postgres),
            Some(_) => Err(Error::Database(
                "its location is neither a file path nor a postgres:// URL".to_owned(),
            )),
            None => sqlite::Sqlite::open(location).map(|db| Self::Sqlite(Arc::new(db))),
        }
    }

    pub(crate) fn dialect(&self) -> Dialect {
        match self {
            Self::Sqlite(_) => Dialect::Sqlite,
            Self::Postgres(_) => Dialect::Postgres,
        }
    }

    /// Makes servers that start together change the schema in turn. SQLite has one writer anyway.
    pub(crate) fn schema_lock(&self) -> Sql {
        sql!(if self.dialect() == Dialect::Postgres {
            "SELECT pg_advisory_xact_lock(hashtext('ddokit schema'))"
        } else {
            ""
        })
        .script()
    }

    /// Reads rows. `table` is the name that an error about them will give.
    pub(crate) async fn query(&self, table: &'static str, sql: Sql) -> Result<Rows, Error> {
        match self {
            Self::Sqlite(db) => db.on_thread(move |db| db.query(table, &sql)).await,
            Self::Postgres(db) => db.query(table, sql).await,
        }
    }

    /// The rows of several statements that select the same columns.
    pub(crate) async fn query_all(
        &self,
        table: &'static str,
        statements: Vec<Sql>,
    ) -> Result<Rows, Error> {
        let mut all = Rows {
            table,
            columns: Vec::new(),
            cells: Vec::new(),
        };
        for sql in statements {
            let rows = self.query(table, sql).await?;
            if !rows.cells.is_empty() {
                all.columns = rows.columns;
                all.cells.extend(rows.cells);
            }
        }
        Ok(all)
    }

    /// Reads rows for a client's search, and gives up at the deadline.
    pub(crate) async fn search(
        &self,
        table: &'static str,
        sql: Sql,
        deadline: Instant,
    ) -> Result<Rows, Error> {
        match self {
            Self::Sqlite(db) => {
                db.on_thread(move |db| db.search(table, &sql, deadline))
                    .await
            }
            Self::Postgres(db) => db.search(table, sql, deadline).await,
        }
    }

    /// Clears what was just deleted out of SQLite's write-ahead log. PostgreSQL leaves that to its
    /// own vacuum.
    pub(crate) async fn erase_deleted(&self) -> Result<(), Error> {
        match self {
            Self::Sqlite(db) => db.on_writer(sqlite::Sqlite::truncate_log).await,
            Self::Postgres(_) => Ok(()),
        }
    }

    pub(crate) async fn try_lock(&self, name: &str) -> Result<Option<Lock>, Error> {
        Ok(match self {
            Self::Sqlite(db) => db.try_lock(name)?.map(LockKind::File),
            Self::Postgres(db) => db
                .try_lock(name)
                .await?
                .map(Box::new)
                .map(LockKind::Session),
        }
        .map(Lock))
    }

    /// Reads a row by its key, on this thread: SQLite does that in less time than it takes to hand
    /// the work to another.
    pub(crate) async fn lookup(&self, table: &'static str, sql: Sql) -> Result<Rows, Error> {
        match self {
            Self::Sqlite(db) => db.query(table, &sql),
            Self::Postgres(db) => db.query(table, sql).await,
        }
    }

    /// Runs statements in one transaction. `false` if a guard undid it.
    pub(crate) async fn write(
        &self,
        durability: Durability,
        statements: Vec<Sql>,
    ) -> Result<bool, Error> {
        match self {
            Self::Sqlite(db) => {
                db.on_writer(move |db| db.write(durability, &statements))
                    .await
            }
            Self::Postgres(db) => db.write(durability, statements).await,
        }
    }
}

#[cfg(test)]
mod tests {
    use ddokit_testkit::{Database, on_each_database};

    use super::*;

    on_each_database! {
        async fn a_search_that_never_ends_is_stopped_at_its_deadline(engine) {
            let database = Database::new(engine);
            let endless = "WITH RECURSIVE numbers (n) AS (SELECT 1 UNION ALL SELECT 1 FROM \
                           numbers)
                SELECT COUNT(*) FROM numbers";
            let db = Db::open(&database.location).await.unwrap();
            let soon = Instant::now() + Duration::from_millis(50);
            assert!(matches!(
                db.search("", sql!(endless), soon).await,
                Err(Error::Limit(_))
            ));
            let later = Instant::now() + SEARCH_TIMEOUT;
            let rows = db
                .search("", sql!("SELECT 7 AS seven"), later)
                .await
                .unwrap();
            assert_eq!(rows.single::<i64>("seven").unwrap(), 7);
        }
    }
}
