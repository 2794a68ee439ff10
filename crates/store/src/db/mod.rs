//! The little that the store needs of a database, with SQLite and PostgreSQL behind it.

mod cell;
mod postgres;
mod rows;
mod sql;
mod sqlite;

use std::{
    fs::File,
    path::PathBuf,
    sync::{Arc, Mutex, PoisonError},
    time::Instant,
};

use self::sql::Mode;
pub(crate) use self::{
    cell::{Cell, FromCell, from_cell},
    rows::{Row, Rows},
    sql::{Sql, by_size, sql},
};
use crate::Error;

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
pub(crate) struct Db {
    backend: Backend,
    /// When a write last failed.
    failed_at: Arc<Mutex<Option<Instant>>>,
}

#[derive(Clone)]
enum Backend {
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
        let backend = match location.split_once("://") {
            Some(("postgres" | "postgresql", _)) => postgres::Postgres::connect(location)
                .await
                .map(Backend::Postgres),
            Some(_) => Err(Error::Database(
                "its location is neither a file path nor a postgres:// URL".to_owned(),
            )),
            None => sqlite::Sqlite::open(location).map(|db| Backend::Sqlite(Arc::new(db))),
        };
        Ok(Self {
            backend: backend?,
            failed_at: Arc::default(),
        })
    }

    pub(crate) fn dialect(&self) -> Dialect {
        match &self.backend {
            Backend::Sqlite(_) => Dialect::Sqlite,
            Backend::Postgres(_) => Dialect::Postgres,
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
        match &self.backend {
            Backend::Sqlite(db) => db.on_thread(move |db| db.query(table, &sql)).await,
            Backend::Postgres(db) => db.query(table, sql).await,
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

    /// Beside a SQLite file, which is on a disk with room for data, or else among temporary files.
    pub(crate) fn folder_for_index(&self) -> PathBuf {
        match &self.backend {
            Backend::Sqlite(db) => db.folder(),
            Backend::Postgres(_) => std::env::temp_dir(),
        }
    }

    /// Clears what was just deleted out of SQLite's write-ahead log. PostgreSQL leaves that to its
    /// own vacuum.
    pub(crate) async fn erase_deleted(&self) -> Result<(), Error> {
        match &self.backend {
            Backend::Sqlite(db) => db.on_writer(sqlite::Sqlite::truncate_log).await,
            Backend::Postgres(_) => Ok(()),
        }
    }

    pub(crate) async fn try_lock(&self, name: &str) -> Result<Option<Lock>, Error> {
        Ok(match &self.backend {
            Backend::Sqlite(db) => db.try_lock(name)?.map(LockKind::File),
            Backend::Postgres(db) => db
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
        match &self.backend {
            Backend::Sqlite(db) => db.query(table, &sql),
            Backend::Postgres(db) => db.query(table, sql).await,
        }
    }

    /// Runs statements in one transaction. `false` if a guard undid it.
    pub(crate) async fn write(
        &self,
        durability: Durability,
        statements: Vec<Sql>,
    ) -> Result<bool, Error> {
        let outcome = match &self.backend {
            Backend::Sqlite(db) => {
                db.on_writer(move |db| db.write(durability, &statements))
                    .await
            }
            Backend::Postgres(db) => db.write(durability, statements).await,
        };
        if outcome.is_err() {
            *self
                .failed_at
                .lock()
                .unwrap_or_else(PoisonError::into_inner) = Some(Instant::now());
        }
        outcome
    }

    pub(crate) fn last_failed_write(&self) -> Option<Instant> {
        *self
            .failed_at
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }
}
