//! What OwnYourData's tools write and ask for, and delegates.

use ddokit_testkit::{Cli, get, post};
use serde_json::{Value, json};

use crate::{BINARY, oyd::write};

/// Posts a version as `--simulate` prints it, and returns its DID.
async fn publish(url: &str, version: &Value) -> String {
    let body =
        json!({"did": version["did"], "did-document": version["doc"], "logs": version["log"]});
    let answer = post(&format!("{url}/doc"), &body).await;
    assert_eq!(answer.status(), 200, "{}", answer.text());
    version["did"].as_str().unwrap().to_owned()
}

/// The fragments of a DID's delegates.
async fn delegates(cli: &Cli, did: &str) -> Vec<String> {
    let document = cli.json(&format!("oyd read {did} --w3c-did")).await;
    let ids = document["capabilityDelegation"].as_array();
    let fragment = |id: &Value| id.as_str().unwrap().split_once('#').unwrap().1.to_owned();
    ids.into_iter().flatten().map(fragment).collect()
}

async fn appoint(cli: &Cli, did: &str, flags: &str) -> String {
    let appointed = cli.json(&format!("oyd delegate {did} {flags}")).await;
    appointed["log"].as_str().unwrap().to_owned()
}

#[tokio::test]
async fn a_fraction_as_their_tool_hashes_it_is_accepted_and_resolves() {
    let written = include_str!("../../../../tests/inputs/oyd/fraction.json");
    let mut written: Value = written.parse().unwrap();
    let server = Cli::new(BINARY).serve("serve").await;
    let did = publish(&server.url, &written).await;
    let resolved = Cli::new(BINARY)
        .json(&format!("resolve {did} -l {}", server.url))
        .await;
    assert_eq!(resolved["doc"], json!({"price": 0.07}));

    written["doc"]["doc"]["price"] = json!(0.0700000000000001);
    let other = Cli::new(BINARY).serve("serve").await;
    let body = json!({"did": did, "did-document": written["doc"], "logs": written["log"]});
    post(&format!("{}/doc", other.url), &body)
        .await
        .refused(400, "does not hash");
}

#[tokio::test]
async fn a_clone_and_a_confirmation_sign_no_digits_that_the_hash_leaves_out() {
    let cli = Cli::new(BINARY);
    cli.write("payload.json", &"0.3");
    let create = "oyd create payload.json --doc-pwd d --rev-pwd r --simulate";
    let mut written = cli.json(create).await;
    // With sixteen digits, both have the same hash.
    written["doc"]["doc"] = json!(0.30000000000000004);
    let server = Cli::new(BINARY).serve("serve").await;
    let did = publish(&server.url, &written).await;
    let at = format!("{did} -l {}", server.url);
    let delegate = appoint(&cli, &at, "").await;
    for command in [
        format!("clone {did} --from {}", server.url),
        format!("confirm {at} {delegate} --old-doc-pwd d --old-rev-pwd r"),
    ] {
        let next = cli.json(&format!("oyd {command} --simulate")).await;
        assert_eq!(next["doc"]["doc"], 0.3);
    }
}

#[tokio::test]
async fn p256_signatures_have_a_low_s_and_a_did_with_a_high_one_goes_on() {
    let cli = Cli::new(BINARY);
    cli.write("payload.json", &"1");
    for password in 0..8 {
        let flags = format!("-k p256 --doc-pwd {password} --rev-pwd r --ts 1 --simulate");
        let written = cli.json(&format!("oyd create payload.json {flags}")).await;
        for entry in written["log"].as_array().unwrap() {
            // In base64url, the top bit of s is the second lowest of digit 42.
            let digit = entry["sig"].as_str().unwrap().chars().nth(42).unwrap();
            assert!(
                "ABEFIJMNQRUVYZcdghklopstwx014589".contains(digit),
                "{entry}"
            );
        }
    }

    // The first release wrote this, and its secret REVOKE has a high s.
    let written = include_str!("../../../../tests/inputs/oyd/p256-high-s.json");
    let server = Cli::new(BINARY).serve("serve").await;
    let did = publish(&server.url, &written.parse().unwrap()).await;
    let at = format!("{did} -l {}", server.url);
    let flags = "--old-doc-pwd doc --old-rev-pwd b";
    write(&cli, &format!("update {at} {flags}"), json!(2)).await;
    let document = cli.json(&format!("oyd read {at} --w3c-did")).await;
    assert_eq!(
        document["verificationMethod"][0]["publicKeyJwk"]["crv"],
        "P-256"
    );
}

#[tokio::test]
async fn passwords_give_the_p256_did_that_their_tool_makes() {
    let cli = Cli::new(BINARY);
    cli.write("payload.json", &json!({"hello": "world"}));
    let flags = "--simulate -k p256 -z 1 --doc-pwd pwd1 --rev-pwd pwd2";
    // From oydid 0.7.0, with the same flags.
    assert_eq!(
        cli.json(&format!("oyd create payload.json {flags}")).await["did"],
        "did:oyd:zQmPe9NqVhp13wwT82vNMNKWFAwYT8DLLf6B2BHPFXqkECZ"
    );
}

#[tokio::test]
async fn a_payloads_context_is_the_documents() {
    let cli = Cli::new(BINARY);
    let context = json!("https://example.com/c");
    let did = write(&cli, "create", json!({"@context": [context], "a": 1})).await;
    let document = cli.json(&format!("oyd read {did} --w3c-did")).await;
    assert!(document["@context"].as_array().unwrap().contains(&context));
    assert_eq!(document["service"][0]["payload"], json!({"a": 1}));
}

#[tokio::test]
async fn revoke_uses_the_key_that_it_is_given_and_no_other() {
    let cli = Cli::new(BINARY);
    let did = write(&cli, "create --rev-pwd right", json!(1)).await;
    for (flags, words) in [
        ("--rev-key nope", "nope"),
        ("--rev-pwd wrong", "not the latest"),
    ] {
        let revoke = format!("oyd revoke {did} {flags}");
        cli.run(&revoke).await.fails(2, words);
    }
    cli.json(&format!("oyd revoke {did} --rev-pwd right")).await;
}

#[tokio::test]
async fn keys_and_services_that_lack_a_member_are_completed() {
    let cli = Cli::new(BINARY);
    let key = json!({
        "id": "#key-doc-x25519",
        "type": "X25519KeyAgreementKey2019",
        "publicKeyMultibase": "z6LSkd3uMiFsgrDsXyQ1Bvmg5NDbcGfnd6FYapgRLg1Tqter",
    });
    let resolved = async |payload| {
        let did = write(&cli, "create", payload).await;
        let document = cli.json(&format!("oyd read {did} --w3c-did")).await;
        let text = document.to_string().replace(&did, "DID");
        text.parse::<Value>().unwrap()
    };
    let mut whole = key.clone();
    whole["id"] = "DID#key-doc-x25519".into();
    whole["controller"] = "DID".into();
    for list in ddokit_did::core::RELATIONSHIPS {
        assert_eq!(resolved(json!({list: [key]})).await[list], json!([whole]));
    }

    let twice = resolved(json!({"keyAgreement": [key], "authentication": [key]})).await;
    assert_eq!(twice["authentication"], json!([whole["id"]]));
    let listed = resolved(json!({"verificationMethod": [key], "keyAgreement": [key["id"]]})).await;
    assert_eq!(listed["verificationMethod"][2], whole);

    let services = json!([{"type": "A"}, {"serviceEndpoint": "https://example.com"}, {"id": "#c"}]);
    assert_eq!(
        resolved(json!({"service": services})).await["service"],
        json!([
            {"id": "DID#payload", "type": "A", "serviceEndpoint": "DID"},
            {"id": "DID#payload-2", "type": "Custom", "serviceEndpoint": "https://example.com"},
            {"id": "DID#c", "type": "Custom", "serviceEndpoint": "DID"},
        ])
    );
}

#[tokio::test]
async fn an_update_keeps_the_dids_format_unless_it_is_told_otherwise() {
    let cli = Cli::new(BINARY);
    let key_after = async |did: &str, flags: &str| {
        write(&cli, &format!("update {did} {flags}"), json!(1)).await;
        let document = cli.json(&format!("resolve {did}")).await;
        document["key"].as_str().unwrap().to_owned()
    };
    let did = write(&cli, "create --generation v0.3", json!(0)).await;
    // Without a prefix, a key has 32 bytes, which are at most 44 digits.
    assert!(key_after(&did, "").await.find(':').unwrap() <= 45);
    let key = key_after(&did, "--generation current").await;
    assert!(key.starts_with("z6Mk"));
    let did = write(&cli, "create --generation v0.3", json!(0)).await;
    assert!(key_after(&did, "-k p256").await.starts_with("z4oJ8"));

    let did = write(&cli, "create --digest blake2b-16 --encode base16", json!(0)).await;
    let next = write(&cli, &format!("update {did}"), json!(1)).await;
    assert!(next.starts_with("did:oyd:f0210"), "{next}");
}

#[tokio::test]
async fn a_delegate_acts_from_its_confirmation_until_it_is_dismissed() {
    let server = Cli::new(BINARY).serve("serve").await;
    for location in ["local", &server.url] {
        let cli = Cli::new(BINARY);
        let did = write(&cli, &format!("create -l {location}"), json!(0)).await;
        let writer = appoint(&cli, &did, "--doc-pwd writer").await;
        let revoker = appoint(&cli, &did, "--rev-pwd revoker").await;
        let update = format!("oyd update {did} payload.json");
        let as_delegates = format!("{update} --old-doc-pwd writer --old-rev-pwd revoker");
        cli.run(&as_delegates).await.fails(2, "confirmed");
        assert!(delegates(&cli, &did).await.is_empty());

        cli.run(&format!("oyd confirm {did} {}", &did[8..55]))
            .await
            .fails(2, "no delegate");
        cli.run(&format!("oyd confirm {did} {writer} {revoker}"))
            .await
            .ok();
        let both = ["key-delegate-doc-1", "key-delegate-rev-1"];
        cli.run(&update).await.warns("keeps");
        assert_eq!(delegates(&cli, &did).await, both);
        cli.run(&format!("{as_delegates} --keys theirs"))
            .await
            .warns("replace the owner's");
        assert_eq!(delegates(&cli, &did).await, both);

        cli.run(&format!("oyd dismiss {did} {writer} --keys theirs"))
            .await
            .ok();
        assert_eq!(delegates(&cli, &did).await, both[1..]);
        cli.run(&as_delegates).await.fails(2, "confirmed");
        let listed = cli.json(&format!("oyd delegates {did}")).await;
        let confirmed = |hash: &str| {
            let mut all = listed.as_array().unwrap().iter();
            all.find(|it| it["log"] == hash).unwrap()["confirmed"].clone()
        };
        assert_eq!([confirmed(&writer), confirmed(&revoker)], [false, true]);

        cli.run(&format!("{update} --keys theirs --drop-delegates"))
            .await
            .warns("drops");
        let revoke = format!("oyd revoke {did} --old-rev-pwd revoker");
        cli.run(&revoke).await.fails(2, "not the latest version's");
        cli.run(&format!("oyd confirm {did} {revoker} --keys theirs"))
            .await
            .ok();
        cli.run(&revoke).await.ok();
        cli.run(&format!("resolve {did}")).await.fails(5, "revoked");
    }
}

#[tokio::test]
async fn a_delegate_without_a_key_gets_a_file_and_revokes_despite_an_old_mirror() {
    let server = Cli::new(BINARY).serve("serve").await;
    let [owner, delegate] = [(); 2].map(|()| Cli::new(BINARY));
    let did = write(&owner, &format!("create -l {}", server.url), json!(0)).await;
    delegate
        .run(&format!("oyd delegate {did} --role rev -k p256"))
        .await
        .fails(2, "Ed25519");
    let appointed = delegate
        .json(&format!("oyd delegate {did} --role rev"))
        .await;
    let [hash, file] = ["log", "keyFile"].map(|name| appointed[name].as_str().unwrap());
    owner.run(&format!("oyd confirm {did} {hash}")).await.ok();
    delegate.run(&format!("oyd mirror {did}")).await.ok();
    write(&owner, &format!("update {did}"), json!(1)).await;

    delegate
        .run(&format!("oyd revoke {did} --old-rev-key {file}"))
        .await
        .ok();
    owner
        .run(&format!("resolve {did}"))
        .await
        .fails(5, "revoked");
}

#[tokio::test]
async fn their_delete_revokes_a_did_if_it_has_the_latest_versions_keys() {
    let server = Cli::new(BINARY).serve("serve").await;
    let cli = Cli::new(BINARY);
    let did = write(&cli, &format!("create -l {}", server.url), json!(0)).await;
    let key = |name: &str| {
        std::fs::read_to_string(cli.path(&format!("{}_{name}_key.enc", &did[8..18]))).unwrap()
    };
    let url = format!("{}/doc/{}", server.url, &did[8..55]);
    let delete = async |document: &str, revocation: &str| {
        let body = json!({"dockey": key(document), "revkey": key(revocation)});
        let flags = [
            "-sX",
            "DELETE",
            "--noproxy",
            "*",
            "-w",
            "%{http_code}",
            "--json",
        ];
        let mut curl = tokio::process::Command::new("curl");
        let curl = curl.args(flags).arg(body.to_string()).arg(&url);
        String::from_utf8(curl.output().await.unwrap().stdout).unwrap()
    };
    assert!(delete("private", "private").await.ends_with("403"));
    assert!(delete("revocation", "revocation").await.ends_with("403"));
    assert_eq!(get(&url).await.status(), 200);
    assert!(delete("private", "revocation").await.ends_with("200"));
    get(&url).await.refused(410, "revoked");
}

#[tokio::test]
async fn a_location_may_end_in_a_slash_which_their_tool_doubles() {
    let written = include_str!("../../../../tests/inputs/oyd/fraction.json");
    let written: Value = written.parse().unwrap();
    let server = Cli::new(BINARY).serve("serve").await;
    let location = format!("{}/", server.url);
    let did = publish(&location, &written).await;
    let read = get(&format!("{location}/doc/{did}")).await;
    assert_eq!(read.json(), written["doc"]);
    let log = get(&format!("{location}/log/{did}")).await;
    assert_eq!(log.json(), written["log"]);
    let challenge = post(&format!("{location}/oydid/init"), &json!({})).await;
    challenge.refused(400, "session_id");
    // A proxy that hides a route may not know this spelling of it.
    assert_eq!(get(&format!("{location}/metrics")).await.status(), 404);
}
