//! Deploys the contracts on anvil, publishes an asset and resolves it.

use ddokit_client::{Chain, Draft, Encoding, Factory, Fees, Publisher, Resolver, Sender, Wallet};

#[tokio::main]
async fn main() -> eyre::Result<()> {
    let rpc_url = std::env::var("ETH_RPC_URL").unwrap_or("http://127.0.0.1:8545".into());
    let chain = Chain::connect(&rpc_url).await?;
    let sender = Sender::new(&chain, Wallet::anvil(0), Fees::default());
    let factory = Factory::deploy(&sender).await?;

    let draft = Draft::parse(
        br#"{
            "version": "4.5.0",
            "metadata": {
                "type": "dataset",
                "name": "Daily rainfall",
                "description": "One row for each station and day.",
                "author": "Example publisher"
            }
        }"#,
    )?;

    // With `.provider(url)?` in place of `.encoding(..)`, the document and its files are encrypted.
    let publisher = Publisher::new(factory.clone(), sender).encoding(Encoding::PLAIN);
    let published = publisher.publish(&draft).await?;

    let asset = Resolver::new()
        .factory(factory)
        .asset(&published.did)
        .await?;
    println!("{:#}", asset.to_json());
    Ok(())
}
