//! `accessList` credentials, at the consumer and at the provider.

use alloy_primitives::{Address, U256};
use alloy_sol_types::SolCall;
use ddokit_testkit::{ACCOUNTS, CHAIN_ID, FileHost, abi::*};
use serde_json::{Value, json};

use crate::{
    STRANGER, downloads,
    file_types::{download, give_away},
    ours,
    paying::orders,
};

#[tokio::test]
async fn an_access_list_admits_its_members_for_as_long_as_they_are_on_it() {
    let stack = ours().await;
    let host = FileHost::start("data").await;
    // Any contract with `balanceOf` is a list. Ocean's own is in `tests/interop`.
    let members = stack.anvil.deploy_money("Money", STRANGER).await;
    let banned = stack.anvil.deploy_money("Money", ACCOUNTS[0].0).await;
    let list =
        |list: Address| json!([{"type": "accessList", "chainId": CHAIN_ID, "accessList": list}]);
    let publish = async |credentials: Value| {
        give_away(&stack, |service| {
            service["files"][0]["url"] = json!(host.url);
            service["credentials"] = credentials;
        })
        .await
    };
    let did = publish(json!({"allow": list(members), "deny": list(banned)})).await;
    let outsider = stack.cli.as_account(3).run(&format!("order {did}")).await;
    outsider.fails(5, "allow");
    let tx = download(&stack, &did, "").await.json()["order"].take();

    let ban = mintCall {
        account: STRANGER,
        value: U256::ONE,
    };
    let ban = ban.abi_encode();
    stack.anvil.send(STRANGER, Some(banned), ban).await;
    let refusal = downloads::download(&stack, 2, &did, &tx).await;
    refusal.refused(403, "deny");

    // A list that stops answering lets nobody in, whichever its side.
    for side in ["allow", "deny"] {
        let broken = stack.anvil.deploy_money("Money", STRANGER).await;
        let did = publish(json!({side: list(broken)})).await;
        let reverts = json!([broken, "0x5f5ffd"]);
        stack.anvil.rpc("anvil_setCode", reverts).await;
        assert_eq!(download(&stack, &did, "").await.code, 5);
        let again = stack.cli.run("publish draft.json --plain").await;
        again.fails(2, "is no access list");
    }
    assert_eq!(orders(&stack).await, 1);
}
