//! A registry in a store. Each accepted claim is one record, with the time of its acceptance.

use std::sync::Arc;

use alloy_primitives::{hex, keccak256};
use ddokit_did::{Append, ErrorKind, Failure, Logs, json};
use ddokit_ockam::{Error, Id, Record};
use jiff::Timestamp;
use serde_json::{Value, json};

use crate::methods::remote::run_blocking;

const DOMAIN_KEY: &str = "setting:ockam-domain";

/// The registry that a store holds. It takes no claim that [`Record::apply`] refuses.
#[derive(Clone, Debug)]
pub struct Registry(Arc<dyn Logs>);

impl Registry {
    /// The registry in that store.
    pub fn new(store: Arc<dyn Logs>) -> Self {
        Self(store)
    }

    /// The registry's name, which a registration must carry. It is random, so a claim that was
    /// signed for another registry cannot be replayed here.
    pub async fn domain(&self) -> Result<String, Failure> {
        loop {
            if let Some((_, records)) = self.0.read(DOMAIN_KEY).await? {
                return Ok(String::from_utf8_lossy_owned(records.concat()));
            }
            let name = format!(
                "ddokit-{}",
                hex::encode(&keccak256(crate::Wallet::random().address())[..8])
            );
            self.0
                .append(Append::new(DOMAIN_KEY.to_owned(), 0, vec![name.into()]))
                .await?;
        }
    }

    /// A DID's claims, replayed. It has none if it is not registered.
    pub async fn read(&self, id: &Id) -> Result<Record, Failure> {
        let (_, records) = self.0.read(id.did().as_str()).await?.unwrap_or_default();
        let claims = records
            .iter()
            .map(|record| json::parse_verbatim(record).map_err(|_| crate::methods::damaged_log()));
        let claims: Vec<_> = claims.collect::<Result<_, _>>()?;
        let id = id.clone();
        run_blocking(move || replay(id, claims)).await
    }

    /// Adds a DID's next claim, durably. Of two that come together, one fails with
    /// [`ErrorKind::Conflict`].
    pub async fn accept(&self, id: &Id, claim: Value) -> Result<Record, Failure> {
        self.extend(self.read(id).await?, claim).await
    }

    /// As [`accept`](Self::accept), at a cost that does not grow with the claims before. The record
    /// may lack all but the last of those.
    #[doc(hidden)]
    pub async fn accept_at_tip(&self, id: &Id, claim: Value) -> Result<Record, Failure> {
        let tip = self.0.tip(id.did().as_str()).await?;
        let tip = tip.and_then(|tip| json::parse_verbatim(&tip.summary).ok());
        match tip.and_then(|tip| Record::from_tip(id.clone(), json::simplified(tip))) {
            Some(record) => self.extend(record, claim).await,
            None => self.accept(id, claim).await,
        }
    }

    async fn extend(&self, mut record: Record, claim: Value) -> Result<Record, Failure> {
        let known = record.count();
        record.apply(claim, Timestamp::now())?;
        if known == 0 && record.domain() != Some(&self.domain().await?) {
            return Err(Error::Malformed(
                "signature.domain is not this registry's name, which GET /ockam gives",
            )
            .into());
        }
        self.append(&record, known).await.map(|()| record)
    }

    /// Adds the claims of another registry's record that this one lacks. It returns whether there
    /// were any.
    pub async fn restore(&self, record: &Record) -> Result<bool, Failure> {
        let here = self.read(record.id()).await?;
        if here
            .hashes()
            .iter()
            .zip(record.hashes())
            .any(|(here, there)| here != there)
        {
            return Err(Failure::new(
                ErrorKind::Conflict,
                format!("{} has other claims in this store", record.id()),
            ));
        }
        let is_behind = here.claims().len() < record.claims().len();
        if is_behind {
            self.append(record, here.claims().len()).await?;
        }
        Ok(is_behind)
    }

    async fn append(&self, record: &Record, known: usize) -> Result<(), Failure> {
        let new = record
            .claims()
            .iter()
            .rev()
            .take(record.count() - known)
            .rev();
        let new = new.map(|claim| listed(claim).to_string().into()).collect();
        let mut append = Append::new(record.id().to_string(), known, new);
        append.summary = Some(record.tip().to_string().into());
        let is_appended = self.0.append(append).await?;
        if is_appended {
            Ok(())
        } else {
            Err(Error::OutOfOrder(known + 2).into())
        }
    }
}

/// A record's claims as a registry stores and serves them: `{"time", "claim"}` each.
pub fn listing(record: &Record) -> impl Iterator<Item = Value> {
    record.claims().iter().map(listed)
}

fn listed((claim, time): &(Value, Timestamp)) -> Value {
    json!({"time": time, "claim": claim})
}

/// Verifies the claims of a [`listing`] in order, and builds their record. Fails at the first bad
/// claim.
pub fn replay(id: Id, listing: impl IntoIterator<Item = Value>) -> Result<Record, Failure> {
    let mut record = Record::new(id);
    for (number, mut item) in (1..).zip(listing) {
        let time = item["time"].as_str().and_then(|time| time.parse().ok());
        let applied = match (item.get_mut("claim"), time) {
            (Some(claim), Some(time)) => record.apply(json::simplified(claim.take()), time),
            _ => Err(Error::Malformed("it is not a claim with a time")),
        };
        applied.map_err(|error| {
            Failure::new(
                ErrorKind::Unverified,
                format!("claim {number} fails verification: {error}"),
            )
        })?;
    }
    Ok(record)
}
