//! Who sent a request: a signature, and a nonce that is good only once.
//!
//! What needs no node is checked first, so that a bad signature costs at most one request to it.

use std::{
    collections::HashMap,
    sync::{Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use alloy_primitives::{Address, Bytes};
use ddokit_chain::Chain;
use ddokit_client::signing::{Action, successor};
use ddokit_store::{AuthToken, NONCE_BYTES, Nonce};

use crate::{Shared, caller::Caller, refusal::Refusal, request::Fields};

// Large enough for the signature of a wallet with many owners.
const MAX_SIGNATURE_BYTES: usize = 8 << 10;
/// After this many bad signatures in a row for one account, a caller's next ones are not shown to
/// the node.
const MAX_FAILURES: u32 = 3;
const FAILURES_COUNT_FOR: Duration = Duration::from_secs(10);
const MAX_REMEMBERED_FAILURES: usize = 10_000;

/// How many signatures each caller has lately had refused for each account, and since when.
#[derive(Default)]
pub(crate) struct Failures(Mutex<HashMap<(Caller, Address), (u32, Instant)>>);

/// A request whose signature holds.
pub(crate) struct Signed {
    pub(crate) signer: Address,
    /// For a wallet, the chains on which it accepts the signature. It may have other owners
    /// elsewhere.
    pub(super) wallet_chains: Option<Vec<u64>>,
    /// The nonce, if it is a new account's that the quota had no room for.
    unrecorded: Option<Nonce>,
}

/// A signature with all that it should cover.
struct Claim<'a> {
    action: Action<'a>,
    signer: Address,
    /// The signer as the request spells it.
    address: &'a str,
    /// The forms in which the nonce may have been signed.
    nonces: [String; 2],
    signature: Bytes,
}

/// Checks that the address in the field `who` signed `action`, with its key or as a wallet on one of
/// `chains`, and uses up the nonce.
///
/// Beyond the quota, a new account's nonce is not kept. That is harmless where anyone may ask for
/// the same. Any other route must call [`Signed::record`] before it acts.
pub(crate) async fn authenticate(
    app: &Shared,
    caller: Caller,
    chains: &[&Chain],
    fields: &Fields,
    who: &str,
    action: Action<'_>,
) -> Result<Signed, Refusal> {
    let signer = fields.address(who)?;
    let signature: Bytes = fields.parse("signature", "hex")?;
    let spelled = fields.text("nonce")?;
    let nonce: Nonce = spelled.parse().map_err(Refusal::bad_request)?;
    if signature.len() > MAX_SIGNATURE_BYTES {
        return Err(not_signed(signer));
    }
    let last = app.store.nonce(signer).await?;
    let claim = Claim {
        action,
        signer,
        address: fields.text(who)?,
        nonces: [spelled.to_owned(), successor(spelled, &last.to_string())],
        signature,
    };
    let mut signed = Signed {
        signer,
        wallet_chains: None,
        unrecorded: None,
    };
    if !claim.is_by_key() {
        if !nonce.is_above(&last) {
            return Err(used_nonce(signer, &last));
        }
        signed.wallet_chains = Some(
            claim
                .accepting_chains(&app.failures, caller, chains)
                .await?,
        );
    }
    signed.unrecorded = Some(nonce);
    if !last.is_unused()
        || app
            .quota
            .admit(&app.store, caller, NONCE_BYTES)
            .await
            .is_ok()
    {
        signed.record(app).await?;
    }
    Ok(signed)
}

impl Signed {
    /// A request that has an auth token in place of a signature.
    pub(super) fn by_token(token: AuthToken) -> Self {
        Self {
            signer: token.address,
            wallet_chains: token.wallet_chains,
            unrecorded: None,
        }
    }

    /// Uses up the nonce whatever the quota, for a signer who has turned out to be entitled.
    pub(crate) async fn record(&mut self, app: &Shared) -> Result<(), Refusal> {
        match self.unrecorded.take() {
            Some(nonce) if !app.store.use_nonce(self.signer, &nonce).await? => Err(used_nonce(
                self.signer,
                &app.store.nonce(self.signer).await?,
            )),
            _ => Ok(()),
        }
    }

    pub(crate) fn check_chain(&self, chain: &Chain) -> Result<(), Refusal> {
        let holds = self
            .wallet_chains
            .as_ref()
            .is_none_or(|ids| ids.contains(&chain.id()));
        holds.ok_or_else(|| not_signed(self.signer))
    }
}

impl Claim<'_> {
    fn is_by_key(&self) -> bool {
        let is_signed = |nonce: &String| {
            self.action
                .is_signed_by_key(self.signer, self.address, nonce, &self.signature)
        };
        self.nonces.iter().any(is_signed)
    }

    /// There is at least one, or else this fails.
    async fn accepting_chains(
        &self,
        failures: &Failures,
        caller: Caller,
        chains: &[&Chain],
    ) -> Result<Vec<u64>, Refusal> {
        let key = (caller, self.signer);
        if failures.count(key) >= MAX_FAILURES {
            let reason = format!(
                "the signature is not that of the key of {}, and after {MAX_FAILURES} bad ones \
                 from this address, a wallet is asked only 10 seconds later",
                self.signer
            );
            return Err(Refusal::unauthorized(reason));
        }
        let mut accepting = Vec::new();
        let mut node_error = None;
        for chain in chains {
            match self.is_by_wallet(chain).await {
                Ok(accepts) => accepting.extend(accepts.then_some(chain.id())),
                Err(error) => node_error = Some(error),
            }
        }
        if !accepting.is_empty() {
            failures.table().remove(&key);
            return Ok(accepting);
        }
        if node_error.is_none() {
            failures.add(key);
        }
        Err(node_error.unwrap_or_else(|| not_signed(self.signer)))
    }

    async fn is_by_wallet(&self, chain: &Chain) -> Result<bool, Refusal> {
        if !chain.has_code(self.signer).await? {
            return Ok(false);
        }
        for nonce in &self.nonces {
            if self
                .action
                .is_signed_by_wallet(chain, self.signer, self.address, nonce, &self.signature)
                .await?
            {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

impl Failures {
    fn count(&self, key: (Caller, Address)) -> u32 {
        let recent = self
            .table()
            .get(&key)
            .copied()
            .filter(|(_, since)| since.elapsed() < FAILURES_COUNT_FOR);
        recent.map_or(0, |(count, _)| count)
    }

    fn add(&self, key: (Caller, Address)) {
        let count = self.count(key) + 1;
        let mut table = self.table();
        if table.len() >= MAX_REMEMBERED_FAILURES {
            table.clear();
        }
        table.insert(key, (count, Instant::now()));
    }

    fn table(&self) -> MutexGuard<'_, HashMap<(Caller, Address), (u32, Instant)>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn not_signed(signer: Address) -> Refusal {
    let reason = format!("the signature is not that of {signer} for this request");
    Refusal::unauthorized(reason)
}

fn used_nonce(signer: Address, last: &Nonce) -> Refusal {
    let reason = format!("the nonce must be above {last}, the last one that {signer} used");
    Refusal::unauthorized(reason)
}
