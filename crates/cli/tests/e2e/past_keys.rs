//! What must not pass a key off as that of an earlier time.

use ddokit_client::{Timestamp, Version};
use ddokit_testkit::{Cli, Fault, Proxy, draft, get, span};
use serde_json::{Value, json};

use crate::{
    BINARY, PUBLISHER, STRANGER, empty_nft, on_both, oyd,
    versions::{keys_in, resolve, text, tick, transfer_nft},
};

fn at(seconds: i64) -> Version {
    Version::Time(Timestamp::from_second(seconds).unwrap())
}

fn key_of(result: &Value) -> String {
    keys_in(&result["didDocument"]).to_string()
}

on_both! {
    async fn a_node_that_hides_a_transfer_gives_no_earlier_key(stack) {
        // Beyond the search for the mint, and within it.
        for blocks_before_the_document in [400, 30] {
            let (did, nft) = empty_nft(&stack, PUBLISHER).await;
            stack.anvil.mine(blocks_before_the_document).await;
            stack.update(&did, &draft("Rain"), "").await;
            stack.anvil.mine(30).await;
            transfer_nft(&stack, nft, PUBLISHER, STRANGER).await;
            let transferred = stack.anvil.head().await;
            let proxy = Proxy::capped(&stack.anvil.url).await;
            let cli = stack.cli.with("ETH_RPC_URL", &proxy.url);
            let first = format!("{} --rescan", resolve(&did, &Version::Id("1".into())));
            assert!(key_of(&cli.json(&first).await).contains(&PUBLISHER.to_string()));

            proxy.set(move |request| match span(request) {
                Some(blocks) if blocks.contains(&transferred) && *blocks.start() + 10 > transferred => {
                    Fault::Result(json!([]))
                }
                _ => Fault::cap(request, 10, "up to a 10 block range"),
            });
            cli.run(&first).await.fails(1, "logs");
            let latest = cli.json(&format!("resolve {did} --w3c --rescan")).await;
            assert!(key_of(&latest).contains(&STRANGER.to_string()));
            assert_eq!(latest["didDocumentMetadata"].get("updated"), None);
            let history = cli.run(&format!("history {did} --json --rescan")).await;
            let steps = history.warns("lacks its transfers").json();
            assert_eq!(json!([steps[0]["versionId"], steps[0]["owner"]]), json!(["1", null]));
        }
    }

    async fn an_asset_that_is_restored_had_no_key_while_it_was_revoked(stack) {
        let (did, nft) = stack.publish(&draft("Rain"), "").await;
        let mut times = vec![tick(&stack).await];
        for state in ["deprecated", "revoked"] {
            stack.cli.run(&format!("state {did} {state}")).await.ok();
            times.push(tick(&stack).await);
        }
        transfer_nft(&stack, nft, PUBLISHER, STRANGER).await;
        tick(&stack).await;
        stack.cli.as_account(2).run(&format!("state {did} active")).await.ok();
        times.push(tick(&stack).await);
        let [published, deprecated, revoked, restored] = times[..] else { unreachable!() };

        for version in [at(published), at(deprecated), at(revoked - 1), Version::Id("1".into())] {
            let result = stack.cli.json(&resolve(&did, &version)).await;
            assert!(key_of(&result).contains(&PUBLISHER.to_string()));
            assert_eq!(result["didDocumentMetadata"]["nextUpdate"], text(revoked));
        }
        for time in [revoked, restored - 1] {
            let outcome = stack.cli.run(&resolve(&did, &at(time))).await;
            assert!(!outcome.fails(5, "was revoked").stdout.contains("verificationMethod"));
            let time = Timestamp::from_second(time).unwrap();
            let url = format!("{}/1.0/identifiers/{did}?versionTime={time}", stack.server.url);
            assert_eq!(get(&url).await.status(), 410);
        }
        // A verifier may take the key to hold from `updated` on.
        for version in [at(restored), Version::Latest] {
            let result = stack.cli.json(&resolve(&did, &version)).await;
            assert!(key_of(&result).contains(&STRANGER.to_string()));
            assert_eq!(result["didDocumentMetadata"]["updated"], text(restored));
            assert_eq!(result["didDocumentMetadata"].get("nextUpdate"), None);
        }
    }
}

#[tokio::test]
async fn a_backdated_did_oyd_version_counts_from_the_time_of_the_one_before_it() {
    let cli = Cli::new(BINARY);
    let first = oyd::write(&cli, "create --ts 1000", json!(1)).await;
    oyd::write(&cli, &format!("update {first} --ts 2000"), json!(2)).await;
    let backdated = format!("oyd update {first} payload.json --ts 1");
    cli.write("payload.json", &3);
    cli.run(&backdated).await.warns("states a later time");

    let payload_at = async |time| {
        let result = cli.json(&resolve(&first, &at(time))).await;
        result["didDocument"]["service"][0]["payload"].clone()
    };
    assert_eq!(payload_at(1999).await, 1);
    assert_eq!(payload_at(2000).await, 3);
    cli.run(&resolve(&first, &at(999)))
        .await
        .fails(3, "no version");
}

#[tokio::test]
async fn a_did_oyd_version_that_is_dated_in_the_future_keeps_no_retired_key_in_force() {
    let cli = Cli::new(BINARY);
    let first = oyd::write(&cli, "create --ts 1000", json!(1)).await;
    for (time, payload) in [(99_999_999_999u64, 2), (3000, 3)] {
        let update = format!("update {first} --ts {time}");
        oyd::write(&cli, &update, json!(payload)).await;
    }
    let result = cli.json(&resolve(&first, &at(3000))).await;
    assert_eq!(result["didDocument"]["service"][0]["payload"], 3);
}
