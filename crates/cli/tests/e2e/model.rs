//! Random updates, changes of roles and orders, beside a model of who has paid for what.

use std::collections::BTreeSet;

use alloy_primitives::{Address, U256, hex, keccak256};
use alloy_sol_types::SolCall;
use axum::{Router, http::Uri};
use ddokit_chain::Wallet;
use ddokit_testkit::{ACCOUNTS, Stack, Stub, abi::*, draft, get};
use serde_json::{Value, json};

use crate::{STRANGER, on_both};

const STEPS: usize = 60;
/// Each a multiple of the clock's step, plus more than the test takes.
const TIMEOUTS: [u64; 3] = [0, 15_000, 35_000];
const CLOCK_STEP: u64 = 10_000;
/// The second is also the account that gets and loses the datatoken role.
const BUYERS: [u8; 2] = [0, 2];

#[derive(Clone, Debug)]
struct Service {
    /// No two services ever have the same, although their ids repeat.
    serial: usize,
    id: String,
    timeout: u64,
}

#[derive(Debug)]
struct Order {
    tx: Value,
    buyer: u8,
    serial: usize,
    position: usize,
    time: u64,
}

/// What the manual promises. It knows nothing of datatokens' addresses.
#[derive(Debug, Default)]
struct Model {
    services: Vec<Service>,
    serials: usize,
    denied: Option<u8>,
    has_role: bool,
    orders: Vec<Order>,
    now: u64,
}

impl Model {
    fn allows(&self, order: &Order, buyer: u8, position: usize) -> bool {
        let service = &self.services[position];
        (order.buyer, order.serial, order.position) == (buyer, service.serial, position)
            && self.denied != Some(buyer)
            && (service.timeout == 0 || self.now - order.time <= service.timeout)
    }
}

struct Game {
    stack: Stack,
    host: Stub,
    did: String,
    model: Model,
    random: fastrand::Rng,
    nonce: u64,
    /// The verdicts so far, to show that the game has reached both.
    verdicts: BTreeSet<bool>,
}

fn address(account: u8) -> Address {
    ACCOUNTS[usize::from(account)].0
}

impl Game {
    async fn play(&mut self, seed: u64) {
        self.random.seed(seed);
        self.model = Model::default();
        let mut first = self.next_draft();
        first["metadata"]["name"] = json!(format!("Seed {seed}"));
        self.did = self.stack.publish(&first, "").await.0;
        for _ in 0..STEPS {
            match self.random.u8(..8) {
                0..3 => {
                    let file = self.next_draft();
                    self.stack.update(&self.did, &file, "").await;
                }
                3..6 => self.order().await,
                6 => self.change_role().await,
                _ => self.let_time_pass().await,
            }
            self.try_downloads().await;
        }
    }

    /// Changes the services and rules. The draft states only the rules that change.
    fn next_draft(&mut self) -> Value {
        let Self { model, random, .. } = self;
        let count = model.services.len();
        match random.u8(..4) {
            0 if count > 1 => drop(model.services.remove(random.usize(..count))),
            1 if count > 1 => random.shuffle(&mut model.services),
            _ if count < 3 => {
                let is_free = |id: &String| model.services.iter().all(|service| service.id != *id);
                let id = (0..)
                    .map(|number| format!("s{number}"))
                    .find(is_free)
                    .unwrap();
                model.serials += 1;
                let service = Service {
                    serial: model.serials,
                    id,
                    timeout: 0,
                };
                model.services.insert(random.usize(..=count), service);
            }
            _ => {}
        }
        let mut file = draft("Rain");
        file["services"] = json!([]);
        for service in &mut model.services {
            let url = format!("{}/{}", self.host.url, service.serial);
            let mut json =
                json!({"id": service.id, "type": "access", "files": [{"type": "url", "url": url}]});
            if random.u8(..3) == 0 {
                service.timeout = random.choice(TIMEOUTS).unwrap();
                json["timeout"] = json!(service.timeout);
            }
            file["services"].as_array_mut().unwrap().push(json);
        }
        if random.u8(..4) == 0 {
            model.denied = random.choice([None, None, Some(0), Some(2)]).unwrap();
            let entry = |buyer| json!({"type": "address", "values": [address(buyer)]});
            file["credentials"] = json!({"deny": Vec::from_iter(model.denied.map(entry))});
        }
        file
    }

    async fn change_role(&mut self) {
        self.model.has_role = !self.model.has_role;
        let action = if self.model.has_role {
            "grant"
        } else {
            "revoke"
        };
        let command = format!("roles {action} {} datatoken {STRANGER}", self.did);
        self.stack.cli.json(&command).await;
    }

    /// A buyer gets a token from the publisher or the delegate, and orders without asking anyone.
    async fn order(&mut self) {
        let position = self.random.usize(..self.model.services.len());
        let service = &self.model.services[position];
        let buyer = self.random.choice(BUYERS).unwrap();
        let mint = format!(
            "mint {} --to {} --amount 1 --service {} --json",
            self.did,
            address(buyer),
            service.id
        );
        let mut minted = self.stack.cli.as_account(2).run(&mint).await;
        assert_eq!(minted.code == 0, self.model.has_role, "{minted:?}");
        if minted.code != 0 {
            minted = self.stack.cli.run(&mint).await;
        }
        let token = serde_json::from_value(minted.json()["datatoken"].take()).unwrap();
        let call = startOrderCall {
            consumer: address(buyer),
            serviceIndex: U256::from(position),
            ..Default::default()
        };
        let mut receipt = self
            .stack
            .anvil
            .send(address(buyer), Some(token), call.abi_encode())
            .await;
        self.model.orders.push(Order {
            tx: receipt["transactionHash"].take(),
            buyer,
            serial: service.serial,
            position,
            time: self.model.now,
        });
    }

    async fn let_time_pass(&mut self) {
        self.model.now += CLOCK_STEP;
        self.stack
            .anvil
            .rpc("evm_increaseTime", json!([CLOCK_STEP]))
            .await;
        self.stack.anvil.mine(1).await;
    }

    /// Tries some orders on the service that is now at their position, and on any other.
    async fn try_downloads(&mut self) {
        for _ in 0..self.model.orders.len().min(5) {
            let order = &self.model.orders[self.random.usize(..self.model.orders.len())];
            let count = self.model.services.len();
            let is_honest = self.random.u8(..4) > 0 && order.position < count;
            let (buyer, position) = if is_honest {
                (order.buyer, order.position)
            } else {
                (
                    self.random.choice(BUYERS).unwrap(),
                    self.random.usize(..count),
                )
            };
            let service = &self.model.services[position];
            // The command line signs as these accounts too.
            self.nonce += 100;
            let digest = keccak256(format!("{}{}", self.did, self.nonce));
            let answer = get(&format!(
                "{}/api/services/download?documentId={}&serviceId={}&fileIndex=0&transferTxId={}&\
                 consumerAddress={}&nonce={}&signature={}",
                self.stack.server.url,
                self.did,
                service.id,
                order.tx.as_str().unwrap(),
                address(buyer),
                self.nonce,
                hex::encode_prefixed(Wallet::anvil(buyer).sign_message(digest.as_slice())),
            ))
            .await;
            let is_paid = self.model.allows(order, buyer, position);
            let context = format!(
                "{order:?} by {buyer} at {position}: {} in {:?}",
                answer.text(),
                self.model
            );
            assert_eq!(
                answer.status(),
                if is_paid { 200 } else { 403 },
                "{context}"
            );
            assert_eq!(
                answer.text() == format!("/{}", service.serial),
                is_paid,
                "{context}"
            );
            self.verdicts.insert(is_paid);
        }
    }
}

on_both! {
    async fn a_download_succeeds_exactly_when_the_model_says_that_it_was_paid_for(stack) {
        let host = Router::new().fallback(async |uri: Uri| uri.path().to_owned());
        let mut game = Game {
            stack,
            host: Stub::start(host).await,
            did: String::new(),
            model: Model::default(),
            random: fastrand::Rng::with_seed(0),
            nonce: 0,
            verdicts: BTreeSet::new(),
        };
        for seed in 0..std::env::var("DDOKIT_SEEDS").map_or(1, |count| count.parse().unwrap()) {
            game.play(seed).await;
        }
        assert_eq!(game.verdicts.len(), 2);
    }
}
