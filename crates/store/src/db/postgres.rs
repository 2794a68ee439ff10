//! A pool of connections to a database that other servers may share.

use std::time::{Duration, Instant};

use sqlx::{
    AssertSqlSafe, Column, ConnectOptions, PgConnection, PgPool, Row as _, TypeInfo,
    postgres::{PgArguments, PgConnectOptions, PgPoolOptions, PgRow},
    query::Query,
};

use super::{Cell, Durability, Mode, Rows, SEARCH_TOO_SLOW, Sql};
use crate::Error;

const CONNECTIONS: u32 = 10;
const ACQUIRE_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Clone)]
pub(crate) struct Postgres(PgPool);

impl From<sqlx::Error> for Error {
    fn from(error: sqlx::Error) -> Self {
        Self::Database(match error {
            // Its text may quote the URL.
            sqlx::Error::Configuration(_) => "its URL is malformed".to_owned(),
            sqlx::Error::Database(error) if error.code().as_deref() == Some("57014") => {
                return SEARCH_TOO_SLOW;
            }
            // Without the line of PostgreSQL's own source.
            sqlx::Error::Database(error) => error.message().to_owned(),
            other => other.to_string(),
        })
    }
}

impl Postgres {
    pub(super) async fn connect(url: &str) -> Result<Self, Error> {
        let options = url.parse::<PgConnectOptions>()?.disable_statement_logging();
        // The pool would hide a refused connection behind its time-out.
        options.connect().await?;
        let pool = PgPoolOptions::new()
            .max_connections(CONNECTIONS)
            .acquire_timeout(ACQUIRE_TIMEOUT)
            .test_before_acquire(false);
        Ok(Self(pool.connect_lazy_with(options)))
    }

    pub(super) async fn query(&self, table: &'static str, sql: Sql) -> Result<Rows, Error> {
        Ok(read(table, &bind(sql).fetch_all(&self.0).await?)?)
    }

    pub(super) async fn search(
        &self,
        table: &'static str,
        sql: Sql,
        deadline: Instant,
    ) -> Result<Rows, Error> {
        // Compiling a query would take longer than running it.
        let begin = format!(
            "BEGIN; SET LOCAL statement_timeout = {}; SET LOCAL jit = off; SET LOCAL work_mem = \
             '32MB'",
            deadline
                .saturating_duration_since(Instant::now())
                .as_millis()
                .max(1)
        );
        let mut transaction = self.0.begin_with(AssertSqlSafe(begin)).await?;
        // Planned anew each time, since the best plan depends on how common the words are.
        let rows = bind(sql)
            .persistent(false)
            .fetch_all(&mut *transaction)
            .await?;
        transaction.commit().await?;
        Ok(read(table, &rows)?)
    }

    /// A connection of its own, whose end releases the lock.
    pub(super) async fn try_lock(&self, name: &str) -> Result<Option<PgConnection>, Error> {
        let mut pooled = self.0.acquire().await?;
        let lock =
            sqlx::query_scalar("SELECT pg_try_advisory_lock(hashtextextended('ddokit ' || $1, 0))")
                .bind(name);
        if !lock.fetch_one(&mut *pooled).await? {
            return Ok(None);
        }
        let mut connection = pooled.detach();
        // For a holder that hangs, or whose machine is gone without closing the connection.
        sqlx::raw_sql("SET idle_session_timeout = '15s'")
            .execute(&mut connection)
            .await?;
        Ok(Some(connection))
    }

    pub(super) async fn write(
        &self,
        durability: Durability,
        statements: Vec<Sql>,
    ) -> Result<bool, Error> {
        // A writer that hangs must not hold the cursor's row against the one that takes over.
        let mut transaction = self
            .0
            .begin_with("BEGIN; SET LOCAL idle_in_transaction_session_timeout = '15s'")
            .await?;
        if durability != Durability::Durable {
            sqlx::raw_sql("SET LOCAL synchronous_commit = off")
                .execute(&mut *transaction)
                .await?;
        }
        for sql in statements {
            let mode = sql.mode;
            if mode == Mode::Script {
                sqlx::raw_sql(AssertSqlSafe(sql.text.into_owned()))
                    .execute(&mut *transaction)
                    .await?;
            } else if bind(sql).execute(&mut *transaction).await?.rows_affected() == 0
                && mode == Mode::Guard
            {
                transaction.rollback().await?;
                return Ok(false);
            }
        }
        transaction.commit().await?;
        Ok(true)
    }
}

pub(super) async fn renew(connection: &mut PgConnection) -> Result<(), Error> {
    Ok(sqlx::raw_sql("SELECT 1")
        .execute(connection)
        .await
        .map(drop)?)
}

/// A parameter is never NULL, which PostgreSQL would want a type for.
fn bind(sql: Sql) -> Query<'static, sqlx::Postgres, PgArguments> {
    sql.params.into_iter().fold(
        sqlx::query(AssertSqlSafe(sql.text.into_owned())),
        |query, cell| match cell {
            Cell::Null | Cell::InvalidText => query.bind(None::<String>),
            Cell::Int(number) => query.bind(number),
            Cell::Real(number) => query.bind(number),
            Cell::Text(text) => query.bind(text),
            Cell::Blob(bytes) => query.bind(bytes),
        },
    )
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
