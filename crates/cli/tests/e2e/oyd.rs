//! `ddokit oyd`, offline and against a repository.

use std::os::unix::fs::PermissionsExt;

use axum::{Json, Router, extract::Path, http::StatusCode, routing};
use ddokit_testkit::{Cli, Stub, get, post};
use serde_json::{Value, json};

use crate::BINARY;

pub(crate) async fn write(cli: &Cli, command: &str, payload: Value) -> String {
    cli.write("payload.json", &payload);
    cli.json(&format!("oyd {command} payload.json")).await["did"]
        .as_str()
        .unwrap()
        .to_owned()
}

/// A repository with OwnYourData's routes and nothing of ours, that says what it is given.
async fn repository(data: Value) -> Stub {
    let log = data["log"].clone();
    let exact = async move |Path(id): Path<String>| match data["documents"].get(id) {
        Some(document) => Ok(Json(json!({"doc": document, "log": data["log"]}))),
        None => Err(StatusCode::NOT_FOUND),
    };
    Stub::start(
        Router::new()
            .route("/doc_raw/{id}", routing::get(exact))
            .route("/log/{id}", routing::get(Json(log))),
    )
    .await
}

#[tokio::test]
async fn a_did_lives_its_whole_life_offline() {
    let cli = Cli::new(BINARY);
    cli.run("resolve did:oyd:zQmXPdCWMy3QaP9ebuSyB5brVob2Kg6dWm4v7wnCgdacFkW")
        .await
        .fails(3, "give its location");
    assert!(!cli.path("ddokit.db").exists());

    let first = write(&cli, "create", json!({"n": 1})).await;
    for suffix in ["private_key.enc", "revocation_key.enc", "revocation.json"] {
        let mode = cli
            .path(&format!("{}_{suffix}", &first[8..18]))
            .metadata()
            .unwrap()
            .permissions()
            .mode();
        assert_eq!(mode & 0o777, 0o600);
    }
    let second = write(&cli, &format!("update {first}"), json!({"n": 2})).await;
    let old = cli
        .json(&format!("resolve {second} --version-id {}", &first[8..]))
        .await;
    let new = cli.json(&format!("oyd read {first}")).await;
    assert_eq!(
        (&old["doc"], &new["doc"]),
        (&json!({"n": 1}), &json!({"n": 2}))
    );
    assert_ne!(old["key"], new["key"]);
    let result = cli.json(&format!("resolve {first} --w3c")).await;
    assert_eq!(
        (
            &result["didDocument"]["id"],
            &result["didDocumentMetadata"]["canonicalId"]
        ),
        (&json!(first), &json!(second))
    );

    let clone = cli.json(&format!("oyd clone {first}")).await["did"]
        .as_str()
        .unwrap()
        .to_owned();
    cli.run(&format!("oyd revoke {first} --keys elsewhere"))
        .await
        .fails(2, "--old-rev-key");
    cli.run(&format!("oyd revoke {first}")).await.ok();
    cli.run(&format!("resolve {second}"))
        .await
        .fails(5, "revoked");
    cli.run(&format!("oyd update {first} payload.json"))
        .await
        .fails(5, "revoked");
    assert_eq!(
        cli.json(&format!("resolve {clone}")).await["doc"],
        json!({"n": 2})
    );
    let actions: Vec<_> = cli
        .json(&format!("history {first}"))
        .await
        .as_array()
        .unwrap()
        .iter()
        .map(|step| step["action"].clone())
        .collect();
    assert_eq!(actions, ["created", "updated", "revoked"]);
    let mut ops: Vec<_> = cli
        .json(&format!("oyd logs {first}"))
        .await
        .as_array()
        .unwrap()
        .iter()
        .map(|entry| entry["op"].as_u64().unwrap())
        .collect();
    ops.sort_unstable();
    assert_eq!(ops, [0, 0, 1, 1, 2, 3, 4]);
}

#[tokio::test]
async fn nothing_is_published_if_a_key_file_is_in_the_way() {
    let cli = Cli::new(BINARY);
    let did = "did:oyd:zQmSVsELyZxBH4LfbgTVzWkgmpTVXEp8wcFTtdZ7dj8o4ed";
    let create = "create --doc-pwd pwd1 --rev-pwd pwd2 --ts 1 --generation v0.3";
    assert_eq!(
        write(
            &cli,
            &format!("{create} --simulate"),
            json!({"hello": "world"})
        )
        .await,
        did
    );
    cli.write("zQmSVsELyZ_revocation.json", &"mine");
    cli.run(&format!("oyd {create} payload.json"))
        .await
        .fails(2, "nothing was published");
    assert_eq!(
        std::fs::read_to_string(cli.path("zQmSVsELyZ_revocation.json")).unwrap(),
        "mine"
    );
    cli.run(&format!("resolve {did}"))
        .await
        .fails(3, "is not in the local store");
}

#[tokio::test]
async fn the_server_is_a_repository_that_checks_what_is_posted() {
    let host = Cli::new(BINARY);
    let cli = Cli::new(BINARY);
    let mut server = host.serve("serve").await;
    let url = server.url.clone();
    let first = write(&cli, &format!("create -l {url}"), json!([1])).await;
    assert!(first.contains("%40http%3A%2F%2F127.0.0.1%3A"), "{first}");
    let identifier = &first[8..55];
    let raw = format!("{}@{url}", &first[..55]);
    write(&cli, &format!("update {raw}"), json!([2])).await;
    assert_eq!(
        Cli::new(BINARY).json(&format!("resolve {raw}")).await["doc"],
        json!([2])
    );

    assert_eq!(
        get(&format!("{url}/doc/{raw}")).await.json()["doc"],
        json!([2])
    );
    let exact = get(&format!("{url}/doc_raw/{identifier}")).await.json();
    let terminate = exact["doc"]["log"].as_str().unwrap();
    assert_eq!(
        get(&format!("{url}/log/{terminate}"))
            .await
            .json()
            .as_array()
            .unwrap()
            .len(),
        5
    );
    assert_eq!(
        get(&format!("{url}/log/{}/item", &terminate[..47]))
            .await
            .json()["op"],
        0
    );
    assert_eq!(get(&format!("{url}/log/unknown")).await.json(), json!([]));

    cli.write("payload.json", &"3");
    let other = cli.json("oyd create payload.json --simulate").await;
    let mut body = json!({"did": other["did"], "did-document": other["doc"], "logs": other["log"]});
    post(
        &format!("{url}/log/{identifier}"),
        &json!({"log": other["log"][0]}),
    )
    .await
    .refused(400, "exactly one CREATE");
    body["did-document"]["doc"] = 4.into();
    post(&format!("{url}/doc"), &body)
        .await
        .refused(400, "does not hash");
    body["did-document"]["doc"] = 3.into();
    assert_eq!(post(&format!("{url}/doc"), &body).await.json(), json!({}));
    assert!(post(&format!("{url}/doc"), &body).await.json()["message"].is_string());

    // A mirror answers while the repository is away, and does not hide what the repository has
    // since learnt.
    let reader = Cli::new(BINARY);
    let second = Cli::new(BINARY).serve("serve").await;
    reader.run(&format!("oyd mirror {first}")).await.ok();
    cli.run(&format!("oyd revoke {first}")).await.ok();
    get(&format!("{url}/doc/{identifier}"))
        .await
        .refused(410, "revoked");
    reader
        .run(&format!("resolve {first}"))
        .await
        .fails(5, "revoked");
    cli.run(&format!("oyd mirror {first} -l {}", second.url))
        .await
        .ok();
    server.kill().await;
    assert!(
        reader
            .run(&format!("resolve {first}"))
            .await
            .stderr
            .contains("may be behind")
    );
    cli.run(&format!("resolve {first} -l {}", second.url))
        .await
        .fails(5, "revoked");
}

#[tokio::test]
async fn a_repository_that_lies_is_caught_and_a_server_follows_no_private_location() {
    let cli = Cli::new(BINARY);
    cli.write("payload.json", &"1");
    let made = cli.json("oyd create payload.json --simulate").await;
    let did = made["did"].as_str().unwrap();
    let mut document = made["doc"].clone();
    let honest = repository(json!({"documents": {&did[8..]: document}, "log": made["log"]})).await;
    document["doc"] = 2.into();
    let lying = repository(json!({"documents": {&did[8..]: document}, "log": made["log"]})).await;
    cli.run(&format!("resolve {did} -l {}", lying.url))
        .await
        .fails(4, "does not hash to its identifier");

    for (flags, status, words) in [
        ("", 500, "private hosts are not allowed"),
        (
            "--allow-private-hosts --allow-location did.example.com",
            500,
            "not among the allowed",
        ),
        ("--allow-private-hosts", 200, "key-doc"),
    ] {
        let server = cli.serve(&format!("serve {flags}")).await;
        get(&format!(
            "{}/1.0/identifiers/{did}@{}",
            server.url, honest.url
        ))
        .await
        .refused(status, words);
    }
}

#[tokio::test]
#[ignore = "needs DDOKIT_VECTORS"]
async fn every_vector_gives_its_result_over_http() {
    for (name, bytes) in ddokit_testkit::vectors("oyd", "") {
        let vector: Value = serde_json::from_slice(&bytes).unwrap();
        let stub = repository(vector.clone()).await;
        let expected = &vector["expected"];
        let outcome = Cli::new(BINARY)
            .run(&format!(
                "resolve {} -l {}",
                vector["did"].as_str().unwrap(),
                stub.url
            ))
            .await;
        match expected["state"].as_str().unwrap() {
            "active" => assert_eq!(
                outcome.json(),
                vector["documents"][expected["latest"].as_str().unwrap()],
                "{name}"
            ),
            state => assert_eq!(
                outcome.code,
                if state == "error" { 4 } else { 5 },
                "{name}: {outcome:?}"
            ),
        }
    }
}

#[tokio::test]
async fn a_write_to_a_mirror_reaches_the_local_copy_too() {
    let cli = Cli::new(BINARY);
    let server = Cli::new(BINARY).serve("serve").await;
    let did = write(&cli, "create", json!(1)).await;
    let there = format!("{did} -l {}", server.url);
    cli.run(&format!("oyd mirror {there}")).await.ok();
    write(&cli, &format!("update {there}"), json!(2)).await;
    assert_eq!(cli.json(&format!("oyd read {did}")).await["doc"], 2);
    cli.run(&format!("oyd revoke {there}")).await.ok();
    let read = cli.run(&format!("oyd read {did}")).await;
    read.fails(5, "revoked");
}

#[tokio::test]
async fn an_empty_password_makes_no_key() {
    let cli = Cli::new(BINARY);
    cli.write("payload.json", &1);
    for flag in ["--doc-pwd=", "--rev-pwd="] {
        let outcome = cli.run(&format!("oyd create payload.json {flag}")).await;
        outcome.fails(2, "the password is empty");
    }
}

#[tokio::test]
async fn a_retired_key_neither_revives_nor_breaks_a_did_through_a_copy_at_a_resolver() {
    let home = Cli::new(BINARY).serve("serve").await;
    let resolver = Cli::new(BINARY).serve("serve --allow-private-hosts").await;
    let there = format!("-l {}", resolver.url);
    for (command, status) in [("revoke DID", 410), ("update DID payload.json", 200)] {
        let cli = Cli::new(BINARY);
        let did = write(&cli, &format!("create -l {}", home.url), json!("owner")).await;
        cli.run(&format!("oyd mirror {did} {there}")).await.ok();
        cli.run(&format!("oyd {}", command.replace("DID", &did)))
            .await
            .ok();
        // The version's REVOKE is public now, so this needs only its document key.
        write(&cli, &format!("update {did} {there}"), json!("thief")).await;

        let answer = get(&format!("{}/1.0/identifiers/{did}", resolver.url)).await;
        assert_eq!(answer.status(), status, "{}", answer.text());
        assert!(!answer.text().contains("thief"));
    }
}
