//! Files from disk: uploading them, keeping them, and getting them back.

use std::{fs, path::PathBuf};

use alloy_primitives::{B256, hex, keccak256};
use ddokit_chain::Wallet;
use ddokit_ddo::{Content, ContentHasher};
use ddokit_fetch::Request;
use ddokit_testkit::{Answer, Cli, Minio, Stack, draft, eventually, on_each_database, post};
use serde_json::{Value, json};

use crate::{BINARY, PUBLISHER, STRANGER, content, on_both, ours};

async fn with_storage(mut stack: Stack, flags: &str) -> Stack {
    stack.restart(&format!("--storage storage {flags}")).await;
    stack
}

/// Publishes these bytes for free under that name, and returns the DID.
async fn give_away(stack: &Stack, name: &str, bytes: &[u8]) -> String {
    fs::write(stack.cli.path(name), bytes).unwrap();
    let published = stack
        .cli
        .json(&format!("publish {name} --price free"))
        .await;
    published["did"].as_str().unwrap().to_owned()
}

async fn downloaded(stack: &Stack, did: &str) -> Vec<u8> {
    let download = format!("download {did} --output got");
    stack.cli.as_account(2).json(&download).await;
    fs::read(stack.cli.path("got")).unwrap()
}

fn stored_files(stack: &Stack) -> Vec<PathBuf> {
    let folders = fs::read_dir(stack.cli.path("storage/v1"))
        .into_iter()
        .flatten();
    let files = folders.flat_map(|folder| fs::read_dir(folder.unwrap().path()).unwrap());
    files.map(|file| file.unwrap().path()).collect()
}

fn content_of(bytes: &[u8]) -> Content {
    ContentHasher::of(bytes).unwrap().content()
}

/// Begins uploads as docs/uploads.md describes it.
async fn begin(stack: &Stack, account: u8, files: &[Content]) -> Answer {
    let wallet = Wallet::anvil(account);
    let address = wallet.address();
    let url = format!("{}/api/services", stack.server.url);
    let last = ddokit_testkit::get(&format!("{url}/nonce?userAddress={address}")).await;
    let nonce = ddokit_did::json::text(&last.json()["nonce"])
        .parse()
        .unwrap_or(0u64)
        + 1;
    let lines = files
        .iter()
        .map(|file| format!("{} {}\n", file.hash, file.size));
    let message = format!(
        "{address}{nonce}upload{}",
        keccak256(lines.collect::<String>())
    );
    let signature = hex::encode_prefixed(wallet.sign_message(keccak256(message).as_slice()));
    let body = json!({
        "publisherAddress": address.to_string(),
        "nonce": nonce,
        "signature": signature,
        "files": files,
    });
    post(&format!("{url}/uploads"), &body).await
}

async fn part(stack: &Stack, upload: &Value, offset: usize, bytes: &[u8]) -> Answer {
    let url = format!(
        "{}/api/services/uploads/part?offset={offset}",
        stack.server.url
    );
    let request = Request::post(&url, "application/octet-stream", bytes.to_vec()).unwrap();
    let ticket = upload["ticket"].as_str().unwrap();
    Answer::to(request.header("authorization", ticket).unwrap()).await
}

on_both! {
    async fn a_file_is_published_without_a_draft_and_arrives_under_its_own_name(stack) {
        let stack = with_storage(stack, "").await;
        let did = give_away(&stack, "São_Paulo.csv", &content()).await;
        let again = stack.cli.json("publish São_Paulo.csv --price free").await;
        assert_eq!((&again["did"], &again["transactions"]), (&json!(did), &json!([])));
        let resolved = stack.resolve(&did).await;
        assert_eq!(resolved["metadata"]["name"], "São_Paulo");
        assert_eq!(resolved["services"][0]["additionalInformation"]["filePins"][0]["size"], 400_000);
        assert!(!resolved.to_string().contains(&hex::encode(content_of(&content()).hash)));

        // Another file of that name stays, and the same one is not stored twice.
        fs::create_dir(stack.cli.path("out")).unwrap();
        stack.cli.write("out/São_Paulo.csv", &"mine");
        for _ in 0..2 {
            let got = stack.cli.as_account(2).json(&format!("download {did} -o out")).await;
            assert_eq!(got["files"], json!(["out/São_Paulo-1.csv"]));
        }
        assert_eq!(fs::read(stack.cli.path("out/São_Paulo-1.csv")).unwrap(), content());
        assert_eq!(fs::read(stack.cli.path("out/São_Paulo.csv")).unwrap(), b"mine");
        assert_eq!(fs::read_dir(stack.cli.path("out")).unwrap().count(), 2);
    }
}

#[tokio::test]
async fn a_drafts_paths_start_at_its_folder_and_a_publishers_name_cannot_leave_the_buyers() {
    let stack = with_storage(ours().await, "").await;
    fs::create_dir(stack.cli.path("drafts")).unwrap();
    stack.cli.write("drafts/a.csv", &"first");
    let mut file = draft("Rain");
    file["services"][0]["price"] = json!("free");
    file["services"][0]["files"] = json!(["a.csv", {"path": "b.csv", "name": "../.profile"}]);
    stack.cli.write("drafts/rain.json", &file);
    let run = async |command: &str| stack.cli.run(&format!("{command} drafts/rain.json")).await;
    run("validate").await.fails(2, "files[1]: is no file");
    run("publish").await.fails(2, "files[1]: drafts/b.csv");
    stack.cli.write("drafts/b.csv", &"");
    run("publish").await.fails(2, "it is empty");
    run("publish --name Rain").await.fails(2, "it is a draft");
    stack
        .cli
        .run("publish drafts/a.csv")
        .await
        .fails(2, "to publish it as data, give --name");
    assert_eq!(stack.anvil.sent(PUBLISHER, "latest").await, 0);

    stack.cli.write("drafts/b.csv", &"second");
    let did = run("publish --json").await.json()["did"].take();
    let did = did.as_str().unwrap();
    let got = stack
        .cli
        .as_account(2)
        .json(&format!("download {did} -o out"))
        .await;
    assert_eq!(got["files"], json!(["out/a.csv", "out/profile"]));

    let update = format!("update {did} --json");
    assert_eq!(run(&update).await.json()["transactions"], json!([]));
    stack.cli.write("drafts/a.csv", &"third");
    assert_ne!(run(&update).await.json()["transactions"], json!([]));
    stack
        .cli
        .as_account(2)
        .json(&format!("download {did} -o new"))
        .await;
    assert_eq!(fs::read(stack.cli.path("new/a.csv")).unwrap(), b"third");
}

#[tokio::test]
async fn neither_a_library_nor_a_provider_reads_a_path_that_a_stranger_names() {
    let stack = with_storage(ours().await, "").await;
    stack.cli.write("secret", &"secret");
    let object = json!({"type": "path", "path": stack.cli.path("secret")});
    let url = format!("{}/api/services/fileinfo", stack.server.url);
    post(&url, &object).await.refused(400, "not a file type");

    let chain = ddokit_client::Chain::connect(&stack.anvil.url)
        .await
        .unwrap();
    let sender = ddokit_client::Sender::new(&chain, Wallet::anvil(1), Default::default());
    let factory = ddokit_client::Factory::new(&chain, stack.factory);
    let publisher = ddokit_client::Publisher::new(factory, sender);
    let publisher = publisher.provider(&stack.server.url).unwrap();
    let mut file = draft("Rain");
    file["services"][0]["files"] = json!([object]);
    let file = ddokit_client::Draft::parse(file.to_string().as_bytes()).unwrap();
    let refusal = publisher.publish(&file).await.unwrap_err().to_string();
    assert!(refusal.contains("local_files"), "{refusal}");
    publisher.local_files(true).publish(&file).await.unwrap();
}

on_each_database! {
    async fn an_upload_goes_on_after_kill_9_and_is_stored_once(engine) {
        let mut stack = with_storage(crate::stack(engine).await, "").await;
        let bytes = content().repeat(25);
        let upload = begin(&stack, 1, &[content_of(&bytes)]).await.json()[0].take();
        part(&stack, &upload, 0, &bytes[..1_000_000]).await;
        // A part at another place is ignored.
        assert_eq!(part(&stack, &upload, 5, b"x").await.json()["received"], 1_000_000);
        stack = with_storage(stack, "").await;
        fs::write(stack.cli.path("big.bin"), &bytes).unwrap();
        let outcome = stack.cli.run("publish big.bin --price free --json").await;
        let did = outcome.warns("resuming big.bin at byte 1000000").json()["did"].take();
        stack.cli.as_account(2).json("publish big.bin --price free").await;
        assert_eq!(stored_files(&stack).len(), 1);
        stack = with_storage(stack, "").await;
        assert!(downloaded(&stack, did.as_str().unwrap()).await == bytes);
    }

    async fn uploads_that_no_asset_came_to_use_are_removed_and_free_their_room(engine) {
        let mut stack = with_storage(crate::stack(engine).await, "").await;
        let did = give_away(&stack, "used.csv", b"first").await;
        // An earlier version counts too.
        stack.cli.write("next.csv", &"second");
        let mut next = draft("used");
        next["services"][0]["files"] = json!(["next.csv"]);
        stack.update(&did, &next, "").await;
        // The provider encrypts its files, and then the transaction fails.
        fs::write(stack.cli.path("unused.csv"), content()).unwrap();
        stack.anvil.rpc("anvil_setBalance", json!([STRANGER, "0x0"])).await;
        let outcome = stack.cli.as_account(2).run("publish unused.csv --name Unused").await;
        assert_eq!(outcome.code, 1);
        let half = begin(&stack, 1, &[content_of(&[7; 600_000])]).await.json()[0].take();
        part(&stack, &half, 0, &[7; 500_000]).await;
        assert_eq!(stored_files(&stack).len(), 3);

        stack.synced().await;
        stack = with_storage(stack, "--keep-unused-uploads 0.2").await;
        let spool = stack.cli.path("storage/partial");
        let is_clean = || stored_files(&stack).len() == 2 && spool.read_dir().unwrap().count() == 0;
        eventually("the sweep", async || is_clean().then_some(())).await;
        part(&stack, &half, 500_000, &[7]).await.refused(401, "has expired");
        stack = with_storage(stack, "--storage-quota 1").await;
        let mut kept: Vec<_> = stored_files(&stack).iter().map(|it| fs::read(it).unwrap()).collect();
        kept.sort();
        assert_eq!(kept, [&b"first"[..], b"second"]);
        assert_eq!(begin(&stack, 1, &[content_of(&[1; 1_000_000])]).await.status(), 200);
    }
}

#[tokio::test]
async fn uploads_go_on_when_the_folder_for_their_parts_is_removed() {
    let stack = with_storage(ours().await, "").await;
    fs::remove_dir(stack.cli.path("storage/partial")).unwrap();
    let did = give_away(&stack, "rain.csv", b"rain").await;
    assert_eq!(downloaded(&stack, &did).await, b"rain");
}

#[tokio::test]
async fn knowing_a_files_hash_gets_nobody_the_file() {
    let stack = with_storage(ours().await, "").await;
    let did = give_away(&stack, "secret.csv", b"the secret").await;
    let known = content_of(b"the secret");
    let upload = begin(&stack, 2, &[known]).await.json()[0].take();
    assert_eq!(
        (&upload["received"], &upload["receipt"]),
        (&json!(0), &Value::Null)
    );
    assert!(part(&stack, &upload, 10, b"").await.json()["receipt"].is_null());
    part(&stack, &upload, 0, b"other text")
        .await
        .refused(422, "discarded");

    let pin = json!({"size": known.size, "hash": known.hash, "salt": B256::ZERO});
    let mut theft = draft("Theft");
    theft["services"][0]["price"] = json!("free");
    theft["services"][0]["files"] =
        json!([{"type": "upload", "name": "a", "pin": pin, "receipt": upload["ticket"]}]);
    stack.cli.write("theft.json", &theft);
    let thief = stack.cli.as_account(2);
    let stolen = thief.json("publish theft.json").await["did"].take();
    let outcome = thief
        .run(&format!("download {} -o got", stolen.as_str().unwrap()))
        .await;
    outcome.fails(1, "receipt is not this provider's");
    assert_eq!(downloaded(&stack, &did).await, b"the secret");
}

#[tokio::test]
async fn an_upload_needs_storage_room_a_signature_and_a_listed_publisher() {
    let stack = ours().await;
    fs::write(stack.cli.path("a.bin"), vec![1; (1 << 20) + 1]).unwrap();
    let publish = "publish a.bin --name A";
    stack.cli.run(publish).await.fails(2, "has --storage");
    let flags = format!("--storage-quota 1 --allow-publisher {PUBLISHER}");
    let stack = with_storage(stack, &flags).await;
    stack.cli.run(publish).await.fails(1, "quota of 1 MiB");
    stack
        .cli
        .as_account(2)
        .run(publish)
        .await
        .fails(5, "not among the publishers");
    assert_eq!(stack.anvil.sent(PUBLISHER, "latest").await, 0);
    let forged = json!({
        "publisherAddress": PUBLISHER.to_string(),
        "nonce": 99,
        "signature": hex::encode_prefixed(Wallet::anvil(2).sign_message(b"")),
        "files": [content_of(b"a")],
    });
    let url = format!("{}/api/services/uploads", stack.server.url);
    post(&url, &forged).await.refused(401, "signature");

    // Each of two may begin, and the room goes to the bytes that come first.
    let files = [vec![1; 1 << 20], vec![2; 1 << 20]];
    let first = begin(&stack, 1, &[content_of(&files[0])]).await.json()[0].take();
    let second = begin(&stack, 1, &[content_of(&files[1])]).await.json()[0].take();
    assert!(part(&stack, &first, 0, &files[0]).await.json()["receipt"].is_string());
    part(&stack, &second, 0, b"2").await.refused(507, "quota");
    part(&stack, &second, 1 << 20, b"2")
        .await
        .refused(400, "past the file's end");
}

#[tokio::test]
async fn one_request_names_1000_files_and_a_part_has_16_mib() {
    let stack = with_storage(ours().await, "").await;
    let files: Vec<_> = (0..1001u32)
        .map(|it| content_of(&it.to_le_bytes()))
        .collect();
    assert_eq!(begin(&stack, 1, &files[..1000]).await.status(), 200);
    begin(&stack, 1, &files).await.refused(400, "1 to 1000");
    let bytes = vec![0; 20 << 20];
    let upload = begin(&stack, 1, &[content_of(&bytes)]).await.json()[0].take();
    assert_eq!(
        part(&stack, &upload, 0, &bytes[..16 << 20]).await.json()["received"],
        16 << 20
    );
    let head = format!(
        "POST /api/services/uploads/part?offset=0 HTTP/1.1\r\nhost: test\r\nauthorization: {}\r\n\
         content-length: {}\r\n\r\n",
        upload["ticket"].as_str().unwrap(),
        (16 << 20) + 1
    );
    let mut socket = crate::greedy_clients::connect(&stack.server, &head).await;
    let mut status = [0; 12];
    tokio::io::AsyncReadExt::read_exact(&mut socket, &mut status)
        .await
        .unwrap();
    assert_eq!(&status, b"HTTP/1.1 413");
}

#[tokio::test]
async fn the_storage_and_the_key_are_all_that_a_backup_needs_and_a_lost_file_is_sent_again() {
    let mut stack = with_storage(ours().await, "").await;
    let did = give_away(&stack, "a.csv", b"kept").await;
    stack.cli = stack.cli.with("DDOKIT_DATABASE", "new.db");
    let stack = with_storage(stack, "").await;
    assert_eq!(downloaded(&stack, &did).await, b"kept");

    fs::remove_file(&stored_files(&stack)[0]).unwrap();
    let outcome = stack
        .cli
        .as_account(0)
        .run(&format!("download {did} -o got"))
        .await;
    outcome.fails(1, "has lost the file");
    let again = stack.cli.json("publish a.csv --price free").await;
    assert_eq!(again["transactions"], json!([]));
    assert_eq!(downloaded(&stack, &did).await, b"kept");
}

#[tokio::test]
async fn uploads_are_kept_in_and_served_from_minio() {
    let minio = Minio::start().await;
    let in_s3 = |cli: &Cli, secret: &str| {
        cli.with("AWS_ENDPOINT_URL", &minio.url)
            .with("AWS_ACCESS_KEY_ID", Minio::KEY_ID)
            .with("AWS_SECRET_ACCESS_KEY", secret)
            .with("DDOKIT_STORAGE", format!("s3://{}/uploads", Minio::BUCKET))
    };
    let refused = in_s3(&Cli::new(BINARY), "canary-wrong").run("serve").await;
    assert!(
        !refused
            .fails(2, "AWS_SECRET_ACCESS_KEY")
            .stderr
            .contains("canary")
    );
    let cli = in_s3(&Cli::new(BINARY), Minio::SECRET);
    cli.run("serve --storage s3://other")
        .await
        .fails(2, "no such bucket");

    let mut stack = ours().await;
    stack.cli = in_s3(&stack.cli, Minio::SECRET);
    stack.restart("").await;
    // The larger one takes two parts.
    for (name, bytes) in [("small", content()), ("large", content().repeat(25))] {
        let did = give_away(&stack, name, &bytes).await;
        stack.restart("").await;
        assert!(downloaded(&stack, &did).await == bytes);
    }
    assert_eq!(
        stack.cli.path("ddokit-partial").read_dir().unwrap().count(),
        0
    );
}

#[tokio::test]
async fn files_that_are_sent_again_to_a_provider_that_lost_all_are_kept() {
    let mut stack = with_storage(ours().await, "").await;
    let mut file = draft("Updated");
    file["services"][0]["files"] = json!(["c"]);
    stack.cli.write("t.csv", &"name,file\nApplied,b");
    ["a", "b", "c"]
        .iter()
        .for_each(|name| stack.cli.write(name, name));
    let (did, _) = stack.publish(&file, "").await;
    let commands = [
        "publish a --name A",
        "apply t.csv",
        &format!("update {did} draft.json"),
    ];
    for database in ["first.db", "second.db"] {
        fs::remove_dir_all(stack.cli.path("storage")).unwrap();
        stack.cli = stack.cli.with("DDOKIT_DATABASE", database);
        stack = with_storage(stack, "").await;
        stack.synced().await;
        for command in commands {
            stack.cli.run(command).await.ok();
        }
    }
    assert_eq!(stack.anvil.sent(PUBLISHER, "latest").await, 3);

    // Naming a contract that is no asset keeps nothing.
    let unused = content_of(b"d");
    let upload = begin(&stack, 1, &[unused]).await.json()[0].take();
    let receipt = part(&stack, &upload, 0, b"d").await.json()["receipt"].take();
    let pin = json!({"size": 1, "hash": unused.hash, "salt": B256::ZERO});
    let files = json!([{"type": "upload", "name": "d", "pin": pin, "receipt": receipt}]);
    let url = format!("{}/api/services/encrypt", stack.server.url);
    post(&url, &json!({"nftAddress": stack.factory, "files": files})).await;
    let mut stack = with_storage(stack, "--keep-unused-uploads 0.1").await;
    eventually("the sweep", async || {
        (stored_files(&stack).len() < 4).then_some(())
    })
    .await;
    // Several more sweeps.
    tokio::time::sleep(std::time::Duration::from_secs(1)).await;
    stack.server.kill().await;
    let mut kept: Vec<_> = stored_files(&stack)
        .iter()
        .map(|it| fs::read(it).unwrap())
        .collect();
    kept.sort();
    assert_eq!(kept, [b"a", b"b", b"c"]);
}

#[tokio::test]
async fn update_takes_a_data_file_too_and_keeps_what_its_flags_leave_out() {
    let stack = with_storage(ours().await, "").await;
    stack.cli.write("a.csv", &"old");
    let flags = format!("--name Rian --author Me --tags a,b --order-timeout 1h --allow {STRANGER}");
    let did = stack.cli.json(&format!("publish a.csv {flags}")).await["did"].take();
    let did = did.as_str().unwrap();
    stack.cli.write("a.csv", &"new");
    let update = format!("update {did} a.csv --name Rain --price free");
    stack.cli.json(&update).await;
    assert_eq!(stack.cli.json(&update).await["transactions"], json!([]));
    let resolved = stack.resolve(did).await;
    let metadata = &resolved["metadata"];
    let kept = json!([
        metadata["name"],
        metadata["author"],
        metadata["tags"],
        resolved["services"][0]["timeout"]
    ]);
    assert_eq!(kept, json!(["Rain", "Me", ["a", "b"], 3600]));
    stack
        .cli
        .run(&format!("order {did}"))
        .await
        .fails(5, "allow list");
    let got = stack
        .cli
        .as_account(2)
        .json(&format!("download {did} -o new/"))
        .await;
    assert_eq!(got["files"], json!(["new/a.csv"]));
    assert_eq!(fs::read(stack.cli.path("new/a.csv")).unwrap(), b"new");
}
