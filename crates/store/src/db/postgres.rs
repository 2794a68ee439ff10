//! A pool of connections to a database that other servers may share.
//!
//! Nothing here outlasts a transaction, so it also works behind a pooler such as PgBouncer.

use std::{
    sync::{Arc, Mutex, PoisonError},
    time::Duration,
};

use sqlx::{
    AssertSqlSafe, Column, ConnectOptions, Connection, PgConnection, PgPool, Row as _, TypeInfo,
    postgres::{PgArguments, PgConnectOptions, PgPoolOptions, PgRow},
    query::Query,
};
use tokio::{sync::Semaphore, time::timeout};

use super::{Cell, Durability, Mode, Rows, Sql, sql};
use crate::Error;

const CONNECTIONS: u32 = 10;
/// A connection that does not answer something short in this time is taken for dead.
const SHORT_TIMEOUT: Duration = Duration::from_secs(5);
/// For the second attempt at a read, and for the first at each statement of a write.
const LONG_TIMEOUT: Duration = Duration::from_secs(60);
/// For the second attempt at each statement of a write.
const LAST_TIMEOUT: Duration = Duration::from_mins(5);
const MIGRATION_TIMEOUT: Duration = Duration::from_hours(6);
/// A holder that hangs must not keep a row or a lock from the server that takes over.
const BEGIN: &str = "BEGIN; SET LOCAL idle_in_transaction_session_timeout = '15s'";
const TRY_LOCK: &str = "SELECT CAST(pg_try_advisory_xact_lock(hashtextextended('ddokit ' || $1, 0))
    AS INTEGER) AS is_taken";

#[derive(Clone)]
pub(crate) struct Postgres {
    options: Arc<PgConnectOptions>,
    pool: Arc<Mutex<Arc<PgPool>>>,
    /// For the connections in use, since a pool that was replaced may still have some.
    permits: Arc<Semaphore>,
    /// False behind a pooler, where a prepared statement may be gone or another client's.
    is_direct: bool,
}

enum Failure {
    /// The connection broke or went silent, and the database has committed nothing.
    Lost(Error),
    Other(Error),
}

/// What one attempt does.
#[derive(Clone, Copy)]
enum Job<'a> {
    Read(&'a Sql),
    Write(Durability, &'a [Sql]),
}

impl From<sqlx::Error> for Error {
    fn from(error: sqlx::Error) -> Self {
        Self::Database(match error {
            // Its text may quote the URL.
            sqlx::Error::Configuration(_) => "its URL is malformed".to_owned(),
            // Only a new pool's time-out is reported, and that has no other reason to wait.
            sqlx::Error::PoolTimedOut => "it has accepted no connection for 5 seconds".to_owned(),
            // Without the line of PostgreSQL's own source.
            sqlx::Error::Database(error) => error.message().to_owned(),
            other => other.to_string(),
        })
    }
}

impl From<sqlx::Error> for Failure {
    fn from(error: sqlx::Error) -> Self {
        let is_lost = match &error {
            // A broken connection, a shutdown, an idle timeout, or a primary that is one no longer.
            sqlx::Error::Database(error) => error.code().is_some_and(|code| {
                ["08", "57P", "25P03", "25006"]
                    .iter()
                    .any(|start| code.starts_with(start))
            }),
            sqlx::Error::Io(_) | sqlx::Error::Tls(_) | sqlx::Error::Protocol(_) => true,
            // The pool waits without end for a connection that went silent as it came back.
            sqlx::Error::PoolTimedOut => true,
            _ => false,
        };
        if is_lost {
            Self::Lost(error.into())
        } else {
            Self::Other(error.into())
        }
    }
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        let (Failure::Lost(error) | Failure::Other(error)) = failure;
        error
    }
}

impl Postgres {
    pub(super) async fn connect(url: &str) -> Result<Self, Error> {
        let options = url.parse::<PgConnectOptions>()?.disable_statement_logging();
        // PgBouncer refuses a connection that sets this.
        let options = options.extra_float_digits(None);
        // The pool would hide a refused connection behind its time-out.
        within(LONG_TIMEOUT, options.connect()).await?;
        Ok(Self {
            pool: Arc::new(Mutex::new(new_pool(&options))),
            permits: Arc::new(Semaphore::new(CONNECTIONS as usize)),
            is_direct: is_direct(&options).await,
            options: Arc::new(options),
        })
    }

    pub(super) async fn query(&self, table: &'static str, sql: Sql) -> Result<Rows, Error> {
        let rows = self.run(Job::Read(&sql)).await?;
        Ok(read(table, &rows.unwrap_or_default())?)
    }

    pub(super) async fn write(
        &self,
        durability: Durability,
        statements: Vec<Sql>,
    ) -> Result<bool, Error> {
        Ok(self
            .run(Job::Write(durability, &statements))
            .await?
            .is_some())
    }

    /// A connection of its own with an open transaction, whose end releases the lock.
    pub(super) async fn try_lock(&self, name: &str) -> Result<Option<PgConnection>, Error> {
        let lock = sql!(TRY_LOCK, name);
        // First on the pool, which lets go of it at once, so that waiting opens no connections.
        if self
            .query("", sql!(TRY_LOCK, name))
            .await?
            .single::<i64>("is_taken")?
            == 0
        {
            return Ok(None);
        }
        let taking = async {
            let mut connection = self.options.connect().await?;
            sqlx::raw_sql(BEGIN).execute(&mut connection).await?;
            let row = self.bind(&lock).fetch_one(&mut connection).await?;
            Ok((row.try_get::<i32, _>(0)? == 1).then_some(connection))
        };
        Ok(within(SHORT_TIMEOUT, taking).await?)
    }

    /// When one connection is lost, the others that are idle most likely are too. So the second
    /// attempt has a new pool. `None` if a guard undid a write.
    async fn run(&self, job: Job<'_>) -> Result<Option<Vec<PgRow>>, Error> {
        let busy = |_| Error::Database("no connection became free in 10 seconds".to_owned());
        let _permit = timeout(2 * SHORT_TIMEOUT, self.permits.acquire())
            .await
            .map_err(busy)?;
        let mut is_first = true;
        loop {
            let pool = self
                .pool
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
                .clone();
            match self.attempt(&pool, job, is_first).await {
                Err(Failure::Lost(error)) => {
                    let mut current = self.pool.lock().unwrap_or_else(PoisonError::into_inner);
                    if Arc::ptr_eq(&current, &pool) {
                        *current = new_pool(&self.options);
                    }
                    if !std::mem::take(&mut is_first) {
                        return Err(error);
                    }
                }
                outcome => return Ok(outcome?),
            }
        }
    }

    async fn attempt(
        &self,
        pool: &PgPool,
        job: Job<'_>,
        is_first: bool,
    ) -> Result<Option<Vec<PgRow>>, Failure> {
        let mut connection = pool.acquire().await?;
        let outcome = match job {
            Job::Read(sql) => {
                let limit = if is_first {
                    SHORT_TIMEOUT
                } else {
                    LONG_TIMEOUT
                };
                within(limit, self.fetch(&mut connection, sql))
                    .await
                    .map(Some)
            }
            Job::Write(durability, statements) => {
                let limit = if is_first { LONG_TIMEOUT } else { LAST_TIMEOUT };
                let is_done = self
                    .transact(&mut connection, durability, statements, limit)
                    .await;
                is_done.map(|is_done| is_done.then(Vec::new))
            }
        };
        // The pool would wait for a silent connection to answer.
        if matches!(outcome, Err(Failure::Lost(_))) {
            drop(connection.detach());
        }
        outcome
    }

    async fn fetch(
        &self,
        connection: &mut PgConnection,
        sql: &Sql,
    ) -> Result<Vec<PgRow>, sqlx::Error> {
        if self.is_direct {
            return self.bind(sql).fetch_all(connection).await;
        }
        // A statement takes two round trips, between which a pooler could change the server.
        let mut transaction = connection.begin().await?;
        let rows = self.bind(sql).fetch_all(&mut *transaction).await?;
        transaction.commit().await.map(|()| rows)
    }

    async fn transact(
        &self,
        connection: &mut PgConnection,
        durability: Durability,
        statements: &[Sql],
        limit: Duration,
    ) -> Result<bool, Failure> {
        let begin = match durability {
            Durability::Durable => BEGIN.to_owned(),
            Durability::Relaxed => format!("{BEGIN}; SET LOCAL synchronous_commit = off"),
        };
        let mut transaction =
            within(SHORT_TIMEOUT, connection.begin_with(AssertSqlSafe(begin))).await?;
        for sql in statements {
            if sql.mode == Mode::Script {
                let script = sqlx::raw_sql(AssertSqlSafe(&*sql.text));
                within(MIGRATION_TIMEOUT, script.execute(&mut *transaction)).await?;
                continue;
            }
            let changed = within(limit, self.bind(sql).execute(&mut *transaction)).await?;
            if changed.rows_affected() == 0 && sql.mode == Mode::Guard {
                return within(SHORT_TIMEOUT, transaction.rollback())
                    .await
                    .map(|()| false);
            }
        }
        // It may have been committed, so it is not tried again.
        let committed = within(LONG_TIMEOUT, transaction.commit()).await;
        committed
            .map(|()| true)
            .map_err(|failure| Failure::Other(failure.into()))
    }

    /// A parameter is never NULL, which PostgreSQL would want a type for.
    fn bind(&self, sql: &Sql) -> Query<'static, sqlx::Postgres, PgArguments> {
        let query = sqlx::query(AssertSqlSafe(sql.text.to_string())).persistent(self.is_direct);
        sql.params.iter().fold(query, |query, cell| match cell {
            Cell::Null | Cell::InvalidText => query.bind(None::<String>),
            Cell::Int(number) => query.bind(number),
            Cell::Real(number) => query.bind(number),
            Cell::Text(text) => query.bind(text),
            Cell::Blob(bytes) => query.bind(bytes),
        })
    }
}

pub(super) async fn renew(connection: &mut PgConnection) -> Result<(), Error> {
    within(SHORT_TIMEOUT, sqlx::raw_sql("SELECT 1").execute(connection)).await?;
    Ok(())
}

fn new_pool(options: &PgConnectOptions) -> Arc<PgPool> {
    let pool = PgPoolOptions::new()
        .max_connections(CONNECTIONS)
        .acquire_timeout(SHORT_TIMEOUT)
        .test_before_acquire(false);
    Arc::new(pool.connect_lazy_with(options.clone()))
}

/// A pooler refuses or drops a setting that comes with the connection.
async fn is_direct(options: &PgConnectOptions) -> bool {
    let asking = async {
        let mut connection = options
            .clone()
            .options([("ddokit.direct", "on")])
            .connect()
            .await?;
        sqlx::raw_sql("SHOW ddokit.direct")
            .execute(&mut connection)
            .await
    };
    within(SHORT_TIMEOUT, asking).await.is_ok()
}

async fn within<T>(
    limit: Duration,
    work: impl Future<Output = Result<T, sqlx::Error>>,
) -> Result<T, Failure> {
    let silent = |_| {
        Failure::Lost(Error::Database(format!(
            "it did not answer in {} seconds",
            limit.as_secs()
        )))
    };
    Ok(timeout(limit, work).await.map_err(silent)??)
}

fn read(table: &'static str, rows: &[PgRow]) -> Result<Rows, sqlx::Error> {
    let columns = rows.first().map(PgRow::columns).unwrap_or_default();
    Ok(Rows {
        table,
        columns: columns
            .iter()
            .map(|column| column.name().to_owned())
            .collect(),
        cells: rows.iter().map(cells).collect::<Result<_, _>>()?,
    })
}

fn cells(row: &PgRow) -> Result<Vec<Cell>, sqlx::Error> {
    let cells = row.columns().iter().enumerate().map(|(index, column)| {
        Ok(match column.type_info().name() {
            "INT8" => row.try_get::<Option<i64>, _>(index)?.map(Cell::Int),
            "INT4" => row
                .try_get::<Option<i32>, _>(index)?
                .map(|number| Cell::Int(number.into())),
            "FLOAT8" => row.try_get::<Option<f64>, _>(index)?.map(Cell::Real),
            "BYTEA" => row.try_get::<Option<Vec<u8>>, _>(index)?.map(Cell::Blob),
            // A type that the schema never uses fails when its column is read.
            _ => row
                .try_get::<Option<String>, _>(index)
                .ok()
                .flatten()
                .map(Cell::Text),
        }
        .unwrap_or_default())
    });
    cells.collect()
}
