//! Random updates, rotations and transfers, and then a revocation, beside a model of whose keys were
//! valid when.

use alloy_primitives::{Address, U256};
use alloy_sol_types::{SolCall, sol};
use ddokit_client::{Timestamp, Version, ockam};
use ddokit_did::core::RELATIONSHIPS;
use ddokit_testkit::{ACCOUNTS, CHAIN_ID, Cli, Stack, abi::transferFromCall, draft};
use serde_json::{Value, json};

use crate::{BINARY, on_both, oyd, registry, v3};

sol! {
    function proposeMinter(address account);
    function approveMinter();
}

const STEPS: usize = 9;
const START: i64 = 4_000_000_000;

/// What the manual promises.
#[derive(Debug, Default)]
struct Model(Vec<Step>);

#[derive(Debug)]
struct Step {
    time: i64,
    /// A transfer keeps that of the version before it.
    version: String,
    keys: Value,
}

fn seeds() -> impl Iterator<Item = fastrand::Rng> {
    let count = std::env::var("DDOKIT_SEEDS").map_or(1, |count| count.parse().unwrap());
    (0..count).map(fastrand::Rng::with_seed)
}

pub(crate) fn text(time: i64) -> Value {
    json!(Timestamp::from_second(time).unwrap())
}

/// The key material of a W3C document, in its order.
pub(crate) fn keys_in(document: &Value) -> Value {
    let methods = document["verificationMethod"].as_array().unwrap().iter();
    let forms = ["blockchainAccountId", "publicKeyMultibase", "publicKeyJwk"];
    let material = |key: &Value| forms.iter().find_map(|form| key.get(form)).cloned();
    methods.map(|key| material(key).unwrap()).collect()
}

impl Model {
    fn add(&mut self, time: i64, version: Option<String>, keys: Value) {
        let version = version.unwrap_or_else(|| self.0.last().unwrap().version.clone());
        self.0.push(Step {
            time,
            version,
            keys,
        });
    }

    fn next_number(&self) -> Option<String> {
        let last = self
            .0
            .last()
            .map_or(0, |step| step.version.parse().unwrap());
        Some((last + 1).to_string())
    }

    /// Each way to ask, with the index of the step that it should select.
    fn questions(&self) -> Vec<(Version, usize)> {
        let mut questions = vec![(Version::Latest, self.0.len() - 1)];
        for (index, step) in self.0.iter().enumerate() {
            if index == 0 || self.0[index - 1].version != step.version {
                questions.push((Version::Id(step.version.clone()), index));
            }
            let at = |time| Version::Time(Timestamp::from_second(time).unwrap());
            questions.push((at(step.time), index));
            questions.extend(
                index
                    .checked_sub(1)
                    .map(|before| (at(step.time - 1), before)),
            );
        }
        questions
    }

    fn check(&self, version: &Version, index: usize, document: &Value, metadata: &Value) {
        let step = &self.0[index];
        let time = |index: usize| {
            self.0
                .get(index)
                .map_or(Value::Null, |step| text(step.time))
        };
        let updated = if index == 0 { Value::Null } else { time(index) };
        let mut expected = json!([step.keys, updated, time(index + 1), step.version]);
        let members = ["updated", "nextUpdate", "versionId"].map(|name| metadata[name].clone());
        let found: Value = [keys_in(document)].into_iter().chain(members).collect();
        // Ocean's contracts do not count versions, so there the latest is named by its transaction.
        if *version == Version::Latest && found[3].as_str().unwrap().starts_with("0x") {
            expected[3] = found[3].clone();
        }
        assert_eq!(found, expected, "{version:?} of {self:#?}");
    }

    async fn check_resolver(&self, cli: &Cli, did: &str) {
        for (version, index) in self.questions() {
            let result = cli.json(&resolve(did, &version)).await;
            let metadata = &result["didDocumentMetadata"];
            self.check(&version, index, &result["didDocument"], metadata);
        }
    }

    async fn check_revoked(&self, cli: &Cli, did: &str) {
        for (version, _) in self.questions() {
            let outcome = cli.run(&resolve(did, &version)).await;
            let printed = &outcome.fails(5, "revoked").stdout;
            assert!(!printed.contains("verificationMethod"), "{printed}");
        }
    }
}

pub(crate) fn resolve(did: &str, version: &Version) -> String {
    match version {
        Version::Latest => format!("resolve {did} --w3c"),
        Version::Id(id) => format!("resolve {did} --w3c --version-id {id}"),
        Version::Time(time) => format!("resolve {did} --w3c --version-time {time}"),
    }
}

/// The time of the newest block, after which the clock jumps.
pub(crate) async fn tick(stack: &Stack) -> i64 {
    let params = json!(["latest", false]);
    let block = stack.anvil.rpc("eth_getBlockByNumber", params).await;
    stack.anvil.rpc("evm_increaseTime", json!([100])).await;
    stack.anvil.mine(12).await;
    i64::from_str_radix(&block["timestamp"].as_str().unwrap()[2..], 16).unwrap()
}

/// Plays with a `did:op` that account 1 has just created. `update` and `transfer` get the owner's
/// number, and `transfer` the new owner's.
async fn play_on_chain(
    stack: &Stack,
    random: &mut fastrand::Rng,
    did: &str,
    update: impl AsyncFn(usize, &str),
    transfer: impl AsyncFn(usize, usize),
) -> Model {
    let keys = |owner: usize| json!([format!("eip155:{CHAIN_ID}:{}", ACCOUNTS[owner].0)]);
    let mut model = Model::default();
    let mut owner = 1;
    model.add(tick(stack).await, model.next_number(), keys(owner));
    for step in 0..STEPS {
        // The last two are transfers, so that the latest version is not the last change.
        let is_update = step < STEPS - 2 && random.bool();
        if is_update {
            update(owner, &format!("Rain {step}")).await;
        } else {
            let next = (owner + random.usize(1..3)) % 3;
            transfer(owner, next).await;
            owner = next;
        }
        let version = model.next_number().filter(|_| is_update);
        model.add(tick(stack).await, version, keys(owner));
    }
    model.check_resolver(&stack.cli, did).await;

    let history = stack.cli.json(&format!("history {did}")).await;
    let step = |entry: &Value| (entry["time"].clone(), entry["owner"].clone());
    let expected = |step: &Step| {
        let owner = step.keys[0].as_str().unwrap().rsplit(':').next();
        (text(step.time), json!(owner))
    };
    let steps: Vec<_> = history.as_array().unwrap().iter().map(step).collect();
    assert_eq!(steps, model.0.iter().map(expected).collect::<Vec<_>>());
    model
}

pub(crate) async fn transfer_nft(stack: &Stack, nft: Address, from: Address, to: Address) {
    let call = transferFromCall {
        from,
        to,
        tokenId: U256::ONE,
    };
    stack.anvil.send(from, Some(nft), call.abi_encode()).await;
}

on_both! {
    async fn each_version_and_time_of_an_asset_has_the_owner_of_that_time(stack) {
        for mut random in seeds() {
            let first = draft(&format!("Rain {}", random.u32(..)));
            let (did, nft) = stack.publish(&first, "").await;
            let update = async |owner: usize, name: &str| {
                stack.cli.write("next.json", &draft(name));
                let command = format!("update {did} next.json");
                stack.cli.as_account(owner).run(&command).await.ok();
            };
            let transfer = async |from: usize, to: usize| {
                transfer_nft(&stack, nft, ACCOUNTS[from].0, ACCOUNTS[to].0).await
            };
            let model = play_on_chain(&stack, &mut random, &did, update, transfer).await;

            let keys = model.0.last().unwrap().keys.to_string();
            let is_owner = |index: &usize| keys.contains(&ACCOUNTS[*index].0.to_string());
            let owner = stack.cli.as_account((0..3).find(is_owner).unwrap());
            owner.run(&format!("state {did} revoked")).await.ok();
            model.check_revoked(&stack.cli, &did).await;
        }
    }

    async fn each_version_and_time_of_a_registered_did_has_the_owner_of_that_time(stack) {
        let stack = registry::with_registry(stack).await;
        for mut random in seeds() {
            let did = registry::register(&stack, &registry::document("Rain"), "--random").await;
            let run = async |owner: usize, command: String| {
                stack.cli.as_account(owner).run(&command).await.ok();
            };
            let update = async |owner: usize, name: &str| {
                stack.cli.write("next.json", &registry::document(name));
                run(owner, format!("registry update {did} next.json")).await
            };
            let transfer = async |from: usize, to: usize| {
                run(from, format!("registry transfer {did} {}", ACCOUNTS[to].0)).await
            };
            play_on_chain(&stack, &mut random, &did, update, transfer).await;
        }
    }
}

#[tokio::test]
async fn each_version_and_time_of_a_v3_did_has_the_minter_of_that_time() {
    for mut random in seeds() {
        let (stack, _, [token, _]) = v3::with_v3().await;
        let write = async |owner: usize, action: &str, name: &str| {
            stack.cli.write("next.json", &v3::document(token, name));
            let command = format!("v3 {action} next.json");
            stack.cli.as_account(owner).run(&command).await.ok();
        };
        write(1, "create", "Rain").await;
        let update = async |owner: usize, name: &str| write(owner, "update", name).await;
        let transfer = async |from: usize, to: usize| {
            let account = ACCOUNTS[to].0;
            let propose = proposeMinterCall { account }.abi_encode();
            stack
                .anvil
                .send(ACCOUNTS[from].0, Some(token), propose)
                .await;
            let approve = approveMinterCall {}.abi_encode();
            stack.anvil.send(account, Some(token), approve).await;
        };
        let did = format!("did:op:{token:x}");
        play_on_chain(&stack, &mut random, &did, update, transfer).await;
    }
}

#[tokio::test]
async fn each_version_and_time_of_a_did_oyd_has_the_keys_of_that_time() {
    for mut random in seeds() {
        let cli = Cli::new(BINARY);
        // The keys of a DID that has no history.
        let alone = async |flags: &str| {
            let did = oyd::write(&cli, &format!("create {flags}"), json!(null)).await;
            keys_in(&cli.json(&format!("oyd read {did} --w3c-did")).await)
        };
        let mut model = Model::default();
        let mut first = None::<String>;
        let mut flags = String::new();
        // Its entry's hash, and its key.
        let mut delegate = None::<(String, Value)>;
        for step in 0..STEPS as i64 {
            if step == 0 || random.bool() {
                let kind = ["ed25519", "p256"][random.usize(..2)];
                flags = format!("-k {kind} --doc-pwd d{step} --rev-pwd r{step}");
            }
            let time = START + 10 * step;
            let action = match (&first, step % 3 == 2) {
                (None, _) => "create payload.json".to_owned(),
                (Some(did), false) => format!("update {did} payload.json"),
                (Some(did), true) => match delegate.take() {
                    Some((hash, _)) => format!("dismiss {did} {hash}"),
                    None => {
                        let key = format!("--doc-pwd delegate{step}");
                        let entry = cli.json(&format!("oyd delegate {did} {key}")).await;
                        let hash = entry["log"].as_str().unwrap();
                        delegate = Some((hash.to_owned(), alone(&key).await[0].take()));
                        format!("confirm {did} {hash}")
                    }
                },
            };
            cli.write("payload.json", &step);
            let written = cli.json(&format!("oyd {action} {flags} --ts {time}")).await;
            let did = written["did"].as_str().unwrap().to_owned();
            let mut keys = alone(&flags).await;
            let delegates = delegate.iter().map(|(_, key)| key.clone());
            keys.as_array_mut().unwrap().extend(delegates);
            model.add(time, Some(did[8..].to_owned()), keys);
            first.get_or_insert(did);
        }
        let did = first.unwrap();
        model.check_resolver(&cli, &did).await;
        cli.run(&format!("oyd revoke {did}")).await.ok();
        model.check_revoked(&cli, &did).await;
    }
}

/// On the record itself, because a registry takes a version's time from its own clock.
#[test]
fn each_version_and_time_of_a_did_ockam_has_the_keys_of_that_time() {
    let sign = |record: &mut ockam::Record, document, key: &ockam::SecretKey, time| {
        let time = Timestamp::from_second(time).unwrap();
        let claim = record.sign(document, key, "test", time).unwrap();
        record.apply(claim, time).unwrap();
    };
    let registered = |key: &ockam::SecretKey| {
        let mut record = ockam::Record::new(ockam::Id::of(key, &[]).unwrap());
        let purposes = RELATIONSHIPS[1..]
            .iter()
            .map(|name| (*name, json!(["#key1"])));
        let mut document = record.with_key(&json!({}), key);
        purposes.for_each(|(name, keys)| document[name] = keys);
        sign(&mut record, document, key, START);
        record
    };
    let alone = |key: &ockam::SecretKey| {
        keys_in(
            &registered(key)
                .resolve(&Version::Latest)
                .unwrap()
                .did_document,
        )
    };
    for mut random in seeds() {
        let mut key = ockam::SecretKey::generate(ockam::KeyType::Ed25519);
        let mut record = registered(&key);
        let mut model = Model::default();
        model.add(START, model.next_number(), alone(&key));
        for step in 1..STEPS as i64 {
            let mut document = record.document().unwrap().clone();
            document["step"] = step.into();
            let signer = key.clone();
            if random.bool() {
                let kinds = [ockam::KeyType::Ed25519, ockam::KeyType::Secp256k1];
                key = ockam::SecretKey::generate(kinds[random.usize(..2)]);
                document = record.rotated(&document, &signer, &key);
            }
            sign(&mut record, document, &signer, START + 10 * step);
            model.add(START + 10 * step, model.next_number(), alone(&key));
        }
        for (version, index) in model.questions() {
            let found = record.resolve(&version).unwrap();
            let document = &found.did_document;
            model.check(&version, index, document, &json!(found.metadata));
            for purpose in RELATIONSHIPS {
                assert_eq!(
                    document[purpose],
                    json!([document["verificationMethod"][0]["id"]])
                );
            }
        }
        sign(&mut record, Value::Null, &key, START + 1000);
        for (version, _) in model.questions() {
            let kind = record.resolve(&version).unwrap_err().kind;
            assert_eq!(kind, ddokit_client::ErrorKind::Deactivated);
        }
    }
}
