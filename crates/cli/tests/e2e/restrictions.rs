//! What one server keeps apart: its chains, its publishers, its decrypters and its kinds of DID.

use alloy_primitives::Address;
use alloy_sol_types::SolCall;
use ddokit_chain::Wallet;
use ddokit_ddo::{AssetId, envelope::hash};
use ddokit_testkit::{ACCOUNTS, Anvil, FileHost, abi::*, draft, get, post};
use serde_json::{Value, json};

use crate::{
    PUBLISHER, STRANGER, downloads, oceans, offer, on_both, ours, registry, renamed, write_plain,
};

#[tokio::test]
async fn a_ciphertext_works_only_on_its_chain_and_one_that_names_none_still_works() {
    let mut stack = oceans().await;
    let cheap = Anvil::with_id(31_337, &[]).await;
    stack.cli.write("cheap.toml", &"version = 1");
    let there = stack
        .cli
        .with("ETH_RPC_URL", &cheap.url)
        .with("DDOKIT_CONFIG", "cheap.toml");
    let factory = cheap.node("deploy-ocean.mjs", &["v4"]).await["factory"].take();
    let chains = [&stack.anvil, &cheap].map(|chain| {
        format!(
            "[[chains]]\nrpc_url = \"{}\"\nfactory = {factory}\n",
            chain.url
        )
    });
    stack
        .cli
        .write("ddokit.toml", &format!("version = 1\n{}", chains.concat()));
    stack.restart("").await;

    // Ocean's factory gives the first NFT and datatoken of each chain the same addresses.
    let host = FileHost::start("data").await;
    let (nft, token) = stack.create_nft(PUBLISHER).await;
    cheap
        .send(STRANGER, Some(stack.factory), create_nft(STRANGER))
        .await;
    let did = ddokit_testkit::did_of(nft);
    let mut file = draft("Rain");
    file["services"][0]["files"][0]["url"] = json!(host.url);
    stack.update(&did, &file, "").await;
    let original = renamed(&stack.resolve(&did).await, "Rain");
    let copy = AssetId::of(nft, 31_337).to_string();
    let mut stolen = original.clone();
    stolen["id"] = json!(copy);
    stolen["chainId"] = json!(31_337);
    let bytes = stolen.to_string().into_bytes();
    cheap
        .send(
            STRANGER,
            Some(nft),
            set_metadata("", 0, &bytes, hash(&bytes)),
        )
        .await;
    let mint = mintCall {
        account: STRANGER,
        value: u64::MAX.try_into().unwrap(),
    };
    cheap.send(STRANGER, Some(token), mint.abi_encode()).await;
    let outcome = there
        .as_account(2)
        .run(&format!("download {copy} -o out"))
        .await;
    outcome.fails(5, "encrypted for chain 8996");

    // As the first release encrypted them.
    let provider = Wallet::anvil(3);
    let bound: alloy_primitives::Bytes =
        serde_json::from_value(original["services"][0]["files"].clone()).unwrap();
    let mut earlier = original;
    let unbound = provider.encrypt(&provider.decrypt(&bound).unwrap());
    earlier["services"][0]["files"] = json!(alloy_primitives::hex::encode_prefixed(unbound));
    write_plain(&stack, nft, earlier.to_string().as_bytes()).await;
    stack
        .anvil
        .send(PUBLISHER, Some(token), mint.abi_encode())
        .await;
    stack
        .cli
        .as_account(2)
        .json(&format!("download {did} -o out"))
        .await;
}

on_both! {
    async fn the_provider_serves_only_the_publishers_that_it_allows(mut stack) {
        let host = FileHost::start("data").await;
        let (did, token) = offer(&stack, &host, |_| {}).await;
        let tx = downloads::order(&stack, token, STRANGER, 0).await;
        let words = "not among the publishers";
        stack.restart(&format!("--allow-publisher {}", ACCOUNTS[0].0)).await;
        let url = &stack.server.url;
        downloads::download(&stack, 2, &did, &tx).await.refused(403, words);
        let question = json!({"did": did, "serviceId": "0"});
        post(&format!("{url}/api/services/fileinfo"), &question).await.refused(403, words);
        stack.cli.keyless().run(&format!("resolve {did}")).await.fails(5, words);
        assert!(get(&format!("{url}/1.0/identifiers/{did}")).await.text().contains(words));
        stack.cli.write("a.json", &draft("Snow"));
        stack.cli.run("publish a.json").await.warns(words);
        assert!(host.state().seen.is_empty());

        stack.restart(&format!("--allow-publisher {PUBLISHER}")).await;
        assert_eq!(stack.resolve(&did).await["id"], did);
        assert_eq!(downloads::download(&stack, 2, &did, &tx).await.text(), "data");
    }

    async fn a_hosted_document_never_answers_for_the_did_of_an_nft(stack) {
        let mut stack = registry::with_registry(stack).await;
        stack.server.kill().await;
        let snapshot = stack.anvil.snapshot().await;
        let (nft, _) = stack.create_nft(PUBLISHER).await;
        stack.anvil.revert(snapshot).await;
        let proxy = crate::proxied(&mut stack, "").await;
        let did = ddokit_testkit::did_of(nft);
        let mut shadow = registry::document("Shadow");
        shadow["id"] = json!(did);
        stack.cli.write("shadow.json", &shadow);
        stack.cli.as_account(2).json("registry register shadow.json").await;
        let url = &stack.server.url;
        let hosted = format!("{url}/api/v1/aquarius/assets/ddo/{did}");
        assert!(get(&hosted).await.text().contains("Shadow"));
        let page = format!("{url}/explorer?q={did}");
        let shows_it = async || {
            let text = get(&page).await.text();
            (text.contains("Shadow") && text.contains("cannot be ordered")).then_some(())
        };
        ddokit_testkit::eventually("the cached page", shows_it).await;

        // The cache learns nothing more.
        proxy.set(|request| ddokit_testkit::Fault::Html.on_logs(request));
        assert_eq!(stack.create_nft(PUBLISHER).await.0, nft);
        get(&hosted).await.refused(404, "DID of a data NFT");
        for route in ["1.0/identifiers/", "explorer?q=", "api/aquarius/assets/ddo/"] {
            let text = get(&format!("{url}/{route}{did}")).await.text();
            assert!(!text.contains("Shadow") && !text.contains("example.com/consume"), "{route}");
        }
    }
}

#[tokio::test]
async fn no_open_route_shows_a_version_that_only_the_allowed_decrypters_get() {
    let mut stack = ours().await;
    let (indexed, _) = stack.publish(&draft("Listed"), "").await;
    stack.synced().await;
    let decrypters: [Address; 2] = [STRANGER, ACCOUNTS[3].0];
    stack
        .restart(&format!(
            "--no-index --allow-decrypter {},{}",
            decrypters[0], decrypters[1]
        ))
        .await;
    let mut file: Value = draft("Confidential");
    file["services"][0]["id"] = json!("Confidential");
    let (did, _) = stack.publish(&file, "").await;

    let url = &stack.server.url;
    for route in ["explorer?q=", "1.0/identifiers/"] {
        let answer = get(&format!("{url}/{route}{did}")).await;
        assert!(
            answer.status() != 200 && !answer.text().contains("Confidential"),
            "{route}"
        );
        assert_eq!(get(&format!("{url}/{route}{indexed}")).await.status(), 200);
    }
    let resolved = stack
        .cli
        .as_account(2)
        .json(&format!("resolve {did}"))
        .await;
    assert_eq!(resolved["metadata"]["name"], "Confidential");
}
