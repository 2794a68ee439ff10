//! Files and arguments as people bring them, and the help that they get.

use std::process::Stdio;

use ddokit_testkit::{Cli, Outcome, draft};
use serde_json::json;
use tokio::io::AsyncWriteExt;

use crate::{BINARY, ours, utf16};

const CREATE: &str = "oyd create --doc-pwd a --rev-pwd b -z 1 --simulate";

#[tokio::test]
async fn a_file_means_the_same_however_it_was_saved() {
    let cli = Cli::new(BINARY);
    let clean = format!("{:#}\n", draft("São Paulo"));
    cli.write("clean.json", &clean);
    let expected = cli.json(&format!("{CREATE} clean.json")).await;
    let crlf = clean.replace('\n', "\r\n");
    for bytes in [
        format!("\u{feff}{clean}").into_bytes(),
        utf16(&crlf, u16::to_le_bytes),
        utf16(&clean, u16::to_be_bytes),
        crlf.into(),
    ] {
        std::fs::write(cli.path("saved.json"), &bytes).unwrap();
        assert_eq!(cli.json(&format!("{CREATE} saved.json")).await, expected);
        cli.run("validate saved.json").await.ok();

        let mut process = cli.command(CREATE).stdin(Stdio::piped()).spawn().unwrap();
        process
            .stdin
            .take()
            .unwrap()
            .write_all(&bytes)
            .await
            .unwrap();
        assert_eq!(Outcome::of(process).await.json(), expected);
    }
}

#[tokio::test]
async fn every_command_names_the_cause_and_the_line() {
    let stack = ours().await;
    let deep = "[".repeat(100_000);
    for (bytes, words) in [
        (
            &b"{\n\"name\": \"S\xe3o\"}"[..],
            "line 2 is not UTF-8, and may be in a legacy code page",
        ),
        (b"{\"a\": 1,\n\"a\": 2}", "line 2: a duplicate key, \"a\""),
        (b"{\n// mine\n}", "line 2: a comment"),
        (b"{\"a\": 1,\n}", "line 2: a trailing comma"),
        (b"{\r\"a\": 1,\r}", "line 3: a trailing comma"),
        (deep.as_bytes(), "nested more than 127 deep"),
        (&vec![b' '; 5 << 20], "larger than 4 MiB"),
    ] {
        std::fs::write(stack.cli.path("bad.json"), bytes).unwrap();
        for command in [
            "validate",
            "publish",
            "verify",
            "convert",
            "registry register",
            "oyd create",
            "ockam create",
        ] {
            stack
                .cli
                .run(&format!("{command} bad.json"))
                .await
                .fails(2, words);
        }
        if bytes.len() < 4 << 20 {
            stack
                .cli
                .run("serve --purgatory-assets bad.json")
                .await
                .fails(2, words);
        }
    }
}

#[tokio::test]
async fn a_drafts_date_is_published_as_iso_unless_it_is_ambiguous() {
    let stack = ours().await;
    let mut draft = draft("Dated");
    draft["metadata"]["created"] = json!("03/04/2021");
    stack.cli.write("draft.json", &draft);
    stack.cli.run("publish draft.json").await.fails(
        2,
        "$.metadata.created: is ambiguous: it may be 2021-04-03 or 2021-03-04",
    );

    draft["metadata"]["created"] = json!("March 4, 2021");
    let (did, _) = stack.publish(&draft, "").await;
    assert_eq!(
        stack.resolve(&did).await["metadata"]["created"],
        "2021-03-04T00:00:00Z"
    );

    // The same DID, factory, key and node, pasted less carefully.
    let key = ddokit_testkit::ACCOUNTS[1]
        .1
        .trim_start_matches("0x")
        .to_uppercase();
    let cli = (stack
        .cli
        .with("DDOKIT_FACTORY", format!(" {:x}\n", stack.factory)))
    .with("DDOKIT_PRIVATE_KEY", format!(" {key}\r\n"))
    .with(
        "ETH_RPC_URL",
        format!(" {}/ ", stack.anvil.url.to_uppercase()),
    );
    for spelling in [
        did.to_uppercase(),
        did.replace("op:", "op:0x"),
        format!("{did}/"),
    ] {
        assert_eq!(cli.json(&format!("resolve {spelling}")).await["id"], did);
    }
    let logged = cli.json("oyd create draft.json").await["did"].take();
    for (command, did) in [
        ("status", &*did),
        ("roles list", &*did),
        ("oyd read", logged.as_str().unwrap()),
    ] {
        cli.json(&format!("{command} {did}/")).await;
    }
    let mistyped = crate::STRANGER.to_string().replacen('C', "c", 1);
    cli.run(&format!("transfer {did} {mistyped}"))
        .await
        .fails(2, "checksum");
    cli.run(&format!("status {mistyped}"))
        .await
        .fails(2, "checksum");
}

#[tokio::test]
async fn a_wrong_argument_or_settings_file_is_bad_input_in_json_too() {
    for (arguments, words) in [
        ("resolve --bogus", "--bogus"),
        ("search x --config nope.toml", "nope.toml: there is no such"),
    ] {
        let outcome = Cli::new(BINARY).run(&format!("{arguments} --json")).await;
        assert_eq!(
            outcome
                .fails(2, words)
                .stderr
                .parse::<serde_json::Value>()
                .unwrap()["kind"],
            "badInput"
        );
    }
}

#[tokio::test]
async fn every_commands_help_has_an_example_and_each_shell_completions() {
    let cli = Cli::new(BINARY);
    let mut commands = vec![String::new()];
    let mut seen = 0;
    while let Some(command) = commands.pop() {
        let help = cli.run(&format!("{command} --help")).await.ok().to_owned();
        assert!(
            help.contains("Example:\n  ddokit "),
            "{command} has no example"
        );
        let listed = help
            .split("Commands:\n")
            .nth(1)
            .unwrap_or_default()
            .lines()
            .take_while(|line| !line.is_empty());
        let names = listed
            .filter_map(|line| line[2..].split(' ').next())
            .filter(|name| !matches!(*name, "" | "help"));
        commands.extend(names.map(|name| format!("{command} {name}")));
        seen += 1;
    }
    assert!(seen > 45, "{seen}");
    for shell in ["bash", "zsh", "fish"] {
        assert!(
            cli.run(&format!("completions {shell}"))
                .await
                .ok()
                .contains("version-time")
        );
    }
}
