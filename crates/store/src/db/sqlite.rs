//! One connection that writes and as many as are needed that read, on a write-ahead log.

use std::{
    sync::{Arc, Mutex, PoisonError},
    time::Duration,
};

use rusqlite::{
    CachedStatement, Connection, TransactionBehavior,
    types::{ToSqlOutput, ValueRef},
};

use super::{Cell, Durability, Mode, Row, Sql};
use crate::Error;

const BUSY_TIMEOUT: Duration = Duration::from_secs(30);
const IDLE_READERS: usize = 8;

pub(crate) struct Sqlite {
    path: String,
    writer: Mutex<Connection>,
    readers: Mutex<Vec<Connection>>,
}

impl From<rusqlite::Error> for Error {
    fn from(error: rusqlite::Error) -> Self {
        Self::Database(error.to_string())
    }
}

impl Sqlite {
    pub(super) fn open(path: &str) -> Result<Self, Error> {
        // Each connection would get a database of its own.
        if matches!(path, "" | ":memory:") {
            return Err(Error::Database("it needs a file, not memory".to_owned()));
        }
        let writer = connect(path)?;
        writer.pragma_update(None, "journal_mode", "wal")?;
        Ok(Self { path: path.to_owned(), writer: Mutex::new(writer), readers: Mutex::default() })
    }

    pub(super) async fn on_thread<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let db = self.clone();
        tokio::task::spawn_blocking(move || work(&db)).await.map_err(|error| Error::Database(error.to_string()))?
    }

    pub(super) fn query(&self, sql: &Sql) -> Result<Vec<Row>, Error> {
        let idle = self.readers.lock().unwrap_or_else(PoisonError::into_inner).pop();
        let reader = idle.map_or_else(|| connect(&self.path), Ok)?;
        let rows = read(&reader, sql);
        let mut readers = self.readers.lock().unwrap_or_else(PoisonError::into_inner);
        if readers.len() < IDLE_READERS {
            readers.push(reader);
        }
        Ok(rows?)
    }

    pub(super) fn write(&self, durability: Durability, statements: &[Sql]) -> Result<bool, Error> {
        let mut writer = self.writer.lock().unwrap_or_else(PoisonError::into_inner);
        writer.pragma_update(None, "synchronous", if durability == Durability::Durable { "full" } else { "normal" })?;
        let transaction = writer.transaction_with_behavior(TransactionBehavior::Immediate)?;
        for sql in statements {
            if sql.mode == Mode::Script {
                transaction.execute_batch(&sql.text)?;
            } else if bind(&transaction, sql)?.raw_execute()? == 0 && sql.mode == Mode::Guard {
                return Ok(false);
            }
        }
        transaction.commit()?;
        Ok(true)
    }
}

fn connect(path: &str) -> Result<Connection, Error> {
    let connection = Connection::open(path)?;
    connection.busy_timeout(BUSY_TIMEOUT)?;
    connection.set_prepared_statement_cache_capacity(64);
    Ok(connection)
}

fn read(connection: &Connection, sql: &Sql) -> rusqlite::Result<Vec<Row>> {
    let mut statement = bind(connection, sql)?;
    let columns = statement.column_count();
    let cell = |value: ValueRef<'_>| match value {
        ValueRef::Null => Cell::Null,
        ValueRef::Integer(number) => Cell::Int(number),
        ValueRef::Real(number) => Cell::Real(number),
        ValueRef::Text(text) => Cell::Text(String::from_utf8_lossy(text).into_owned()),
        ValueRef::Blob(bytes) => Cell::Blob(bytes.to_vec()),
    };
    statement
        .raw_query()
        .mapped(|row| (0..columns).map(|column| row.get_ref(column).map(cell)).collect::<Result<_, _>>().map(Row))
        .collect()
}

fn bind<'a>(connection: &'a Connection, sql: &Sql) -> rusqlite::Result<CachedStatement<'a>> {
    let mut statement = connection.prepare_cached(&sql.text)?;
    for position in 1..=statement.parameter_count() {
        // SQLite takes `$2` for a name, and numbers names in the order in which they first appear.
        let number = statement.parameter_name(position).and_then(|name| name[1..].parse::<usize>().ok());
        let value = match number.and_then(|number| sql.params.get(number - 1)) {
            None | Some(Cell::Null) => ValueRef::Null,
            Some(Cell::Int(number)) => ValueRef::Integer(*number),
            Some(Cell::Real(number)) => ValueRef::Real(*number),
            Some(Cell::Text(text)) => ValueRef::Text(text.as_bytes()),
            Some(Cell::Blob(bytes)) => ValueRef::Blob(bytes),
        };
        statement.raw_bind_parameter(position, ToSqlOutput::Borrowed(value))?;
    }
    Ok(statement)
}
