//! One resolver for every method, over HTTP, on the command line and in the library.

use ddokit_client::{
    Did, ErrorKind, Failure, HistoryEntry, Method, Pending, Resolution, Resolver, Version,
};
use ddokit_did::{Metadata, core::escape};
use ddokit_fetch::Request;
use ddokit_testkit::{Answer, Cli, draft};
use serde_json::{Value, json};

use crate::{BINARY, PUBLISHER, ockam, on_both, oyd};

on_both! {
    async fn each_method_resolves_alike_over_http_and_on_the_command_line(stack) {
        let (asset, _) = stack.publish(&draft("Rain"), "").await;
        stack.update(&asset, &draft("More rain"), "").await;
        let logged = oyd::write(
            &stack.cli,
            &format!("create -l {}", stack.server.url),
            json!({"a": 1}),
        )
        .await;
        let claimed = ockam::create(&stack.cli, "").await;
        let base = format!("{}/1.0/identifiers", stack.server.url);
        let ask = async |path: &str, accept: &str| {
            Answer::to(
                Request::get(&format!("{base}/{path}"))
                    .unwrap()
                    .header("accept", accept)
                    .unwrap(),
            )
            .await
        };

        for did in [&asset, &logged, &claimed] {
            let result = ask(did, "*/*").await.json();
            assert_eq!(
                (
                    &result["didDocument"]["id"],
                    &result["didDocument"]["@context"][0]
                ),
                (&json!(did), &json!("https://www.w3.org/ns/did/v1"))
            );
            assert_eq!(
                stack.cli.json(&format!("resolve {did} --w3c")).await,
                result
            );
            assert_eq!(
                ask(&escape(did), "application/did+ld+json").await.json(),
                result["didDocument"]
            );
            let key = result["didDocument"]["verificationMethod"][0]["id"]
                .as_str()
                .unwrap();
            assert_eq!(
                ask(
                    &key.replace('#', "%23"),
                    "application/did-url-dereferencing"
                )
                .await
                .json()["content"]["id"],
                key
            );
            ask(&format!("{did}?versionTime=2001-01-01T00:00:00Z"), "*/*")
                .await
                .refused(404, "notFound");
        }
        let first = ask(
            &format!("{}?versionId=1", escape(&asset)),
            "application/did-resolution",
        )
        .await
        .json();
        assert_eq!(first["didDocumentMetadata"]["nextVersionId"], "2");
        assert_eq!(
            first["didDocument"]["verificationMethod"][0]["blockchainAccountId"],
            format!("eip155:8996:{PUBLISHER}")
        );
        // The client follows the redirect to the service, which is this server.
        let service = first["didDocument"]["service"][0]["id"]
            .as_str()
            .unwrap()
            .split_once('#')
            .unwrap()
            .1;
        assert_eq!(
            ask(
                &format!("{asset}?service={service}&relativeRef=%2Fhealth"),
                "text/uri-list"
            )
            .await
            .json()["status"],
            "ok"
        );

        ask("did:op:12", "*/*").await.refused(400, "invalidDid");
        ask("did:web:example.com", "application/did-resolution")
            .await
            .refused(501, "METHOD_NOT_SUPPORTED");
        stack.cli.run(&format!("state {asset} revoked")).await.ok();
        ask(&asset, "*/*")
            .await
            .refused(410, r#""deactivated":true"#);
        assert!(
            stack
                .cli
                .run(&format!("resolve {asset} --w3c"))
                .await
                .fails(5, "revoked")
                .stdout
                .contains("deactivated")
        );
    }
}

#[tokio::test]
async fn a_revoked_did_gives_no_key_of_any_version_on_any_route() {
    let cli = Cli::new(BINARY);
    let server = cli.serve("serve").await;
    let logged = oyd::write(&cli, "create --ts 1", json!(1)).await;
    let claimed = ockam::create(&cli, "").await;
    let cases = [
        ("oyd", &logged, &logged[8..], "key-doc"),
        ("ockam", &claimed, "1", "key1"),
    ];
    for (method, did, version, key) in cases {
        let history = cli.json(&format!("history {did}")).await;
        let time = history[0]["time"].as_str().unwrap();
        cli.run(&format!("{method} revoke {did}")).await.ok();
        for query in [
            format!("versionId={version}"),
            format!("versionTime={time}"),
        ] {
            for fragment in [String::new(), format!("%23{key}")] {
                let url = format!(
                    "{}/1.0/identifiers/{}%3F{query}{fragment}",
                    server.url,
                    escape(did)
                );
                let dialects = [
                    "*/*",
                    "application/did+json",
                    "application/did",
                    "application/did-resolution",
                    "application/did-url-dereferencing",
                ];
                for accept in dialects {
                    let request = Request::get(&url).unwrap().header("accept", accept);
                    let answer = Answer::to(request.unwrap()).await;
                    assert_eq!(answer.status(), 410, "{}", answer.text());
                    assert!(!answer.text().contains("publicKey"), "{}", answer.text());
                }
            }
        }
        let page = format!("{}/explorer?q={did}&version={version}", server.url);
        let page = ddokit_testkit::get(&page).await;
        page.refused(410, "revoked");
        assert!(!page.text().contains("publicKey") && !page.text().contains("version="));
        for form in ["", "--w3c"] {
            let outcome = cli
                .run(&format!("resolve {did} --version-id {version} {form}"))
                .await;
            assert!(!outcome.fails(5, "revoked").stdout.contains("ey\""));
        }
        let history = cli.json(&format!("history {did}")).await;
        assert_eq!(history[0]["versionId"], version);
    }
    let log = cli.json(&format!("oyd logs {logged} --documents")).await;
    assert_eq!(log["documents"][&logged[8..]]["doc"], 1);
}

#[derive(Debug)]
struct Example;

impl Method for Example {
    fn name(&self) -> &str {
        "example"
    }

    fn resolve<'a>(&'a self, did: &'a Did, _: &'a Version) -> Pending<'a, Resolution> {
        Box::pin(async move {
            Ok(Resolution::new(
                Value::Null,
                json!({"id": did}),
                Metadata::default(),
            ))
        })
    }

    fn history<'a>(&'a self, _: &'a Did) -> Pending<'a, Vec<HistoryEntry>> {
        Box::pin(async { Err(Failure::new(ErrorKind::Withheld, "it keeps none")) })
    }
}

#[tokio::test]
async fn another_method_plugs_in() {
    assert_eq!(
        Resolver::new().answer("did:example:1", "").await.status,
        501
    );
    let resolver = Resolver::new().method(Example);
    assert_eq!(
        resolver
            .answer("did:example:1", "application/did")
            .await
            .body,
        json!({"id": "did:example:1"})
    );
    assert_eq!(
        resolver
            .history(&"did:example:1".parse().unwrap())
            .await
            .unwrap_err()
            .kind(),
        ErrorKind::Withheld
    );
}
