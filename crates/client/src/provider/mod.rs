//! A client of providers: ours, Ocean's Python one, and ocean-node.

mod access;
pub mod signing;

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, PoisonError},
    time::Duration,
};

use alloy_primitives::{Address, Bytes, hex};
use ddokit_chain::{Registry, Wallet, Write};
use ddokit_ddo::envelope::{self, ENCRYPTION_OVERHEAD};
use ddokit_did::Did;
use ddokit_fetch::{Fetcher, Hosts, Reply, Request, parse_url, printable};
use serde_json::{Value, json};
use tokio::sync::{MutexGuard, OnceCell};
use url::Url;

pub(crate) use self::access::Wanted;
use self::signing::Action;
use crate::{Error, HOSTED_PATH};

const RETRY_PAUSES: [Duration; 2] = [Duration::from_millis(100), Duration::from_millis(400)];
// Decryptor URLs are strangers', so there can be any number of them.
const MAX_REMEMBERED: usize = 1024;

/// The providers that have been met, so that each is asked about itself only once.
#[derive(Clone, Debug)]
pub(crate) struct Providers {
    fetcher: Fetcher,
    known: Arc<Mutex<HashMap<String, Arc<Provider>>>>,
}

#[derive(Debug)]
pub(crate) struct Provider {
    base: String,
    origin: String,
    fetcher: Fetcher,
    about: OnceCell<About>,
    /// One signed request at a time for a caller's own key, because a nonce must be above the last one.
    signing: tokio::sync::Mutex<()>,
}

#[derive(Debug)]
struct About {
    dialect: Dialect,
    chain_ids: Vec<u64>,
    /// The registries whose documents it hosts, by chain id. Only ours does that.
    registries: Value,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Dialect {
    /// Ocean's Python provider, and ours.
    Classic,
    /// ocean-node before 1.0.
    EarlyNode,
    Node,
}

/// What a provider says to a decrypt request that it understood.
pub(crate) enum Decrypted {
    Plaintext(Vec<u8>),
    /// It could, but will not.
    Refused(String),
    /// The bytes are not what the event says that they are.
    Rejected(String),
}

impl Providers {
    pub(crate) fn new(hosts: Hosts) -> Self {
        Self { fetcher: Fetcher::new(hosts), known: Arc::default() }
    }

    pub(crate) fn fetcher(&self) -> &Fetcher {
        &self.fetcher
    }

    /// A provider whose URL is fit to go on chain.
    pub(crate) fn publishable(&self, url: &str) -> Result<Arc<Provider>, Error> {
        let has_secret = parse_url(url)
            .is_ok_and(|url| !url.username().is_empty() || url.password().is_some() || url.query().is_some());
        let refusal = "the provider's URL goes on chain, so it must be http or https, with no credentials and no query";
        self.at(url).filter(|_| !has_secret).ok_or_else(|| Error::Input(refusal.to_owned()))
    }

    /// `None` if the text is not an http or https URL.
    pub(crate) fn at(&self, url: &str) -> Option<Arc<Provider>> {
        let url: Url = parse_url(url).ok()?;
        let base = url[..url::Position::AfterPath].trim_end_matches('/').to_owned();
        let mut known = self.known.lock().unwrap_or_else(PoisonError::into_inner);
        if known.len() >= MAX_REMEMBERED {
            known.clear();
        }
        let provider = known.entry(base.clone()).or_insert_with(|| {
            let origin = url.origin().ascii_serialization();
            Arc::new(Provider {
                base,
                origin,
                fetcher: self.fetcher.clone(),
                about: OnceCell::new(),
                signing: Default::default(),
            })
        });
        Some(provider.clone())
    }
}

impl Provider {
    /// Its URL, without a trailing slash.
    pub(crate) fn url(&self) -> &str {
        &self.base
    }

    pub(crate) async fn check_chain(&self, chain_id: u64) -> Result<(), Error> {
        let served = &self.about().await?.chain_ids;
        if served.contains(&chain_id) {
            return Ok(());
        }
        Err(self.error(format_args!(
            "it serves chains {served:?}, not chain {chain_id}; choose one that serves this chain"
        )))
    }

    /// ocean-node reads the body of `encrypt` as text, and cannot decompress either.
    pub(crate) async fn handles_compression(&self) -> Result<bool, Error> {
        Ok(self.about().await?.dialect == Dialect::Classic)
    }

    pub(crate) async fn encrypt(&self, wallet: &Wallet, chain_id: u64, plaintext: &[u8]) -> Result<Bytes, Error> {
        let request = Request::post(&self.route("encrypt"), "application/octet-stream", plaintext.to_vec());
        let request = request.map_err(|error| self.error(error))?.query("chainId", &chain_id.to_string());
        let reply = if self.about().await?.dialect == Dialect::Classic {
            self.persist(|| self.send(request.clone())).await?
        } else {
            self.signed(Some(wallet), Action::Encrypt, |address, nonce, signature| {
                Ok(request
                    .clone()
                    .query("nonce", nonce)
                    .query("consumerAddress", address)
                    .query("signature", signature))
            })
            .await?
        };
        // The reply goes on chain, so it is checked for being a ciphertext of this plaintext's length.
        match hex::decode(self.accepted(reply)?.trim_ascii()) {
            Ok(bytes) if bytes.len() == plaintext.len() + ENCRYPTION_OVERHEAD => Ok(bytes.into()),
            _ => Err(self.error("its reply to encrypt is not a ciphertext")),
        }
    }

    /// Sends the ciphertext itself: given a transaction, Ocean's providers open only its first write.
    pub(crate) async fn decrypt(
        &self,
        wallet: Option<&Wallet>,
        chain_id: u64,
        nft: Address,
        write: &Write,
    ) -> Result<Decrypted, Error> {
        self.check_chain(chain_id).await?;
        let nft = nft.to_string();
        let request = |address: &str, nonce: &str, signature: &str| {
            let body = json!({
                "decrypterAddress": address, "chainId": chain_id, "dataNftAddress": nft, "nonce": nonce, "signature": signature,
                "encryptedDocument": write.data, "flags": write.flags.byte(), "documentHash": write.hash,
            });
            Request::post(&self.route("decrypt"), "application/json", body.to_string().into_bytes())
        };
        let reply = self.signed(wallet, Action::Decrypt { tx: "", nft: &nft, chain_id }, request).await?;
        Ok(match reply.status {
            403 => Decrypted::Refused(format!("{} says: {}", self.origin, complaint(&reply))),
            // Ocean's providers answer 400 to our mistakes and their own as well, so the words have to tell.
            400 if !is_about_nonce(&reply) && mentions(&reply, &["failed to decrypt", "decompress", "match"]) => {
                Decrypted::Rejected(format!("{} says: {}", self.origin, complaint(&reply)))
            }
            _ => Decrypted::Plaintext(self.accepted(reply)?),
        })
    }

    pub(crate) async fn check_registry(&self, registry: &Registry) -> Result<(), Error> {
        let (chain_id, address) = (registry.chain().id(), registry.address());
        let listed = self.about().await?.registries[chain_id.to_string()].as_array();
        if listed.is_some_and(|listed| listed.contains(&address.to_string().into())) {
            return Ok(());
        }
        Err(self.error(format_args!(
            "it hosts no documents for registry {address} on chain {chain_id}; start it with --registry"
        )))
    }

    /// Hands over an OEP-7 document, to be served from now on.
    pub(crate) async fn host(&self, wallet: &Wallet, did: &Did, document: &[u8]) -> Result<(), Error> {
        let reply = self.signed(Some(wallet), Action::Host(envelope::hash(document)), |address, nonce, signature| {
            let request =
                Request::post(&format!("{}{HOSTED_PATH}/{did}", self.base), "application/json", document.to_vec())?;
            Ok(request.query("publisherAddress", address).query("nonce", nonce).query("signature", signature))
        });
        self.accepted(reply.await?).map(drop)
    }

    /// Sends a signed request. Without a wallet, a new key signs it, which needs no nonce look-up and no turn.
    async fn signed(
        &self,
        wallet: Option<&Wallet>,
        action: Action<'_>,
        build: impl Fn(&str, &str, &str) -> Result<Request, ddokit_fetch::Error>,
    ) -> Result<Reply, Error> {
        self.persist(|| async {
            let (_turn, [address, nonce, signature]) = self.sign(wallet, action).await?;
            self.send(build(&address, &nonce, &signature).map_err(|error| self.error(error))?).await
        })
        .await
    }

    /// The address, nonce and signature for one request, and the turn to hold until it is answered.
    async fn sign(
        &self,
        wallet: Option<&Wallet>,
        action: Action<'_>,
    ) -> Result<(Option<MutexGuard<'_, ()>>, [String; 3]), Error> {
        let dialect = self.about().await?.dialect;
        let (turn, wallet, last) = match wallet {
            Some(wallet) => (Some(self.signing.lock().await), wallet.clone(), self.last_nonce(wallet.address()).await?),
            None => (None, Wallet::random(), 1),
        };
        // This dialect's signature holds at any provider, where such a nonce would lock the key out.
        if matches!(dialect, Dialect::Node) && last > u64::MAX.into() {
            return Err(self.error("its nonce is implausibly large"));
        }
        let address = wallet.address().to_string();
        let (nonce, signature) = signing::sign(&wallet, last, |nonce| match dialect {
            Dialect::Node => action.current_message(&address, nonce),
            Dialect::Classic | Dialect::EarlyNode => action.classic_message(&address, nonce),
        });
        Ok((turn, [address, nonce, signature]))
    }

    /// Tries again after a gateway's error, or a nonce that another process with the same key took.
    async fn persist<F: Future<Output = Result<Reply, Error>>>(&self, attempt: impl Fn() -> F) -> Result<Reply, Error> {
        let mut pauses = RETRY_PAUSES.into_iter();
        loop {
            match (attempt().await?, pauses.next()) {
                (reply, Some(pause)) if matches!(reply.status, 429 | 502..=504) || is_about_nonce(&reply) => {
                    tokio::time::sleep(pause).await
                }
                (reply, _) => return Ok(reply),
            }
        }
    }

    async fn last_nonce(&self, address: Address) -> Result<u128, Error> {
        let nonce = &self.get_json(&format!("{}?userAddress={address}", self.route("nonce"))).await?["nonce"];
        let text = nonce.as_str().or(nonce.as_number().map(serde_json::Number::as_str)).unwrap_or("0");
        text.split('.')
            .next()
            .and_then(|whole| whole.parse().ok())
            .ok_or_else(|| self.error("its nonce is not a number"))
    }

    async fn about(&self) -> Result<&About, Error> {
        self.about.get_or_try_init(|| self.introduce()).await
    }

    async fn introduce(&self) -> Result<About, Error> {
        let root = self.get_json(&format!("{}/", self.base)).await?;
        // Provider 1.x has one `chainId`, and ocean-node lists strings.
        let listed = root["chainIds"].as_array().map_or(std::slice::from_ref(&root["chainId"]), Vec::as_slice);
        let chain_ids: Vec<u64> =
            listed.iter().filter_map(|id| id.as_u64().or_else(|| id.as_str()?.parse().ok())).take(64).collect();
        if chain_ids.is_empty() {
            return Err(self.error("it names no chain, so it is not a provider; check the URL"));
        }
        let dialect = match root["software"].as_str() {
            Some("Ocean-Node") if root["version"].as_str().is_some_and(|version| version.starts_with("0.")) => {
                Dialect::EarlyNode
            }
            Some("Ocean-Node") => Dialect::Node,
            _ => Dialect::Classic,
        };
        Ok(About { dialect, chain_ids, registries: root["registries"].clone() })
    }

    async fn get_json(&self, url: &str) -> Result<Value, Error> {
        let request = Request::get(url).map_err(|error| self.error(error))?;
        let body = self.accepted(self.persist(|| self.send(request.clone())).await?)?;
        serde_json::from_slice(&body).map_err(|_| self.error("its reply is not JSON; check the URL"))
    }

    async fn send(&self, request: Request) -> Result<Reply, Error> {
        self.fetcher.send(request).await.map_err(|error| self.error(error))
    }

    fn accepted(&self, reply: Reply) -> Result<Vec<u8>, Error> {
        match reply.status {
            200 | 201 if !reply.is_html() => Ok(reply.body),
            status => Err(self.error(format_args!("it answered HTTP {status}: {}", complaint(&reply)))),
        }
    }

    fn route(&self, name: &str) -> String {
        format!("{}/api/services/{name}", self.base)
    }

    pub(crate) fn error(&self, reason: impl std::fmt::Display) -> Error {
        Error::Provider { url: self.origin.clone(), reason: reason.to_string() }
    }
}

/// The words of an error reply. The Python provider's `context` echoes the request, so only `error` is taken.
pub(crate) fn complaint(reply: &Reply) -> String {
    if reply.is_html() {
        return "a web page; check the URL".to_owned();
    }
    match serde_json::from_slice::<Value>(&reply.body) {
        Ok(json) => {
            printable(json["error"].as_str().or(json["message"].as_str()).or(json.as_str()).unwrap_or("no reason"))
        }
        Err(_) => printable(&String::from_utf8_lossy(&reply.body)),
    }
}

fn mentions(reply: &Reply, phrases: &[&str]) -> bool {
    let words = complaint(reply).to_ascii_lowercase();
    phrases.iter().any(|phrase| words.contains(phrase))
}

fn is_about_nonce(reply: &Reply) -> bool {
    matches!(reply.status, 400 | 401) && mentions(reply, &["nonce", "signature"])
}
