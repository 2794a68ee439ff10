//! Schema versions. A released migration is never edited; a change is a new one.

use crate::{
    Error,
    db::{Db, Dialect, Durability, sql},
};

/// The SQL for both databases, then what only SQLite needs, then what only PostgreSQL needs.
const MIGRATIONS: &[[&str; 3]] = &[
    [include_str!("../migrations/1-nonces.sql"), "", ""],
    [include_str!("../migrations/2-hosted.sql"), "", ""],
    [
        include_str!("../migrations/3-cache.sql"),
        include_str!("../migrations/3-cache.sqlite.sql"),
        include_str!("../migrations/3-cache.postgres.sql"),
    ],
    [include_str!("../migrations/4-logs.sql"), "", ""],
    [
        include_str!("../migrations/5-catch-up.sql"),
        include_str!("../migrations/5-catch-up.sqlite.sql"),
        "",
    ],
    [include_str!("../migrations/6-folds.sql"), "", ""],
    [
        include_str!("../migrations/7-budgets.sql"),
        include_str!("../migrations/7-budgets.sqlite.sql"),
        include_str!("../migrations/7-budgets.postgres.sql"),
    ],
    [include_str!("../migrations/8-offers.sql"), "", ""],
    [include_str!("../migrations/9-tokens.sql"), "", ""],
    [include_str!("../migrations/10-uploads.sql"), "", ""],
    [include_str!("../migrations/11-generations.sql"), "", ""],
    [include_str!("../migrations/12-credentials.sql"), "", ""],
];

const VERSION_TABLE: &str =
    "CREATE TABLE IF NOT EXISTS schema_versions (version BIGINT PRIMARY KEY)";

pub(crate) async fn run(db: &Db) -> Result<(), Error> {
    let known = MIGRATIONS.len() as i64;
    db.write(
        Durability::Durable,
        vec![db.schema_lock(), sql!(VERSION_TABLE).script()],
    )
    .await?;
    let newest = sql!("SELECT COALESCE(MAX(version), 0) AS version FROM schema_versions");
    let found: i64 = db
        .query("schema_versions", newest)
        .await?
        .single("version")?;
    if found > known {
        return Err(Error::TooNew { found, known });
    }
    for (version, [shared, sqlite, postgres]) in (1i64..)
        .zip(MIGRATIONS.iter().copied())
        .skip(found as usize)
    {
        let script = match db.dialect() {
            // Only INTEGER makes a key SQLite's rowid, and only "C" makes PostgreSQL sort text as
            // SQLite does.
            Dialect::Sqlite => format!("{shared}\n{sqlite}")
                .replace("{id}", "INTEGER")
                .replace("{text}", "TEXT"),
            Dialect::Postgres => format!("{shared}\n{postgres}")
                .replace("{id}", "BIGINT")
                .replace("{text}", "TEXT COLLATE \"C\""),
        };
        // If another server has claimed this version first, the guard stops the rest.
        let claim = sql!(
            "INSERT INTO schema_versions VALUES ($1) ON CONFLICT DO NOTHING",
            version
        )
        .guard();
        db.write(
            Durability::Durable,
            vec![db.schema_lock(), claim, sql!(script).script()],
        )
        .await?;
    }
    Ok(())
}
