//! Verifiable credentials and presentations. They are users' data: nothing else has them.

use crate::{
    Error, RECORD_OVERHEAD_BYTES, Store,
    db::{Durability, sql},
    usage,
};

/// Each kind has names of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CredentialKind {
    /// Only its holder may read it.
    Credential,
    /// Anyone may read it.
    Presentation,
}

impl CredentialKind {
    /// What messages and the database call it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Credential => "credential",
            Self::Presentation => "presentation",
        }
    }
}

#[doc(hidden)]
impl Store {
    /// Keeps one, durably. `false` if its name is taken: none is ever replaced.
    pub async fn add_credential(
        &self,
        kind: CredentialKind,
        name: &str,
        holder: &str,
        content: Vec<u8>,
    ) -> Result<bool, Error> {
        let count = usage::add(content.len() as u64 + RECORD_OVERHEAD_BYTES);
        let insert = sql!(
            "INSERT INTO credentials (kind, name, holder, content) VALUES ($1, $2, $3, $4)
             ON CONFLICT DO NOTHING",
            kind.name(),
            name,
            holder,
            content,
        );
        self.db
            .write(Durability::Durable, vec![insert.guard(), count])
            .await
    }

    /// The content under that name.
    pub async fn credential(
        &self,
        kind: CredentialKind,
        name: &str,
    ) -> Result<Option<Vec<u8>>, Error> {
        let select = "SELECT content FROM credentials WHERE kind = $1 AND name = $2";
        let select = sql!(select, kind.name(), name);
        let rows = self.db.lookup("credentials", select).await?;
        rows.optional("content")
    }

    /// The holder of the credential with that name.
    pub async fn credential_holder(&self, name: &str) -> Result<Option<String>, Error> {
        let select = "SELECT holder FROM credentials WHERE kind = $1 AND name = $2";
        let select = sql!(select, CredentialKind::Credential.name(), name);
        let rows = self.db.lookup("credentials", select).await?;
        rows.optional("holder")
    }

    /// The next page of names after `after`. An empty page is the end.
    pub async fn credential_names(
        &self,
        kind: CredentialKind,
        after: &str,
    ) -> Result<Vec<String>, Error> {
        let select = sql!(
            "SELECT name FROM credentials WHERE kind = $1 AND name > $2 ORDER BY name LIMIT 256",
            kind.name(),
            after
        );
        self.db.query("credentials", select).await?.column("name")
    }
}
