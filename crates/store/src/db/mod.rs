//! The little that the store needs of a database, with SQLite and PostgreSQL behind it.
//!
//! Statements are written once, with `$1` placeholders. Values are only ever bound, never spliced.

mod postgres;
mod sqlite;

use std::{
    borrow::Cow,
    fs::File,
    sync::Arc,
    time::{Duration, Instant},
};

use alloy_primitives::{Address, B256};

use crate::Error;

pub(crate) const SEARCH_TIMEOUT: Duration = Duration::from_secs(10);
const SEARCH_TOO_SLOW: Error = Error::Limit("the search takes more than 10 seconds; narrow it");
// Few round trips, and far below either database's limit on parameters.
const VALUES_A_LIST: usize = 128;
// SQLite's text index starts a new segment with each statement, so the narrow rows of text should share one.
const VALUES_AN_INSERT: usize = 2048;

/// Something that one process at a time may do. It ends when it is dropped, or when the process dies.
pub struct Lock(Held);

enum Held {
    File(#[expect(dead_code, reason = "closing it unlocks it")] File),
    Session(Box<sqlx::PgConnection>),
}

impl Lock {
    /// Fails if the lock was lost. PostgreSQL takes it from a holder that has not called this for 15 seconds.
    pub async fn renew(&mut self) -> Result<(), Error> {
        match &mut self.0 {
            Held::File(_) => Ok(()),
            Held::Session(connection) => postgres::renew(connection).await,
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

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) enum Cell {
    #[default]
    Null,
    Int(i64),
    Real(f64),
    Text(String),
    Blob(Vec<u8>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Mode {
    Plain,
    Guard,
    Script,
}

pub(crate) struct Sql {
    text: Cow<'static, str>,
    params: Vec<Cell>,
    mode: Mode,
}

pub(crate) struct Row(Vec<Cell>);

macro_rules! sql {
    ($text:expr $(, $param:expr)* $(,)?) => {
        $crate::db::Sql::new($text, vec![$($crate::db::Cell::from($param)),*])
    };
}
pub(crate) use sql;

impl Sql {
    pub(crate) fn new(text: impl Into<Cow<'static, str>>, params: Vec<Cell>) -> Self {
        Self { text: text.into(), params, mode: Mode::Plain }
    }

    /// Statements that together cover all the `values`. Each has some of them where `text` has `{}`, after `leading`.
    pub(crate) fn in_lists<T: Copy + Into<Cell>>(text: &str, leading: &[Cell], values: &[T]) -> Vec<Self> {
        let statement = |chunk: &[T]| {
            let params = leading.iter().cloned().chain(chunk.iter().map(|value| (*value).into())).collect();
            Self::new(text.replace("{}", &placeholders(leading.len(), chunk.len())), params)
        };
        values.chunks(VALUES_A_LIST).map(statement).collect()
    }

    /// Statements that together insert all the rows.
    pub(crate) fn inserts(table: &str, rows: Vec<Vec<Cell>>, on_conflict: &str) -> Vec<Self> {
        let (mut rows, mut statements) = (rows.into_iter().peekable(), Vec::new());
        while let Some(width) = rows.peek().map(Vec::len) {
            let params: Vec<Cell> = rows.by_ref().take(VALUES_AN_INSERT / width).flatten().collect();
            let lists: Vec<_> = (0..params.len()).step_by(width).map(|before| placeholders(before, width)).collect();
            statements
                .push(Self::new(format!("INSERT INTO {table} VALUES ({}) {on_conflict}", lists.join("), (")), params));
        }
        statements
    }

    /// If this statement changes no row, the whole write is undone.
    pub(crate) fn guard(self) -> Self {
        Self { mode: Mode::Guard, ..self }
    }

    /// Several statements, without parameters.
    pub(crate) fn script(self) -> Self {
        Self { mode: Mode::Script, ..self }
    }
}

fn placeholders(before: usize, count: usize) -> String {
    (before + 1..=before + count).map(|number| format!("${number}")).collect::<Vec<_>>().join(", ")
}

impl Db {
    pub(crate) async fn open(location: &str) -> Result<Self, Error> {
        match location.split_once("://") {
            Some(("postgres" | "postgresql", _)) => postgres::Postgres::connect(location).await.map(Self::Postgres),
            Some(_) => Err(Error::Database("its location is neither a file path nor a postgres:// URL".to_owned())),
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

    /// Reads rows.
    pub(crate) async fn query(&self, sql: Sql) -> Result<Vec<Row>, Error> {
        match self {
            Self::Sqlite(db) => db.on_thread(move |db| db.query(&sql)).await,
            Self::Postgres(db) => db.query(sql).await,
        }
    }

    pub(crate) async fn query_all(&self, statements: Vec<Sql>) -> Result<Vec<Row>, Error> {
        let mut rows = Vec::new();
        for sql in statements {
            rows.extend(self.query(sql).await?);
        }
        Ok(rows)
    }

    /// Reads rows for a stranger, and gives up at the deadline.
    pub(crate) async fn search(&self, sql: Sql, deadline: Instant) -> Result<Vec<Row>, Error> {
        match self {
            Self::Sqlite(db) => db.on_thread(move |db| db.search(&sql, deadline)).await,
            Self::Postgres(db) => db.search(sql, deadline).await,
        }
    }

    /// Clears what was just deleted out of SQLite's write-ahead log. PostgreSQL's own vacuum does that in its time.
    pub(crate) async fn scrub(&self) -> Result<(), Error> {
        match self {
            Self::Sqlite(db) => db.on_writer(sqlite::Sqlite::scrub).await,
            Self::Postgres(_) => Ok(()),
        }
    }

    pub(crate) async fn try_lock(&self, name: &str) -> Result<Option<Lock>, Error> {
        Ok(match self {
            Self::Sqlite(db) => db.try_lock(name)?.map(Held::File),
            Self::Postgres(db) => db.try_lock(name).await?.map(Box::new).map(Held::Session),
        }
        .map(Lock))
    }

    /// Reads one row by a key. SQLite does that in less time than a hand-over to another thread takes.
    pub(crate) async fn lookup(&self, sql: Sql) -> Result<Option<Row>, Error> {
        match self {
            Self::Sqlite(db) => db.query(&sql),
            Self::Postgres(db) => db.query(sql).await,
        }
        .map(|rows| rows.into_iter().next())
    }

    /// Runs statements in one transaction. `false` if a guard undid it.
    pub(crate) async fn write(&self, durability: Durability, statements: Vec<Sql>) -> Result<bool, Error> {
        match self {
            Self::Sqlite(db) => db.on_writer(move |db| db.write(durability, &statements)).await,
            Self::Postgres(db) => db.write(durability, statements).await,
        }
    }
}

/// A cell of another type, NULL included, reads as empty: the schema, not the caller, decides the types.
impl Row {
    pub(crate) fn int(&self, column: usize) -> i64 {
        if let Cell::Int(number) = self.0[column] { number } else { 0 }
    }

    pub(crate) fn count(&self, column: usize) -> u64 {
        self.int(column).try_into().unwrap_or(0)
    }

    pub(crate) fn real(&self, column: usize) -> f64 {
        if let Cell::Real(number) = self.0[column] { number } else { 0.0 }
    }

    pub(crate) fn hash(&mut self, column: usize) -> B256 {
        self.blob(column)[..].try_into().unwrap_or_default()
    }

    pub(crate) fn address(&mut self, column: usize) -> Address {
        self.blob(column)[..].try_into().unwrap_or_default()
    }

    pub(crate) fn blob(&mut self, column: usize) -> Vec<u8> {
        if let Cell::Blob(bytes) = std::mem::take(&mut self.0[column]) { bytes } else { Vec::new() }
    }

    pub(crate) fn text(&mut self, column: usize) -> String {
        if let Cell::Text(text) = std::mem::take(&mut self.0[column]) { text } else { String::new() }
    }
}

macro_rules! cells {
    ($($type:ty => $convert:expr;)*) => {$(
        impl From<$type> for Cell {
            fn from(value: $type) -> Self {
                $convert(value)
            }
        }
    )*};
}

cells! {
    i64 => Cell::Int;
    u64 => |number| Cell::Int(i64::try_from(number).unwrap_or(i64::MAX));
    f64 => Cell::Real;
    Vec<u8> => Cell::Blob;
    // PostgreSQL refuses NUL in text.
    &str => |text: &str| Cell::Text(text.replace('\0', "\u{fffd}"));
    Address => |address: Address| Cell::Blob(address.to_vec());
    B256 => |hash: B256| Cell::Blob(hash.to_vec());
}

#[cfg(test)]
mod tests {
    use ddokit_testkit::{Database, on_each_database};

    use super::*;

    on_each_database! {
        async fn a_search_that_never_ends_is_stopped_at_its_deadline(engine) {
            let database = Database::new(engine);
            let endless = "WITH RECURSIVE numbers (n) AS (SELECT 1 UNION ALL SELECT 1 FROM numbers) SELECT COUNT(*) FROM numbers";
            let db = Db::open(&database.location).await.unwrap();
            let outcome = db.search(sql!(endless), Instant::now() + Duration::from_millis(50)).await;
            assert!(matches!(outcome, Err(Error::Limit(_))));
            assert_eq!(db.search(sql!("SELECT 7"), Instant::now() + SEARCH_TIMEOUT).await.unwrap()[0].int(0), 7);
        }
    }
}
