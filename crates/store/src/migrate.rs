//! Schema versions. A released migration is never edited; a change is a new one.

use crate::{
    Error,
    db::{Db, Dialect, Durability, sql},
};

/// The SQL for both databases, then what only SQLite needs, then what only PostgreSQL needs.
const MIGRATIONS: &[[&str; 3]] =
    &[[include_str!("../migrations/1-nonces.sql"), "", ""], [include_str!("../migrations/2-hosted.sql"), "", ""]];

const VERSION_TABLE: &str = "CREATE TABLE IF NOT EXISTS schema_versions (version BIGINT PRIMARY KEY)";

pub(crate) async fn run(db: &Db) -> Result<(), Error> {
    let known = MIGRATIONS.len() as i64;
    db.write(Durability::Durable, vec![db.schema_lock(), sql!(VERSION_TABLE).script()]).await?;
    let found = db.query(sql!("SELECT COALESCE(MAX(version), 0) FROM schema_versions")).await?[0].int(0);
    if found > known {
        return Err(Error::TooNew { found, known });
    }
    for (version, [shared, sqlite, postgres]) in (1i64..).zip(MIGRATIONS.iter().copied()).skip(found as usize) {
        let own = if db.dialect() == Dialect::Sqlite { sqlite } else { postgres };
        // If another server has claimed this version first, the guard stops the rest.
        let claim = sql!("INSERT INTO schema_versions VALUES ($1) ON CONFLICT DO NOTHING", version).guard();
        db.write(Durability::Durable, vec![db.schema_lock(), claim, sql!(format!("{shared}\n{own}")).script()]).await?;
    }
    Ok(())
}
