//! The local store of `did:oyd` and `did:ockam`. It is opened when needed, so that reading leaves
//! no file behind.

use std::{path::Path, sync::Arc};

use clap::Args;
use ddokit_client::{ockam::Ockam, oyd::Oyd};
use ddokit_did::{Append, Logs, Pending};
use ddokit_store::Store;
use tokio::sync::OnceCell;

use crate::context::Context;

/// Where a DID is.
#[derive(Args)]
pub(crate) struct Location {
    /// A did:oyd repository or did:ockam registry, or `local` [default: the one that the DID names,
    /// else the local store]
    #[arg(long, short, value_name = "URL")]
    pub(crate) location: Option<String>,
}

struct Local {
    database: String,
    store: OnceCell<Store>,
}

impl Local {
    async fn open(&self) -> Result<&Store, ddokit_store::Error> {
        self.store
            .get_or_try_init(|| Store::open(&self.database))
            .await
    }
}

impl Logs for Local {
    fn read<'a>(&'a self, name: &'a str) -> Pending<'a, Option<(String, Vec<Vec<u8>>)>> {
        Box::pin(async move {
            if exists(&self.database) {
                self.open().await?.read(name).await
            } else {
                Ok(None)
            }
        })
    }

    fn append(&self, append: Append) -> Pending<'_, bool> {
        Box::pin(async move { self.open().await?.append(append).await })
    }
}

pub(crate) fn exists(database: &str) -> bool {
    database.contains("://") || Path::new(database).exists()
}

impl Context {
    pub(crate) fn local(&self) -> Arc<dyn Logs> {
        Arc::new(Local {
            database: self.database().to_owned(),
            store: OnceCell::new(),
        })
    }

    pub(crate) fn oyd(&self, location: Option<&str>) -> Oyd {
        let oyd = Oyd::new().store(self.local());
        match location {
            Some(location) => oyd.location(location),
            None => oyd,
        }
    }

    pub(crate) fn ockam(&self, at: &Location) -> Ockam {
        let ockam = Ockam::new().store(self.local());
        match &at.location {
            Some(location) => ockam.location(location),
            None => ockam,
        }
    }
}
