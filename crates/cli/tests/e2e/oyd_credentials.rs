//! The credentials and presentations that OwnYourData's command line pushes and reads.

use ddokit_testkit::{Cli, Database, Engine, get, on_each_database, post};
use serde_json::{Value, json};

use crate::{
    BINARY,
    oyd::write,
    oyd_sessions::{Key, get_with},
};

/// What their `vc-push` posted, for another holder.
fn credential_for(holder: &str) -> Value {
    let text = include_str!("../../../../tests/inputs/oyd/vc-push.json");
    let mut body: Value = text.parse().unwrap();
    body["vc"]["credentialSubject"]["id"] = holder.into();
    body
}

/// What their `vp-push` posted. It has a fraction, which they hash in their own way.
fn presentation() -> Value {
    let text = include_str!("../../../../tests/inputs/oyd/vp-push.json");
    text.parse().unwrap()
}

/// Posts it, and returns the URL that reads it by its hash.
async fn push(url: &str, route: &str, body: &Value) -> String {
    let answer = post(&format!("{url}/{route}"), body).await;
    assert_eq!(answer.json(), json!({"identifier": body["identifier"]}));
    let hash = body["identifier"].as_str().unwrap().rsplit('/').next();
    format!("{url}/{route}/{}", hash.unwrap())
}

on_each_database! {
    async fn what_was_pushed_survives_kill_9_and_moves_with_an_export(engine) {
        let database = Database::new(engine);
        let cli = Cli::new(BINARY).with("DDOKIT_DATABASE", &database.location);
        let holder = write(&cli, "create", json!(0)).await;
        let mut server = cli.serve("serve").await;
        let credential = credential_for(&holder);
        let private = push(&server.url, "credentials", &credential).await;
        let public = push(&server.url, "presentations", &presentation()).await;
        server.kill().await;
        if engine == Engine::Postgres {
            database.crash();
        }

        let export = cli.run("export").await.ok().to_owned();
        assert!(export.starts_with(r#"{"format":"ddokit-export","version":3}"#));
        let moved = Cli::new(BINARY);
        moved.write("export.jsonl", &export);
        for _ in 0..2 {
            assert_eq!(moved.json("import export.jsonl").await["items"], 3);
        }
        assert_eq!(moved.run("export").await.ok(), export);
        let server = moved.serve(&format!("serve {}", server.same_port())).await;
        let token = Key::of(&cli, &holder, "private").token(&server.url).await;
        assert_eq!(get_with(&private, &token).await.json(), credential["vc"]);
        assert_eq!(get(&public).await.json(), presentation()["vp"]);

        moved.write("changed.jsonl", &export.replace("0.07", "0.08"));
        let import = moved.run("import changed.jsonl --database other.db").await;
        import.fails(2, "does not hash");
    }
}

#[tokio::test]
async fn a_credential_is_for_the_keys_that_may_now_sign_for_its_holder() {
    let home = Cli::new(BINARY).serve("serve").await;
    let server = Cli::new(BINARY).serve("serve --allow-private-hosts").await;
    let url = &server.url;
    for (kind, location) in [("ed25519", url), ("p256", &home.url)] {
        let cli = Cli::new(BINARY);
        let did = write(&cli, &format!("create -k {kind} -l {location}"), json!(0)).await;
        let mut body = credential_for(&did);
        body["identifier"] = format!("{url}/credentials/{kind}").into();
        let credential = push(url, "credentials", &body).await;
        let token = async |did: &str, name| Key::of(&cli, did, name).token(url).await;
        let status = async |token: &str| get_with(&credential, token).await.status();

        get(&credential).await.refused(401, "Bearer token");
        let first = token(&did, "private").await;
        assert_eq!(get_with(&credential, &first).await.json(), body["vc"]);
        // Their `vc-read` may be given the URL that `vc-push` printed.
        let by_url = get_with(&format!("{url}/credentials/{credential}"), &first).await;
        assert_eq!(by_url.json(), body["vc"]);
        let revoker = token(&did, "revocation").await;
        let refusal = get_with(&credential, &revoker).await;
        refusal.refused(401, "neither the holder's");

        let mut delegates = Vec::new();
        let mut confirm = format!("oyd confirm {did}");
        for role in ["doc", "rev"] {
            let delegate = format!("oyd delegate {did} --role {role}");
            let appointed = cli.json(&delegate).await;
            let key = Key::read(&cli, appointed["keyFile"].as_str().unwrap());
            delegates.push(key.token(url).await);
            confirm = format!("{confirm} {}", appointed["log"].as_str().unwrap());
        }
        assert_eq!(status(&delegates[0]).await, 401);
        cli.run(&confirm).await.ok();
        assert_eq!(status(&delegates[0]).await, 200);
        assert_eq!(status(&delegates[1]).await, 401);

        let next = write(&cli, &format!("update {did} --drop-delegates"), json!(1)).await;
        let latest = token(&next, "private").await;
        for (token, expected) in [(&first, 401), (&delegates[0], 401), (&latest, 200)] {
            assert_eq!(status(token).await, expected);
        }
        cli.run(&format!("oyd revoke {did}")).await.ok();
        get_with(&credential, &latest).await.refused(401, "revoked");
    }
}

#[tokio::test]
async fn a_holder_that_cannot_be_resolved_opens_nothing_and_is_not_named() {
    let home = Cli::new(BINARY).serve("serve").await;
    let server = Cli::new(BINARY).serve("serve").await;
    let cli = Cli::new(BINARY);
    // The server may not ask a private host.
    for (location, status, words) in [
        ("local", 401, "oyd mirror"),
        (&home.url, 502, "cannot be resolved"),
    ] {
        let did = write(&cli, &format!("create -l {location}"), json!(0)).await;
        let mut body = credential_for(&did);
        body["identifier"] = status.to_string().into();
        let credential = push(&server.url, "credentials", &body).await;
        let token = Key::of(&cli, &did, "private").token(&server.url).await;
        let answer = get_with(&credential, &token).await;
        answer.refused(status, words);
        assert!(!answer.text().contains(&did[8..18]));

        let mirror = format!("oyd mirror {did} -l {}", server.url);
        cli.run(&mirror).await.ok();
        assert_eq!(get_with(&credential, &token).await.status(), 200);
    }
}

#[tokio::test]
async fn an_old_copy_of_the_holders_did_opens_nothing_even_while_its_location_is_down() {
    let mut home = Cli::new(BINARY).serve("serve").await;
    let server = Cli::new(BINARY).serve("serve --allow-private-hosts").await;
    let url = &server.url;
    let cli = Cli::new(BINARY);
    let did = write(&cli, &format!("create -l {}", home.url), json!(0)).await;
    let credential = push(url, "credentials", &credential_for(&did)).await;
    cli.run(&format!("oyd mirror {did} -l {url}")).await.ok();
    write(&cli, &format!("update {did}"), json!(1)).await;

    let retired = Key::of(&cli, &did, "private").token(url).await;
    let answer = get_with(&credential, &retired).await;
    answer.refused(401, "neither the holder's");
    home.kill().await;
    let answer = get_with(&credential, &retired).await;
    answer.refused(502, "cannot be resolved");
}

#[tokio::test]
async fn nobody_replaces_what_was_pushed() {
    let cli = Cli::new(BINARY);
    let holder = write(&cli, "create", json!(0)).await;
    let server = cli.serve("serve").await;
    let url = &server.url;
    let credential = credential_for(&holder);
    let private = push(url, "credentials", &credential).await;
    push(url, "credentials", &credential).await;
    let mut other = credential.clone();
    other["vc"]["issuer"] = "did:example:1".into();
    let answer = post(&format!("{url}/credentials"), &other).await;
    answer.refused(409, "never replaced");
    let token = Key::of(&cli, &holder, "private").token(url).await;
    assert_eq!(get_with(&private, &token).await.json(), credential["vc"]);
    // The public route does not lead to it.
    let public = private.replace("credentials", "presentations");
    get(&public).await.refused(404, "that presentation");

    let public = push(url, "presentations", &presentation()).await;
    let mut moved = presentation();
    moved["vp"]["identifier"] = public.as_str().into();
    push(url, "presentations", &moved).await;
    for (member, words) in [
        ("holder", "does not hash"),
        ("identifier", "another identifier"),
    ] {
        let mut other = presentation();
        other["vp"][member] = "did:example:1".into();
        let answer = post(&format!("{url}/presentations"), &other).await;
        answer.refused(400, words);
    }
    assert_eq!(get(&public).await.json(), presentation()["vp"]);
}

#[tokio::test]
async fn a_push_has_limits_and_a_full_quota_stops_no_reader() {
    let database = Database::new(Engine::Sqlite);
    let cli = Cli::new(BINARY).with("DDOKIT_DATABASE", &database.location);
    let holder = write(&cli, "create", json!(0)).await;
    let server = cli.serve("serve --write-quota 2").await;
    let url = &server.url;
    let route = format!("{url}/credentials");
    let vc = json!({"credentialSubject": [{"id": "did:example:1"}, {"id": holder}], "a": ""});
    let sized = |bytes: usize| {
        let mut vc = vc.clone();
        vc["a"] = "a".repeat(bytes - vc.to_string().len()).into();
        vc
    };
    let foreign = json!({"credentialSubject": {"id": "did:example:1"}});
    for (identifier, vc, words) in [
        (json!(null), &vc, "identifier is required"),
        (json!(""), &vc, "1 to 512"),
        (json!("a\0"), &vc, "1 to 512"),
        (json!("a".repeat(513)), &vc, "1 to 512"),
        (json!("a"), &json!("a.b.c"), "a JSON object"),
        (json!("a"), &sized((1 << 20) + 1), "at most 1 MiB"),
        (json!("a"), &json!({}), "the holder's did:oyd"),
        (json!("a"), &foreign, "the holder's did:oyd"),
    ] {
        let body = json!({"identifier": identifier, "vc": vc});
        post(&route, &body).await.refused(400, words);
    }

    let mut largest = json!({"identifier": "a".repeat(512), "vc": sized(1 << 20)});
    let credential = push(url, "credentials", &largest).await;
    largest["identifier"] = "b".into();
    post(&route, &largest).await.refused(507, "--write-quota");
    let fill = "UPDATE anonymous_usage SET bytes = 2097152";
    database.execute(fill).await;
    let token = Key::of(&cli, &holder, "private").token(url).await;
    assert_eq!(get_with(&credential, &token).await.json(), largest["vc"]);

    let damage = "UPDATE credentials SET content = x'7b'";
    database.execute(damage).await;
    let words = "table credentials is damaged";
    get_with(&credential, &token).await.refused(503, words);
    cli.run("export").await.fails(1, words);
}
