//! One connection that writes and as many as are needed that read, on a write-ahead log.

use std::{
    fs::{File, TryLockError},
    path::{Path, PathBuf},
    sync::{Arc, Mutex, PoisonError},
    thread,
    time::Duration,
};

use rusqlite::{
    CachedStatement, Connection, TransactionBehavior,
    types::{ToSqlOutput, ValueRef},
};

use super::{Cell, Durability, Mode, Rows, Sql};
use crate::{Error, Worker};

const BUSY_TIMEOUT: Duration = Duration::from_secs(30);
const WRITER_CACHE_KIB: i32 = 8 << 10;
/// A page holds several replies, and is written in one call.
const PAGE_BYTES: i32 = 16 << 10;
/// Most commits touch the same index pages, so a longer log means fewer copies of them, and fewer
/// syncs.
const LOG_BYTES: i32 = 64 << 20;
const VALUES_OF_A_LARGE_WRITE: usize = 10_000;
const IDLE_READERS: usize = 8;

pub(crate) struct Sqlite {
    path: String,
    writer: Mutex<Connection>,
    worker: Worker,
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
        let is_new = !Path::new(path).exists();
        let writer = connect(path)?;
        if is_new {
            make_private(path);
        }
        writer.pragma_update(None, "page_size", PAGE_BYTES)?;
        writer.pragma_update(None, "journal_mode", "wal")?;
        writer.pragma_update(None, "wal_autocheckpoint", LOG_BYTES / PAGE_BYTES)?;
        writer.pragma_update(None, "journal_size_limit", LOG_BYTES)?;
        // Otherwise a statement that replaces rows would write an undo file of its own.
        writer.pragma_update(None, "temp_store", "memory")?;
        // A revoked document's plaintext must not linger in free pages.
        writer.pragma_update(None, "secure_delete", "on")?;
        writer.pragma_update(None, "cache_size", -WRITER_CACHE_KIB)?;
        Ok(Self {
            path: path.to_owned(),
            writer: Mutex::new(writer),
            worker: Worker::start("sqlite")?,
            readers: Mutex::default(),
        })
    }

    pub(super) async fn on_thread<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let db = self.clone();
        tokio::task::spawn_blocking(move || work(&db))
            .await
            .map_err(|error| Error::Database(error.to_string()))?
    }

    pub(super) async fn on_writer<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let db = self.clone();
        self.worker.run(move || work(&db)).await?
    }

    pub(super) fn query(&self, table: &'static str, sql: &Sql) -> Result<Rows, Error> {
        self.with_reader(|reader| read(reader, table, sql))
    }

    pub(super) fn folder(&self) -> PathBuf {
        let folder = Path::new(&self.path).parent();
        Path::new(".").join(folder.unwrap_or(Path::new("")))
    }

    pub(super) fn truncate_log(&self) -> Result<(), Error> {
        Ok(self
            .writer
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |_| Ok(()))?)
    }

    pub(super) fn try_lock(&self, name: &str) -> Result<Option<File>, Error> {
        let failed = |error: std::io::Error| {
            Error::Database(format!("its lock file cannot be used: {error}"))
        };
        let file = File::create(format!("{}-{name}.lock", self.path)).map_err(failed)?;
        match file.try_lock() {
            Ok(()) => Ok(Some(file)),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(error)) => Err(failed(error)),
        }
    }

    fn with_reader<T>(
        &self,
        work: impl FnOnce(&mut Connection) -> rusqlite::Result<T>,
    ) -> Result<T, Error> {
        let idle = self
            .readers
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .pop();
        let mut reader = idle.map_or_else(|| connect(&self.path), Ok)?;
        let rows = work(&mut reader);
        let mut readers = self.readers.lock().unwrap_or_else(PoisonError::into_inner);
        if readers.len() < IDLE_READERS {
            readers.push(reader);
        }
        Ok(rows?)
    }

    pub(super) fn write(&self, durability: Durability, statements: &[Sql]) -> Result<bool, Error> {
        let mut writer = self.writer.lock().unwrap_or_else(PoisonError::into_inner);
        writer.pragma_update(
            None,
            "synchronous",
            if durability == Durability::Durable {
                "full"
            } else {
                "normal"
            },
        )?;
        let transaction = writer.transaction_with_behavior(TransactionBehavior::Immediate)?;
        for sql in statements {
            if sql.mode == Mode::Script {
                transaction.execute_batch(&sql.text)?;
            } else if bind(&transaction, sql)?.raw_execute()? == 0 && sql.mode == Mode::Guard {
                return Ok(false);
            }
        }
        transaction.commit()?;
        if statements.iter().map(|sql| sql.params.len()).sum::<usize>() > VALUES_OF_A_LARGE_WRITE {
            self.sync_log_in_background();
        }
        Ok(true)
    }

    /// Saves the next checkpoint or durable write from waiting for the disk. A failure here does no
    /// harm, because those sync the log themselves.
    fn sync_log_in_background(&self) {
        // SQLite holds no lock on this file, so closing it releases none.
        let log = format!("{}-wal", self.path);
        drop(thread::Builder::new().spawn(move || File::open(log)?.sync_data()));
    }
}

/// It may hold credentials, and for a while private keys. SQLite gives its log the same mode.
fn make_private(path: &str) {
    #[cfg(unix)]
    {
        use std::os::unix::fs::PermissionsExt;
        // Some file systems have no modes.
        drop(std::fs::set_permissions(
            path,
            PermissionsExt::from_mode(0o600),
        ));
    }
    #[cfg(not(unix))]
    let _ = path;
}

fn connect(path: &str) -> Result<Connection, Error> {
    let connection = Connection::open(path)?;
    connection.busy_timeout(BUSY_TIMEOUT)?;
    connection.set_prepared_statement_cache_capacity(24);
    Ok(connection)
}

fn read(connection: &Connection, table: &'static str, sql: &Sql) -> rusqlite::Result<Rows> {
    let mut statement = bind(connection, sql)?;
    let columns: Vec<_> = statement.column_names().map(str::to_owned).collect();
    let cells = |row: &rusqlite::Row<'_>| {
        (0..columns.len())
            .map(|index| row.get_ref(index).map(cell))
            .collect()
    };
    let cells = statement
        .raw_query()
        .mapped(cells)
        .collect::<Result<_, _>>()?;
    Ok(Rows {
        table,
        columns,
        cells,
    })
}

fn cell(value: ValueRef<'_>) -> Cell {
    match value {
        ValueRef::Null => Cell::Null,
        ValueRef::Integer(number) => Cell::Int(number),
        ValueRef::Real(number) => Cell::Real(number),
        ValueRef::Text(bytes) => {
            String::from_utf8(bytes.to_vec()).map_or(Cell::InvalidText, Cell::Text)
        }
        ValueRef::Blob(bytes) => Cell::Blob(bytes.to_vec()),
    }
}

fn bind<'a>(connection: &'a Connection, sql: &Sql) -> rusqlite::Result<CachedStatement<'a>> {
    // To SQLite, `$2` is a name and `?2` a number. No statement has a `$` of any other kind.
    let text = sql.text.replace('$', "?");
    // OR FAIL saves SQLite a journal for each statement. Any failure undoes the whole transaction.
    let text = text
        .strip_prefix("INSERT INTO")
        .map(|rest| format!("INSERT OR FAIL INTO{rest}"))
        .unwrap_or(text);
    let mut statement = connection.prepare_cached(&text)?;
    for (position, cell) in (1..=statement.parameter_count()).zip(&sql.params) {
        let value = match cell {
            Cell::Null | Cell::InvalidText => ValueRef::Null,
            Cell::Int(number) => ValueRef::Integer(*number),
            Cell::Real(number) => ValueRef::Real(*number),
            Cell::Text(text) => ValueRef::Text(text.as_bytes()),
            Cell::Blob(bytes) => ValueRef::Blob(bytes),
        };
        statement.raw_bind_parameter(position, ToSqlOutput::Borrowed(value))?;
    }
    Ok(statement)
}
