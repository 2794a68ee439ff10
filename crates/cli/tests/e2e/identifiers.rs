//! One resolver for every method, over HTTP, on the command line and in the library.

use ddokit_client::{
    Did, ErrorKind, Failure, HistoryEntry, Method, Pending, Resolution, Resolver, Version,
};
use ddokit_did::{Metadata, core::escape};
use ddokit_fetch::Request;
use ddokit_testkit::{Answer, draft};
use serde_json::{Value, json};

use crate::{PUBLISHER, ockam, on_both, oyd};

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
