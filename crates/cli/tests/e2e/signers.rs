//! Publishing and ordering through alloy signers, with no access to the key.

use std::{
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    time::Duration,
};

use alloy_consensus::SignableTransaction;
use alloy_primitives::{Address, B256, Signature, U256};
use alloy_signer::k256::{self, ecdsa::signature::hazmat::RandomizedPrehashSigner};
use alloy_signer_local::PrivateKeySigner;
use async_trait::async_trait;
use ddokit_client::{
    AnySigner, Chain, Consumer, DidSource, Document, Draft, Factory, Fees, Publisher, Registrar,
    Registry, Request, Resolver, Sender, Version,
    chain::{
        Call, Error, TxSigner,
        alloy_signer::{self, Signer, UnsupportedSignerOperation},
    },
};
use ddokit_testkit::{ACCOUNTS, Anvil, FileHost, Stack, draft, eventually};
use serde_json::json;

use crate::{PUBLISHER, STRANGER, content, on_both, ours, registry};

fn key(account: usize) -> PrivateKeySigner {
    ACCOUNTS[account].1.parse().unwrap()
}

/// As alloy's Ledger and Trezor signers: it signs messages and transactions, and no bare hash.
struct Device {
    key: PrivateKeySigner,
    /// What it says its address is.
    address: Address,
    /// How many more transactions its holder approves.
    approvals: Arc<AtomicUsize>,
}

impl Device {
    fn of(account: usize, approvals: usize) -> Self {
        Self {
            key: key(account),
            address: ACCOUNTS[account].0,
            approvals: Arc::new(approvals.into()),
        }
    }
}

#[async_trait]
impl Signer for Device {
    async fn sign_hash(&self, _: &B256) -> alloy_signer::Result<Signature> {
        Err(alloy_signer::Error::UnsupportedOperation(
            UnsupportedSignerOperation::SignHash,
        ))
    }

    async fn sign_message(&self, message: &[u8]) -> alloy_signer::Result<Signature> {
        self.key.sign_message(message).await
    }

    fn address(&self) -> Address {
        self.address
    }

    fn chain_id(&self) -> Option<u64> {
        None
    }

    fn set_chain_id(&mut self, _: Option<u64>) {}
}

#[async_trait]
impl TxSigner<Signature> for Device {
    fn address(&self) -> Address {
        self.address
    }

    async fn sign_transaction(
        &self,
        tx: &mut dyn SignableTransaction<Signature>,
    ) -> alloy_signer::Result<Signature> {
        let approved = self
            .approvals
            .try_update(Ordering::Relaxed, Ordering::Relaxed, |left| {
                left.checked_sub(1)
            });
        approved.map_err(|_| alloy_signer::Error::other("rejected on the device"))?;
        self.key.sign_transaction(tx).await
    }
}

/// As a KMS: it signs only hashes, and differently each time.
struct Kms(PrivateKeySigner);

#[async_trait]
impl Signer for Kms {
    async fn sign_hash(&self, hash: &B256) -> alloy_signer::Result<Signature> {
        let random = &mut k256::elliptic_curve::rand_core::OsRng;
        let signature: k256::ecdsa::Signature = self
            .0
            .credential()
            .sign_prehash_with_rng(random, hash.as_slice())?;
        let candidates =
            [false, true].map(|parity| Signature::from_signature_and_parity(signature, parity));
        let is_ours = |candidate: &Signature| {
            candidate.recover_address_from_prehash(hash).ok() == Some(self.address())
        };
        Ok(candidates.into_iter().find(is_ours).unwrap())
    }

    fn address(&self) -> Address {
        self.0.address()
    }

    fn chain_id(&self) -> Option<u64> {
        None
    }

    fn set_chain_id(&mut self, _: Option<u64>) {}
}

async fn sender(url: &str, signer: impl Into<AnySigner>) -> Sender<AnySigner> {
    Sender::with_signer(&Chain::connect(url).await.unwrap(), signer, Fees::default())
}

/// `machine` names the directory that it keeps its files in.
async fn publisher(stack: &Stack, signer: impl Into<AnySigner>, machine: &str) -> Publisher {
    let sender = sender(&stack.anvil.url, signer).await;
    let publisher = Publisher::new(Factory::new(sender.chain(), stack.factory), sender);
    publisher
        .provider(&stack.server.url)
        .unwrap()
        .journal(stack.cli.path(machine))
}

fn rain(url: &str) -> Draft {
    let mut json = draft("Rain");
    json["services"][0]["files"][0]["url"] = url.into();
    Draft::parse(json.to_string().as_bytes()).unwrap()
}

on_both! {
    async fn a_hardware_wallet_publishes_and_a_kms_orders_and_downloads(stack) {
        let host = FileHost::start(content()).await;
        let did = publisher(&stack, Device::of(1, 9), "a")
            .await
            .publish(&rain(&host.url))
            .await
            .unwrap()
            .did;
        assert_eq!(
            stack.resolve(did.as_str()).await["nft"]["owner"],
            PUBLISHER.to_string()
        );
        stack
            .cli
            .json(&format!("mint {did} --to {STRANGER} --amount 1"))
            .await;

        let buyer = sender(&stack.anvil.url, AnySigner::from_hash_signer(Kms(key(2)))).await;
        let consumer = Consumer::new(Factory::new(buyer.chain(), stack.factory), buyer);
        consumer
            .download(&did, &Request::default(), &stack.cli.path("data"), &|_| ())
            .await
            .unwrap();
        assert_eq!(std::fs::read(stack.cli.path("data")).unwrap(), content());
    }

    async fn a_kms_that_publishes_a_draft_again_makes_no_twin(stack) {
        let kms = || AnySigner::from_hash_signer(Kms(key(1)));
        let draft = rain("https://example.com/rain.csv");
        let first = publisher(&stack, kms(), "a")
            .await
            .publish(&draft)
            .await
            .unwrap();
        let again = publisher(&stack, kms(), "a")
            .await
            .publish(&draft)
            .await
            .unwrap();
        assert_eq!((again.did, again.transactions), (first.did, vec![]));
    }
}

#[tokio::test]
async fn a_hardware_wallet_recognises_its_drafts_on_another_machine_and_a_kms_needs_its_file() {
    let stack = ours().await;
    let draft = rain("https://example.com/rain.csv");
    let first = publisher(&stack, Device::of(1, 1), "a")
        .await
        .publish(&draft)
        .await
        .unwrap();
    // A file where the directory should be, so that nothing can be kept.
    stack.cli.write("unwritable", &"");
    for machine in ["b", "unwritable"] {
        let again = publisher(&stack, Device::of(1, 0), machine)
            .await
            .publish(&draft)
            .await
            .unwrap();
        assert_eq!(again.did, first.did);
    }

    let kms = publisher(
        &stack,
        AnySigner::from_hash_signer(Kms(key(2))),
        "unwritable",
    )
    .await;
    let error = kms.publish(&draft).await.unwrap_err().to_string();
    assert!(
        error.contains("the secret that recognises this signer's drafts"),
        "{error}"
    );
    assert_eq!(stack.anvil.sent(STRANGER, "pending").await, 0);
}

#[tokio::test]
async fn a_hardware_wallet_deploys_and_registers_with_and_without_eip_1559() {
    let stack = ours().await;
    let sender = sender(&stack.anvil.url, Device::of(1, 9)).await;
    let registry = Registry::deploy(&sender).await.unwrap();
    let document = Document::parse(registry::document("Old").to_string().as_bytes()).unwrap();
    let registrar = Registrar::new(registry.clone(), sender)
        .value("https://example.com/ddo.json")
        .unwrap();
    let registered = registrar
        .register(&document, DidSource::Document)
        .await
        .unwrap();
    let signed = serde_json::to_vec(&registered.document).unwrap();
    Resolver::new()
        .registry(registry)
        .verify(&signed)
        .await
        .unwrap();

    let legacy = Anvil::with(&["--hardfork", "berlin"]).await;
    let sender = self::sender(&legacy.url, Device::of(1, 1)).await;
    let tx = sender
        .send(&Call::new(STRANGER, []))
        .await
        .unwrap()
        .transaction_hash;
    let mined = legacy.rpc("eth_getTransactionByHash", json!([tx])).await;
    assert_eq!(
        (&mined["type"], &mined["from"]),
        (&json!("0x0"), &json!(PUBLISHER))
    );
}

#[tokio::test]
async fn a_resolver_signs_its_decrypt_requests_with_a_signer() {
    let mut stack = ours().await;
    let did = stack.publish(&draft("Rain"), "").await.0.parse().unwrap();
    stack
        .restart(&format!("--allow-decrypter {STRANGER}"))
        .await;
    let resolver = Resolver::new().factory(Factory::new(
        &Chain::connect(&stack.anvil.url).await.unwrap(),
        stack.factory,
    ));
    assert!(resolver.resolve(&did, &Version::Latest).await.is_err());
    resolver
        .signer(Device::of(2, 0))
        .resolve(&did, &Version::Latest)
        .await
        .unwrap();
}

#[tokio::test]
async fn a_refusal_or_another_keys_signature_sends_nothing() {
    let anvil = Anvil::start().await;
    let impostor = Device {
        address: PUBLISHER,
        ..Device::of(2, 1)
    };
    for (device, words) in [
        (Device::of(1, 0), "rejected on the device"),
        (impostor, "is not that of"),
    ] {
        let outcome = sender(&anvil.url, device)
            .await
            .send(&Call::new(Address::ZERO, []))
            .await;
        std::assert_matches!(&outcome, Err(Error::Signer(reason)) if reason.contains(words),
            "{outcome:?}"
        );
    }
    assert_eq!(
        anvil.sent(PUBLISHER, "pending").await + anvil.sent(STRANGER, "pending").await,
        0
    );
}

#[tokio::test]
async fn a_transaction_that_the_node_lost_is_sent_again_without_asking_the_signer() {
    let anvil = Anvil::start().await;
    anvil.automine(false).await;
    let mut fees = Fees::default();
    // The holder refuses each re-pricing.
    fees.reprice_after = Duration::from_millis(1500);
    let sender = Sender::with_signer(
        &Chain::connect(&anvil.url).await.unwrap(),
        Device::of(1, 1),
        fees,
    );
    let call = Call::new(Address::ZERO, U256::ONE.to_be_bytes_vec());
    let node = async {
        let is_pending = async || (anvil.sent(PUBLISHER, "pending").await == 1).then_some(());
        eventually("the transaction", is_pending).await;
        tokio::time::sleep(Duration::from_secs(2)).await;
        anvil.rpc("anvil_dropAllTransactions", json!([])).await;
        eventually("the transaction again", is_pending).await;
        anvil.mine(1).await;
    };
    tokio::join!(sender.send(&call), node).0.unwrap();
}
