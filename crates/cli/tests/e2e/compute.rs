use ddokit_testkit::{FileHost, draft};
use serde_json::{Value, json};

use crate::on_both;

on_both! {
    async fn an_algorithm_runs_once_trusted_and_until_it_changes(stack) {
        let cli = &stack.cli;
        let host = FileHost::start("data").await;
        let mut code: Value = cli.json("init --type algorithm").await;
        code["services"][0]["files"] = json!(vec![json!({"type": "url", "url": host.url}); 2]);
        code["metadata"]["algorithm"]["consumerParameters"] = json!([
            {"name": "rounds", "type": "number", "label": "", "description": "", "required": true, "default": "1"},
            {"name": "town", "type": "text", "label": "", "description": "", "required": false, "default": "São Paulo"},
        ]);
        let mut data = draft("Rain");
        data["services"][0]["type"] = json!("compute");
        data["services"][0]["compute"] = json!({
            "allowRawAlgorithm": false,
            "allowNetworkAccess": false,
            "publisherTrustedAlgorithms": [],
        });
        let (algorithm, _) = stack.publish(&code, "").await;
        let (dataset, _) = stack.publish(&data, "").await;
        let check = async |what: &str| {
            cli.keyless()
                .run(&format!("compute check {dataset} {what}"))
                .await
        };

        check(&algorithm).await.fails(5, "neither among");
        check("draft.json")
            .await
            .fails(5, "allowRawAlgorithm is false");
        check(&dataset).await.fails(5, "not an algorithm");
        cli.json(&format!("compute trust {dataset} {algorithm}"))
            .await;
        assert_eq!(
            cli.json(&format!("compute trust {dataset} {algorithm}"))
                .await["transactions"],
            json!([])
        );
        // printf data | sha256sum, and the same for the template's entry point and checksum.
        assert_eq!(
            stack.resolve(&dataset).await["services"][0]["compute"]["publisherTrustedAlgorithms"],
            json!([{
                "did": algorithm,
                "filesChecksum": "3a6eb0790f39ac87c94f3856b2dd2c5d110e6811602261a9a923d3bb23adc8b7".repeat(2),
                "containerSectionChecksum": "466d57a50035065d0cdc4de45987fdcdbfc4da998fde9e73be17aafdade03da1",
            }])
        );
        assert!(
            check(&algorithm)
                .await
                .ok()
                .starts_with("it may run, without network access")
        );
        check(&format!("{algorithm} --network"))
            .await
            .fails(5, "allowNetworkAccess");

        host.state().content = "other code".into();
        check(&algorithm).await.fails(4, "filesChecksum");
        code["metadata"]["algorithm"]["container"]["entrypoint"] = json!("sh $ALGO");
        stack.update(&algorithm, &code, "").await;
        check(&algorithm).await.fails(4, "containerSectionChecksum");

        cli.run(&format!("compute inputs {algorithm}"))
            .await
            .fails(2, "\"rounds\" is required");
        cli.run(&format!("compute inputs {algorithm} --param rounds=3"))
            .await
            .ok();
        let written: Value = std::fs::read_to_string(cli.path("algoCustomData.json"))
            .unwrap()
            .parse()
            .unwrap();
        assert_eq!(written, json!({"rounds": 3, "town": "São Paulo"}));
    }
}
