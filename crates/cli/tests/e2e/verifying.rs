use ddokit_testkit::draft;
use serde_json::json;

use crate::{STRANGER, on_both, renamed, write_plain};

on_both! {
    async fn a_copy_passes_only_if_the_chain_agrees_with_all_of_it(mut stack) {
        let (did, _) = stack.publish(&draft("One"), "").await;
        let cli = stack.cli.keyless();
        let asset = stack.resolve(&did).await;
        for (pointer, value, words) in [
            ("/metadata/license", json!("MIT"), "$.metadata.license"),
            ("/nft/owner", json!(STRANGER), "$.nft.owner"),
            ("/event/block", json!(1), "$.event.block"),
            ("/datatokens/0/address", json!(STRANGER), "$.datatokens[0]"),
        ] {
            let mut copy = asset.clone();
            *copy.pointer_mut(pointer).unwrap() = value;
            cli.write("copy.json", &copy);
            cli.run("verify copy.json").await.fails(4, words);
        }

        cli.write("old.json", &asset);
        stack.update(&did, &draft("Two"), "").await;
        cli.run("verify old.json")
            .await
            .fails(4, "an earlier version");
        cli.write("new.json", &format!("{:#}", stack.resolve(&did).await));
        stack.server.kill().await;
        assert_eq!(cli.json("verify new.json").await["did"], did);
        stack.cli.json(&format!("state {did} 3")).await;
        cli.run("verify new.json").await.fails(5, "revoked");
    }

    async fn a_document_that_python_serialised_verifies_in_any_other_spelling(stack) {
        let (did, nft) = stack.publish(&draft("One"), "").await;
        let python = renamed(&stack.resolve(&did).await, "São")
            .to_string()
            .replace('ã', "\\u00e3")
            .replace("\"timeout\":0", "\"timeout\": 0.0");
        write_plain(&stack, nft, python.as_bytes()).await;
        stack.cli.write(
            "copy.json",
            &stack.resolve(&did).await.to_string().replace("0.0,", "0,"),
        );
        stack.cli.run("verify copy.json").await.ok();
    }
}
