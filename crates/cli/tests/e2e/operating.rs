//! What an operator watches and changes.

use ddokit_testkit::{ACCOUNTS, Fault, FileHost, Proxy, Server, draft, eventually, get, root};
use serde_json::Value;

use crate::{is_served, offer, ours};

async fn has_metric(server: &Server, line: &str) -> bool {
    get(&format!("{}/metrics", server.url))
        .await
        .text()
        .lines()
        .any(|each| each == line)
}

async fn becomes_ready(server: &Server) {
    let is_ready =
        async || (get(&format!("{}/ready", server.url)).await.status() == 200).then_some(());
    eventually("readiness", is_ready).await
}

#[tokio::test]
async fn health_readiness_and_metrics_show_a_full_disk_and_its_end() {
    let mut stack = ours().await;
    stack.cli = stack.cli.after("trap '' XFSZ");
    stack.restart("").await;
    becomes_ready(&stack.server).await;

    stack.server.set_disk_full(true);
    // The search index may be the first to fail.
    let health = eventually("the failure", async || {
        let health = stack.server.health().await;
        let errors = health["errors"].to_string();
        errors.contains("takes no writes").then_some(health)
    });
    assert_eq!(health.await["status"], "degraded");
    get(&format!("{}/ready", stack.server.url))
        .await
        .refused(503, "takes no writes");
    assert!(has_metric(&stack.server, "ddokit_database_writable 0").await);

    stack.server.set_disk_full(false);
    becomes_ready(&stack.server).await;
    assert!(has_metric(&stack.server, "ddokit_database_writable 1").await);
}

#[tokio::test]
async fn a_server_is_not_ready_until_it_has_caught_up() {
    let stack = ours().await;
    let stalling = |request: &Value| Fault::error(-32603, "internal error").on_logs(request);
    let proxy = Proxy::start(&stack.anvil.url, stalling).await;
    let new = stack.cli.as_account(3).with("DDOKIT_DATABASE", "new.db");
    let server = new.serve(&format!("serve --rpc-url {}", proxy.url)).await;
    eventually("the reason", async || {
        let answer = get(&format!("{}/ready", server.url)).await;
        assert_eq!(answer.status(), 503);
        answer.text().contains("chain 8996").then_some(())
    })
    .await;
    proxy.set(|_| Fault::None);
    becomes_ready(&server).await;
}

#[tokio::test]
async fn after_a_rotation_the_former_key_still_decrypts_documents_and_files() {
    let mut stack = ours().await;
    let host = FileHost::start("data").await;
    let (old, _) = offer(&stack, &host, |_| {}).await;
    stack.server.kill().await;
    let rotated = stack
        .cli
        .as_account(0)
        .with("DDOKIT_FORMER_PRIVATE_KEYS", ACCOUNTS[3].1);
    let flags = format!(
        "serve --allow-private-hosts --database new.db {}",
        stack.server.same_port()
    );
    stack.server = rotated.serve(&flags).await;

    assert_eq!(
        get(&stack.server.url).await.json()["providerAddress"],
        ACCOUNTS[0].0.to_string()
    );
    is_served(&stack.server, &old, "Rain").await;
    stack
        .cli
        .as_account(2)
        .json(&format!("download {old} -o out"))
        .await;
    let (new, _) = stack.publish(&draft("Snow"), "").await;
    let files: alloy_primitives::Bytes =
        serde_json::from_value(stack.resolve(&new).await["services"][0]["files"].take()).unwrap();
    assert!(ddokit_chain::Wallet::anvil(0).decrypt(&files).is_some());
}

#[tokio::test]
async fn the_commands_of_the_systemd_unit_and_the_containerfile_start_a_server() {
    let line = |file: &str, start: &str| {
        let text = std::fs::read_to_string(root().join("script/packaging").join(file)).unwrap();
        text.lines()
            .find_map(|line| line.strip_prefix(start))
            .unwrap()
            .to_owned()
    };
    let stack = ours().await;
    let keystore = root().join("crates/chain/tests/keystores/eth-keyfile-pbkdf2.json");
    std::fs::copy(keystore, stack.cli.path("keystore")).unwrap();
    stack.cli.write("password", &"pw\n");
    let unit = line("ddokit.service", "ExecStart=/usr/local/bin/ddokit ");
    let unit = unit.replace("%d", ".").replace("$SERVE_FLAGS", "");
    let container: Vec<String> = serde_json::from_str(&line("Containerfile", "CMD ")).unwrap();
    let container = container.join(" ").replace("0.0.0.0:8030", "127.0.0.1:0");
    for (cli, command) in [(stack.cli.keyless(), unit), (stack.cli.clone(), container)] {
        let mut server = cli.serve(&command.replace("--json", "")).await;
        becomes_ready(&server).await;
        let about = get(&server.url).await.json();
        assert_eq!(about["providerAddress"], ACCOUNTS[1].0.to_string());
        assert!(server.terminate().await);
    }
}
