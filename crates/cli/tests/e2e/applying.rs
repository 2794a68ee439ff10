//! A catalogue as code: `apply`, its lock, and `list`.

use std::fs;

use ddokit_testkit::{Cli, Fault, FileHost, Outcome, Proxy, Stack, abi::NFTCreated, eventually};
use serde_json::{Value, json};

use crate::{PUBLISHER, STRANGER, events, on_both, ours, priced};

const HEADER: &str = "name,description,file,price,timeout,allow";

/// With storage, and the files `a.csv` to `c.csv`.
pub(crate) async fn prepared(mut stack: Stack) -> Stack {
    stack.restart("--storage storage").await;
    for name in ["a", "b", "c"] {
        stack.cli.write(&format!("{name}.csv"), &name);
    }
    stack
}

async fn run(cli: &Cli, rows: &[&str], flags: &str) -> Outcome {
    cli.write("table.csv", &format!("{HEADER}\n{}\n", rows.join("\n")));
    cli.run(&format!("apply table.csv --json {flags}")).await
}

async fn apply(cli: &Cli, rows: &[&str], flags: &str) -> Vec<Value> {
    run(cli, rows, flags).await.lines()
}

pub(crate) fn each<'a>(lines: &'a [Value], member: &str) -> Vec<&'a str> {
    lines
        .iter()
        .map(|line| line[member].as_str().unwrap())
        .collect()
}

/// As in a fresh checkout on another machine.
fn lose_lock_and_journal(cli: &Cli) {
    let _ = fs::remove_file(cli.path("ddokit.lock"));
    let _ = fs::remove_dir_all(cli.path("home"));
}

async fn sent(stack: &Stack) -> u64 {
    stack.anvil.sent(PUBLISHER, "latest").await
}

on_both! {
    async fn it_publishes_what_is_new_updates_what_changed_and_leaves_the_rest(stack) {
        let stack = prepared(stack).await;
        let cli = &stack.cli;
        let rows = ["A,First,a.csv,free,,", "B,Secnod,b.csv,free,1h,", "C,Third,c.csv,,,"];
        let planned = run(cli, &rows, "--dry-run").await;
        assert_eq!(each(&planned.lines(), "action"), ["publish"; 3]);
        assert!(sent(&stack).await == 0 && !cli.path("ddokit.lock").exists());
        assert!(!cli.path("storage/v1").exists());

        let first = apply(cli, &rows, "").await;
        let mut gas = 0.0;
        for tx in first.iter().flat_map(|line| line["transactions"].as_array().unwrap()) {
            gas += stack.anvil.gas_used(tx).await;
        }
        let estimate: Value = planned.stderr.lines().last().unwrap().parse().unwrap();
        let ratio = estimate["gas"].as_f64().unwrap() / gas;
        assert!((0.85..1.25).contains(&ratio), "{ratio}");
        let count = sent(&stack).await;
        let lock = fs::read_to_string(cli.path("ddokit.lock")).unwrap();
        assert_eq!(each(&apply(cli, &rows, "").await, "action"), ["unchanged"; 3]);
        lose_lock_and_journal(cli);
        assert_eq!(each(&apply(cli, &rows, "").await, "did"), each(&first, "did"));
        assert_eq!(fs::read_to_string(cli.path("ddokit.lock")).unwrap(), lock);
        assert_eq!(sent(&stack).await, count);

        cli.write("c.csv", &"new");
        let rows = ["A,First,a.csv,,,", "B,Second,b.csv,free,,", "C,Third,c.csv,free,,"];
        let second = apply(cli, &rows, "").await;
        let changes: Vec<_> = second.iter().map(|line| &line["changes"]).collect();
        assert_eq!(json!(changes), json!([["price"], ["description"], ["files", "price"]]));
        let dids = each(&second, "did");
        assert_eq!(dids, each(&first, "did"));
        // An empty cell lifts no rule.
        assert_eq!(stack.resolve(dids[1]).await["services"][0]["timeout"], 3600);
        cli.as_account(2).json(&format!("download {} -o got", dids[2])).await;
        assert_eq!(fs::read(cli.path("got")).unwrap(), b"new");

        // What was changed by hand is put back.
        cli.json(&format!("price {} none", dids[1])).await;
        let mut by_hand = stack.resolve(dids[0]).await;
        by_hand["metadata"]["name"] = json!("By hand");
        stack.update(dids[0], &by_hand, "").await;
        let third = apply(cli, &rows, "").await;
        assert_eq!(each(&third, "action"), ["update", "update", "unchanged"]);
        let listed = cli.json("list").await;
        let c = listed.as_array().unwrap().iter().find(|it| it["did"] == dids[2]).unwrap();
        assert_eq!(json!([c["name"], c["state"], c["price"], c["orders"]]), json!(["C", 0, "free", 1]));
    }

    async fn a_run_that_is_killed_at_any_transaction_leaves_no_twin(stack) {
        let stack = prepared(stack).await;
        let rows = ["A,First,a.csv,free,,", "B,Second,b.csv,,,"];
        run(&stack.cli, &rows, "--dry-run").await.ok();
        stack.anvil.automine(false).await;
        loop {
            let mut process = stack.cli.command("apply table.csv").spawn().unwrap();
            let before = sent(&stack).await;
            let has_ended = eventually("a transaction", async || {
                let has_ended = process.try_wait().unwrap().is_some();
                let has_sent = stack.anvil.sent(PUBLISHER, "pending").await > before;
                (has_ended || has_sent).then_some(has_ended)
            });
            if has_ended.await {
                Outcome::of(process).await.ok();
                break;
            }
            process.kill().await.unwrap();
            stack.anvil.mine(1).await;
            lose_lock_and_journal(&stack.cli);
        }
        assert_eq!(events::<NFTCreated>(&stack).await.len(), 2);
        let last = apply(&stack.cli, &rows, "").await;
        assert_eq!(each(&last, "action"), ["unchanged"; 2]);
    }
}

#[tokio::test]
async fn a_corrected_name_keeps_its_asset_even_once_the_lock_is_lost() {
    let stack = prepared(ours().await).await;
    let cli = &stack.cli;
    let first = apply(cli, &["Rian,Daily,a.csv,,,"], "").await;
    let rows = ["Rain,Daily,a.csv,,,", "Rian,A river,b.csv,,,"];
    let second = apply(cli, &rows[..1], "").await;
    assert_eq!(
        (&second[0]["did"], &second[0]["changes"]),
        (&first[0]["did"], &json!(["name"]))
    );
    let third = apply(cli, &rows, "").await;
    assert_eq!(each(&third, "action"), ["unchanged", "publish"]);
    lose_lock_and_journal(cli);
    let last = apply(cli, &rows, "").await;
    assert_eq!(each(&last, "did"), each(&third, "did"));
    assert_eq!(each(&last, "action"), ["unchanged"; 2]);
    lose_lock_and_journal(cli);
    apply(cli, &["River,A river,c.csv,,,"], "").await;
    lose_lock_and_journal(cli);
    let outcome = run(cli, &["Rivers,A river,c.csv,,,"], "").await;
    outcome.fails(2, "has the same files as your asset");
    // This one has been renamed before.
    let outcome = run(cli, &["Rains,Daily,a.csv,,,"], "").await;
    outcome.fails(2, "has the same files as your asset");
}

#[tokio::test]
async fn a_cache_that_has_not_seen_a_renaming_makes_no_twin() {
    let mut stack = prepared(ours().await).await;
    let first = apply(&stack.cli, &["Rian,Daily,a.csv,,,"], "").await;
    let proxy = Proxy::start(&stack.anvil.url, |_| Fault::None).await;
    stack
        .restart(&format!("--storage storage --rpc-url {}", proxy.url))
        .await;
    stack.synced().await;
    proxy.set(|request| Fault::Html.on_logs(request));

    let rows = ["Rain,Hourly,b.csv,,,"];
    apply(&stack.cli, &["Rain,Daily,a.csv,,,"], "").await;
    lose_lock_and_journal(&stack.cli);
    let last = apply(&stack.cli, &rows, "--dry-run").await;
    assert_eq!(
        json!([last[0]["did"], last[0]["action"]]),
        json!([first[0]["did"], "update"])
    );
    let did = first[0]["did"].as_str().unwrap();
    let cached = stack.server.cache(&format!("assets/ddo/{did}")).await;
    assert_eq!(cached.json()["metadata"]["name"], "Rian");
}

#[tokio::test]
async fn a_row_that_has_gone_is_reported_and_revoked_only_on_request() {
    let stack = prepared(ours().await).await;
    let cli = &stack.cli;
    let rows = ["A,First,a.csv,,,", "=B,Second,b.csv,,,"];
    let first = apply(cli, &rows, "").await;
    cli.write("other.csv", &"name,file\nC,c.csv");
    let other = cli.run("apply other.csv . --revoke-gone --json").await;
    other.fails(2, "no draft");
    assert_eq!(
        cli.run("apply other.csv --revoke-gone --json")
            .await
            .lines()
            .len(),
        1
    );
    for (flags, action) in [
        ("", "gone"),
        ("--revoke-gone --dry-run", "revoke"),
        ("--revoke-gone", "revoke"),
    ] {
        assert_eq!(sent(&stack).await, 3);
        let lines = apply(cli, &rows[1..], flags).await;
        assert_eq!(each(&lines, "action"), ["unchanged", action]);
        assert_eq!(lines[1]["did"], first[0]["did"]);
    }
    assert_eq!(apply(cli, &rows[1..], "").await.len(), 1);
    assert_eq!(
        each(&apply(cli, &rows, "").await, "action"),
        ["skip", "unchanged"]
    );
    assert_eq!(sent(&stack).await, 4);

    let listed = cli.run("list --csv").await;
    assert!(
        listed.ok().contains(",,revoked,") && listed.ok().contains(",'=B,active,"),
        "{listed:?}"
    );
    let of_another = cli.keyless().json(&format!("list {STRANGER}")).await;
    assert_eq!(of_another, json!([]));
}

#[tokio::test]
async fn every_row_is_checked_before_any_is_sent_and_each_error_has_its_row_and_column() {
    let stack = prepared(ours().await).await;
    let cli = &stack.cli;
    let table = format!(
        "My data\n\nName,File,Price,Token,Timeout,Allow\nA,a.csv\n\nB,x.csv,2,,soon,0x12\nA,b.csv\n\
         ,c.csv,\"1,250\",{STRANGER}\nD,a.csv,,,,,extra"
    );
    cli.write("t.csv", &table);
    let outcome = cli.run("apply t.csv").await;
    for words in [
        "t.csv: row 6, column file: there is no file x.csv",
        "row 6, column token: a price needs",
        "row 6, column timeout: soon is no time",
        "row 6, column allow: 0x12",
        "row 7, column name: \"A\" is also the key of t.csv: row 4",
        "row 8, column name: it is empty",
        "row 8, column price: 1,250 is ambiguous",
        "row 9: it has more cells",
    ] {
        outcome.fails(2, words);
    }
    cli.write("empty.csv", &"");
    cli.write("t.csv", &"name,file\nA,a.csv\nB,empty.csv");
    cli.run("apply t.csv")
        .await
        .fails(2, "row 3, column file: empty.csv: it is empty");
    cli.write(
        "t.csv",
        &format!("name,file,price,token\nA,a.csv\nB,b.csv,2,{STRANGER}"),
    );
    cli.run("apply t.csv")
        .await
        .fails(2, "row 3, column token: 0x");
    cli.write("t.csv", &"name,file\nA,a.csv");
    stack
        .anvil
        .rpc("anvil_setBalance", json!([PUBLISHER, "0x10"]))
        .await;
    cli.run("apply t.csv")
        .await
        .fails(1, "the account has only");
    for (lock, words) in [
        ("<<<<<<< HEAD", "merge conflict"),
        ("version = 2", "upgrade ddokit"),
    ] {
        cli.write("ddokit.lock", &lock);
        cli.run("apply t.csv").await.fails(2, words);
    }
    assert!(sent(&stack).await == 0 && !cli.path("storage/v1").exists());
}

#[tokio::test]
async fn a_folder_of_drafts_takes_over_what_publish_made_and_an_edit_is_noticed() {
    let stack = prepared(ours().await).await;
    let cli = &stack.cli;
    let host = FileHost::start("data").await;
    fs::create_dir_all(cli.path("drafts/more")).unwrap();
    let mut rain = priced("Rain", &host, json!("free"));
    let (did, _) = stack.publish(&rain, "").await;
    assert_eq!(
        stack.update(&did, &rain, "").await["transactions"],
        json!([])
    );
    cli.run("publish draft.json --strict").await.ok();
    cli.write("drafts/rain.json", &rain);
    for (member, shared) in [("description", "name"), ("name", "files")] {
        rain["metadata"][member] = json!("Corrected");
        cli.write("draft.json", &rain);
        let outcome = cli.run("publish draft.json --strict").await;
        outcome.fails(2, &format!("the same {shared} as your asset {did}"));
    }

    let mut wind = priced("Wind", &host, json!("free"));
    wind["key"] = json!("wind");
    wind["services"][0]["files"] = json!(["data.json"]);
    cli.write("drafts/more/wind.json", &wind);
    cli.write("drafts/more/data.json", &"[1, 2]");
    let lines = cli.run("apply drafts --json").await.lines();
    assert_eq!(each(&lines, "action"), ["publish", "unchanged"]);
    assert_eq!(each(&lines, "key"), ["wind", "Rain"]);
    assert_eq!(lines[1]["did"], did);
    let lock = fs::read_to_string(cli.path("ddokit.lock")).unwrap();
    assert!(lock.contains("version = 1") && lock.contains(&did) && !lock.contains("canary"));
}

#[tokio::test]
async fn one_command_moves_a_catalogue_to_another_provider_even_from_one_that_is_gone() {
    let mut stack = prepared(ours().await).await;
    let rows = [
        "A,First,a.csv,free,,",
        &format!("B,Second,b.csv,free,1d,{STRANGER}"),
    ];
    let first = apply(&stack.cli, &rows, "").await;
    let buyer = stack.cli.as_account(2);
    let did = first[1]["did"].as_str().unwrap();
    buyer.json(&format!("order {did}")).await;
    let mut servers = Vec::new();
    for (number, key) in [
        (1, ddokit_testkit::ACCOUNTS[0].1),
        (2, ddokit_testkit::ACCOUNTS[3].1),
    ] {
        let host = stack.cli.with("DDOKIT_PRIVATE_KEY", key);
        let serve = format!("serve --storage storage{number} --database {number}.db");
        servers.push(host.serve(&serve).await);
    }
    for index in 0..2 {
        let flag = format!("--provider {}", servers[index].url);
        let moved = apply(&stack.cli, &rows, &flag).await;
        assert_eq!(each(&moved, "did"), each(&first, "did"));
        stack.server.kill().await;
        let got = buyer.json(&format!("download {did} -o got {flag}")).await;
        assert!(got["reused"] == true && fs::read(buyer.path("got")).unwrap() == b"b");
        let outcome = stack.cli.as_account(0).run(&format!("order {did}")).await;
        outcome.fails(5, "allow list");
        servers[0].kill().await;
    }
}

#[tokio::test]
async fn another_tables_key_or_a_namesake_overwrites_nothing_and_a_new_key_makes_no_twin() {
    let stack = prepared(ours().await).await;
    let cli = &stack.cli;
    let run = async |name: &str, table: &str, flags: &str| {
        cli.write(name, &table);
        cli.run(&format!("apply {name} --json {flags}")).await
    };
    let did = run("rain.csv", "name,file\nRain,a.csv", "").await.lines()[0]["did"].take();
    for table in [
        "key,name,file\n001,Rain,b.csv",
        "key,name,file\n1,Rain,b.csv",
    ] {
        assert_eq!(run("rain.csv", table, "").await.lines()[0]["did"], did);
    }
    let wind = "key,name,file\n1,Wind,c.csv";
    run("wind.csv", wind, "")
        .await
        .fails(2, "is also a key of rain.csv");
    run("wind.csv", wind, "--lock other.lock")
        .await
        .fails(2, "has another name and other files");

    let snow = cli.json("publish a.csv --name Snow").await["did"].take();
    let snow = snow.as_str().unwrap();
    run("snow.csv", "name,file\nSnow,c.csv", "")
        .await
        .fails(2, &format!("your asset {snow}"));
    let taken = run("snow.csv", &format!("did,name,file\n{snow},Snow,c.csv"), "")
        .await
        .lines();
    assert_eq!(
        json!([taken[0]["did"], taken[0]["changes"]]),
        json!([snow, ["files"]])
    );

    // A copy of a document does not inherit its key.
    let mut copy = stack.resolve(did.as_str().unwrap()).await;
    copy["id"].take();
    copy["nftAddress"].take();
    copy["services"] = json!([{"type": "access", "files": ["c.csv"]}]);
    stack.publish(&copy, "").await;
    lose_lock_and_journal(cli);
    assert_eq!(
        cli.run("apply rain.csv --json").await.lines()[0]["did"],
        did
    );
    assert_eq!(events::<NFTCreated>(&stack).await.len(), 3);
}

#[tokio::test]
async fn a_lock_that_is_out_of_date_or_of_another_factory_makes_no_twin() {
    let stack = prepared(ours().await).await;
    let cli = &stack.cli;
    let first = apply(cli, &["Rian,Daily,a.csv,,,"], "").await;
    let old = fs::read_to_string(cli.path("ddokit.lock")).unwrap();
    apply(cli, &["Rain,Daily,a.csv,,,"], "").await;
    cli.write("ddokit.lock", &old);
    let last = apply(cli, &["Rain,Daily,b.csv,,,"], "").await;
    assert_eq!(each(&last, "did"), each(&first, "did"));

    let bare = Cli::new(crate::BINARY)
        .as_account(1)
        .with("ETH_RPC_URL", &stack.anvil.url);
    let factory = format!("{:#x}", stack.factory);
    bare.write(
        "ddokit.lock",
        &old.replace(&factory, &format!("{STRANGER:#x}")),
    );
    bare.write("t.csv", &"name,file\nA,t.csv");
    let outcome = bare
        .run(&format!("apply t.csv --provider {}", stack.server.url))
        .await;
    outcome.fails(2, "say which is meant with --factory");
}

#[tokio::test]
async fn a_changed_file_is_sent_even_if_the_document_has_no_room_for_a_fingerprint() {
    let stack = ours().await;
    let mut file = ddokit_testkit::draft("Rain");
    file["services"][0]["additionalInformation"] = json!("a note");
    let (did, _) = stack.publish(&file, "").await;
    file["services"][0]["files"][0]["url"] = json!("https://example.com/other");
    assert_ne!(
        stack.update(&did, &file, "").await["transactions"],
        json!([])
    );
}
