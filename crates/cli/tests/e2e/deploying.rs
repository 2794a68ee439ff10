use std::sync::Arc;

use ddokit_testkit::{ACCOUNTS, Anvil, Cli, Fault, Proxy, Stub, draft, eventually};
use serde_json::json;
use tokio::sync::Notify;

use crate::BINARY;

pub(crate) fn keystore(cli: &Cli, account: usize) {
    let mut cast = std::process::Command::new(Anvil::tool("cast"));
    cast.args([
        "wallet",
        "import",
        "me",
        "--private-key",
        ACCOUNTS[account].1,
        "--unsafe-password",
        "pw",
    ])
    .env("HOME", cli.path("home"));
    assert!(cast.output().unwrap().status.success());
    cli.write("password", &"pw\n");
}

pub(crate) fn plain_draft(cli: &Cli) {
    cli.write(
        "a.json",
        &json!({"version": "4.5.0", "metadata": draft("Rain")["metadata"]}),
    );
}

#[tokio::test]
async fn deploy_leaves_what_later_commands_need() {
    let anvil = Anvil::start().await;
    let cli = Cli::new(BINARY);
    keystore(&cli, 1);
    cli.write("ddokit.toml", &"# mine\ndatabase = \"kept.db\"\n");
    cli.run(&format!("deploy --rpc-url {}", anvil.url))
        .await
        .fails(2, "no key is set");
    cli.run(&format!("deploy --rpc-url {} --account me", anvil.url))
        .await
        .fails(2, "--password-file");
    let deployed = cli
        .json(&format!(
            "deploy --rpc-url {} --account me --password-file password",
            anvil.url
        ))
        .await;
    assert_eq!(
        (&deployed["chainId"], &deployed["startBlock"]),
        (&json!(8996), &json!(1))
    );
    assert_eq!(deployed["factory"], ACCOUNTS[1].0.create(0).to_string());

    plain_draft(&cli);
    let path = cli.path("home/.foundry/keystores/me");
    std::fs::write(
        &path,
        crate::utf16(&std::fs::read_to_string(&path).unwrap(), u16::to_le_bytes),
    )
    .unwrap();
    let did = cli
        .json("publish a.json --plain --password-file password")
        .await["did"]
        .take();
    assert_eq!(
        cli.json(&format!("resolve {}", did.as_str().unwrap()))
            .await["nft"]["owner"],
        ACCOUNTS[1].0.to_string()
    );
    assert!(
        std::fs::read_to_string(cli.path("ddokit.toml"))
            .unwrap()
            .starts_with("# mine\ndatabase = \"kept.db\"\n")
    );

    let mainnet = Proxy::start(&anvil.url, |_| Fault::Result(json!("0x1"))).await;
    cli.with("ETH_RPC_URL", &mainnet.url)
        .run("publish a.json --plain")
        .await
        .fails(2, "is on chain 8996, and the node serves chain 1");
}

#[tokio::test]
async fn keys_and_rpc_urls_are_never_shown_or_saved() {
    let anvil = Anvil::start().await;
    let cli = Cli::new(BINARY).as_account(0);
    let proxy = Proxy::start(&anvil.url, |_| Fault::None).await;
    let key = ACCOUNTS[0].1;
    let mut shown = Vec::new();
    let cli = cli.with("ETH_RPC_URL", format!("{}/v3/topsecret", proxy.url));
    shown.push(cli.run("deploy").await);
    assert!(
        !std::fs::read_to_string(cli.path("ddokit.toml"))
            .unwrap()
            .contains("topsecret")
    );

    proxy.set(|_| Fault::Error(401, -32000, "invalid project id topsecret".into()));
    for arguments in [
        "deploy",
        "deploy --help",
        "deploy --rpc-url ws://topsecret",
        &format!("deploy --rpc-url {}/topsecret", Stub::dead_url().await),
    ] {
        shown.push(cli.run(arguments).await);
    }
    proxy.set(|_| Fault::None);
    shown.push(cli.run(&format!("deploy --account {key}")).await);
    shown.push(
        cli.with("DDOKIT_PRIVATE_KEY", &key[..65])
            .run("deploy")
            .await,
    );
    for settings in [
        "rpc_url = \"https://topsecret",
        "chain_id = \"https://topsecret\"",
    ] {
        cli.write("ddokit.toml", &settings);
        shown.push(cli.run("deploy").await);
    }
    assert_eq!(
        shown.iter().map(|outcome| outcome.code).collect::<Vec<_>>(),
        [0, 1, 0, 2, 1, 2, 2, 2, 2]
    );
    let everything = format!("{shown:?}");
    assert!(
        !everything.contains("topsecret") && !everything.contains(&key[2..20]),
        "{everything}"
    );
}

#[tokio::test]
async fn settings_of_a_later_version_or_with_a_typo_are_refused() {
    let cli = Cli::new(BINARY);
    for (settings, words) in [
        ("version = 2\nnew = 1", "upgrade"),
        ("\nfactroy = 1", "line 2: unknown field `factroy`"),
    ] {
        cli.write("ddokit.toml", &settings);
        cli.run("deploy").await.fails(2, words);
    }
}

#[tokio::test]
async fn dev_leaves_a_stack_for_the_users_commands_and_takes_anvil_down_with_it() {
    let cli = Cli::new(BINARY).with("DDOKIT_ANVIL", Anvil::tool("anvil").display());
    let mut dev = cli.serve("dev --anvil-port 0").await;
    cli.run("init a.json").await.ok();
    let did = cli.json("publish a.json").await["did"].take();
    let resolve = format!("resolve {}", did.as_str().unwrap());
    let asset = cli.json(&resolve).await;
    assert!(dev.terminate().await, "{}", dev.log());
    assert_eq!(asset["services"][0]["serviceEndpoint"], dev.url);
    cli.run(&resolve)
        .await
        .fails(1, "the connection was refused");

    cli.write("ddokit.toml", &"account = \"real\"");
    cli.run("dev").await.fails(2, "would replace");
}

#[tokio::test]
async fn an_interrupted_deploy_goes_on_with_the_same_contracts() {
    for (stop_at, is_sent) in [
        (1, true),
        (2, false),
        (2, true),
        (3, true),
        (4, false),
        (4, true),
        (5, false),
        (5, true),
    ] {
        let anvil = Anvil::start().await;
        let cli = Cli::new(BINARY).as_account(0);
        let stopped = Arc::new(Notify::new());
        let mut sends = 0;
        let notify = stopped.clone();
        let proxy = Proxy::start(&anvil.url, move |request| {
            sends += usize::from(request["method"] == "eth_sendRawTransaction");
            if sends < stop_at {
                return Fault::None;
            }
            notify.notify_one();
            let hang = Fault::Drop.after_ms(60_000);
            if is_sent {
                Fault::After(Box::new(hang))
            } else {
                hang
            }
        })
        .await;
        let mut first = cli
            .command(&format!("deploy --rpc-url {}", proxy.url))
            .spawn()
            .unwrap();
        stopped.notified().await;
        let expected = stop_at as u64 - u64::from(!is_sent);
        eventually("the transaction", async || {
            (anvil.head().await == expected).then_some(())
        })
        .await;
        first.kill().await.unwrap();

        let deployed = cli.json(&format!("deploy --rpc-url {}", anvil.url)).await;
        let contracts = [0, 1].map(|nonce| ACCOUNTS[0].0.create(nonce).to_string());
        assert_eq!(
            json!([deployed["factory"], deployed["registry"]]),
            json!(contracts)
        );
        assert_eq!(anvil.sent(ACCOUNTS[0].0, "pending").await, 5);
        plain_draft(&cli);
        cli.json("publish a.json --plain").await;
    }
}

#[tokio::test]
async fn replacing_a_live_factory_is_said_with_the_old_addresses() {
    let cli = Cli::new(BINARY).as_account(0);
    let anvil = Anvil::start().await;
    let old = cli.json(&format!("deploy --rpc-url {}", anvil.url)).await;
    let outcome = cli.run("deploy").await;
    let [factory, registry] = ["factory", "registry"].map(|key| old[key].as_str().unwrap());
    assert!(!outcome.ok().contains(factory));
    assert!(
        outcome
            .stderr
            .contains("warning: this replaces a live factory"),
        "{outcome:?}"
    );
    assert!(outcome.stderr.contains(&format!(
        "--factory {factory} --registry {registry} --start-block 1"
    )));

    let restarted = Anvil::start().await;
    let outcome = cli
        .run(&format!("deploy --rpc-url {}", restarted.url))
        .await;
    assert!(
        outcome.ok().contains(factory) && !outcome.stderr.contains("warning"),
        "{outcome:?}"
    );
}
