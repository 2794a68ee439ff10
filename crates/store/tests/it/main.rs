//! The same tests on SQLite and on PostgreSQL.
#![allow(clippy::unwrap_used)]

mod damage;
mod durable;
mod limits;
mod search;

use ddokit_store::Store;
use ddokit_testkit::{Database, Engine};

async fn open(engine: Engine) -> (Store, Database) {
    let database = Database::new(engine);
    (Store::open(&database.location).await.unwrap(), database)
}
