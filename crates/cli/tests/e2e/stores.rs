//! Users' data: it survives a crash, and moves between stores.

use ddokit_testkit::{Cli, Database, Engine, get, on_each_database};
use serde_json::json;

use crate::{BINARY, ockam, ours, oyd, utf16};

on_each_database! {
    async fn what_was_acknowledged_survives_kill_9(engine) {
        let database = Database::new(engine);
        let cli = Cli::new(BINARY);
        let host = Cli::new(BINARY).with("DDOKIT_DATABASE", &database.location);
        let mut server = host.serve("serve").await;
        let at = format!("-l {}", server.url);
        let logged = oyd::write(&cli, &format!("create {at}"), json!(0)).await;
        let claimed = ockam::create(&cli, &at).await;
        for round in 1..4 {
            oyd::write(&cli, &format!("update {logged}"), json!(round)).await;
            cli.run(&format!("ockam update {claimed} --rotate {at}"))
                .await
                .ok();
            server.kill().await;
            if engine == Engine::Postgres {
                database.crash();
            }
            server = host.serve(&format!("serve {}", server.same_port())).await;
            assert_eq!(cli.json(&format!("resolve {logged}")).await["doc"], round);
            assert_eq!(
                cli.json(&format!("resolve {claimed} --w3c {at}")).await["didDocumentMetadata"]["versionId"],
                (round + 1).to_string()
            );
        }
    }
}

#[tokio::test]
async fn an_export_goes_to_postgres_and_back_without_loss() {
    let stack = ours().await;
    let postgres = Database::new(Engine::Postgres);
    let cli = &stack.cli;
    cli.run("init old.json --type oep7").await.ok();
    let hosted = cli.json("registry register old.json").await["did"]
        .as_str()
        .unwrap()
        .to_owned();
    let logged = oyd::write(cli, "create", json!("São")).await;
    let claimed = ockam::create(cli, "--zone eu").await;
    oyd::write(cli, &format!("update {logged}"), json!(2)).await;
    cli.run(&format!("ockam revoke {claimed}")).await.ok();

    let export = cli.run("export").await.ok().to_owned();
    assert_eq!(cli.json("export first.jsonl").await["items"], 4);
    cli.run("export first.jsonl").await.fails(2, "it exists");
    let moved = cli.with("DDOKIT_DATABASE", &postgres.location);
    moved.run("import first.jsonl").await.ok();
    moved.run("import first.jsonl").await.ok();
    std::fs::write(
        cli.path("second.jsonl"),
        utf16(
            &moved.run("export").await.ok().replace('\n', "\r\n"),
            u16::to_le_bytes,
        ),
    )
    .unwrap();
    cli.run("import second.jsonl --database back.db").await.ok();
    assert_eq!(cli.run("export --database back.db").await.ok(), export);

    let server = moved.serve("serve").await;
    for path in [
        format!("{}/{hosted}", ddokit_client::HOSTED_PATH),
        format!("/1.0/identifiers/{logged}"),
        format!("/ockam/{claimed}"),
    ] {
        let before = get(&format!("{}{path}", stack.server.url)).await;
        let after = get(&format!("{}{path}", server.url)).await;
        assert_eq!((after.status(), after.text()), (200, before.text()));
    }

    let lines: Vec<_> = export.lines().collect();
    for (damaged, code, words) in [
        (export.replace("São", "Sao"), 4, "does not hash"),
        (export.replace("CC-BY-4.0", "Mine"), 4, "line 4"),
        (lines[..3].join("\n"), 2, "cut short"),
        (
            [&lines[..2], &lines[3..]].concat().join("\n"),
            2,
            "lines are missing",
        ),
        (
            export.replacen(r#""version":1"#, r#""version":4"#, 1),
            2,
            "upgrade",
        ),
    ] {
        cli.write("damaged.jsonl", &damaged);
        cli.run("import damaged.jsonl --database damaged.db")
            .await
            .fails(code, words);
    }
}
