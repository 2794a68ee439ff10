//! The gas of publishing.

use axum::{Router, body::Bytes, http::Uri, routing::get};
use ddokit_chain::{Chain, NftEvent};
use ddokit_fetch::Request;
use ddokit_testkit::{ACCOUNTS, Answer, Anvil, Contracts, Engine, Stack, Stub, draft};
use serde_json::{Value, json};

use crate::{
    binary,
    report::{Report, Target},
};

const PAYLOAD_BYTES: usize = 2048;
/// As long as those of Ocean's own providers. Above 31 bytes, a string takes more storage slots.
const URL_BYTES: usize = 37;

pub(crate) async fn publishing(report: &mut Report) {
    let prague = Market::on(Anvil::start().await).await;
    let amsterdam = Market::on(Anvil::hardhat("amsterdam").await).await;
    let money = prague
        .stack
        .anvil
        .deploy_money("Money", ACCOUNTS[2].0)
        .await;
    let price = json!({"amount": "2", "token": money});
    let asset = "a 2 KiB asset with one datatoken";
    for (what, market, price, target) in [
        (asset, &prague, Value::Null, 0.34),
        ("it with a dispenser", &prague, json!("free"), 0.34),
        ("it with an exchange", &prague, price, 0.34),
        (
            "it without a price, on Amsterdam",
            &amsterdam,
            Value::Null,
            0.3,
        ),
    ] {
        report.ratio(
            &format!("Gas to publish {what}"),
            market.our_gas(&price).await,
            ("Ocean's contracts", market.oceans_gas(&price).await),
            Target::AtMost(target),
        );
    }
}

struct Market {
    stack: Stack,
    /// The server, at a URL of [`URL_BYTES`].
    provider: String,
    _front: Stub,
}

impl Market {
    async fn on(anvil: Anvil) -> Self {
        let stack = Stack::on_chain(&binary(), anvil, Contracts::Ours, Engine::Sqlite).await;
        let server = stack.server.url.clone();
        let inner = move |uri: Uri| {
            format!(
                "{server}/{}",
                uri.to_string()[1..].trim_start_matches(['x', '/'])
            )
        };
        let also = inner.clone();
        let pass_on = async |request: Result<Request, _>| Answer::to(request.unwrap()).await.0.body;
        let routes = get(async move |uri| pass_on(Request::get(&inner(uri))).await).post(
            async move |uri, body: Bytes| {
                let kind = "application/octet-stream";
                pass_on(Request::post(&also(uri), kind, body.to_vec())).await
            },
        );
        let front = Stub::start(Router::new().fallback(routes)).await;
        Self {
            stack,
            provider: format!("{:x<URL_BYTES$}", format!("{}/", front.url)),
            _front: front,
        }
    }

    /// The first of its two assets finds the padding, and puts the provider's URL on chain.
    async fn our_gas(&self, price: &Value) -> f64 {
        let (unpadded, _) = self.publish(price, 0).await;
        let (bytes, gas) = self.publish(price, PAYLOAD_BYTES - unpadded).await;
        assert_eq!(bytes, PAYLOAD_BYTES);
        gas as f64
    }

    /// The payload's size, and the gas.
    async fn publish(&self, price: &Value, padding: usize) -> (usize, u64) {
        let mut file = draft("Rain");
        file["padding"] = "x".repeat(padding).into();
        file["nft"] = json!({"tokenURI": "https://example.com/nft"});
        file["services"][0]["price"] = price.clone();
        let cli = self.stack.cli.with("DDOKIT_PROVIDER", &self.provider);
        cli.write("a.json", &file);
        let transactions = cli.json("publish a.json").await["transactions"].take();
        let [tx] = serde_json::from_value(transactions).unwrap();
        let chain = Chain::connect(&self.stack.anvil.url).await.unwrap();
        let receipt = chain.receipt(tx).await.unwrap().unwrap();
        let Some(NftEvent::Write(write)) = receipt.logs.iter().find_map(NftEvent::decode) else {
            panic!("no document")
        };
        assert_eq!(write.decryptor_url.len(), URL_BYTES);
        (write.data.len(), receipt.gas_used)
    }

    async fn oceans_gas(&self, price: &Value) -> f64 {
        let input = json!({"bytes": PAYLOAD_BYTES, "provider": self.provider, "price": price});
        let arguments = ["publishGas", &input.to_string()];
        let gas = self.stack.anvil.node("peer.mjs", &arguments).await;
        gas.as_f64().unwrap()
    }
}
