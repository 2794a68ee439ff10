//! What a caller gets, and can make a publisher's host do, without an order.

use ddokit_testkit::{Answer, FileHost, get, post};
use futures_util::future::join_all;
use serde_json::{Value, json};

use crate::{STRANGER, downloads, offer, ours};

fn station(required: bool) -> Value {
    json!([{
        "name": "station",
        "type": "text",
        "label": "",
        "description": "",
        "required": required,
        "default": "A1",
    }])
}

#[tokio::test]
async fn no_parameter_reaches_the_host_no_checksum_comes_back_and_few_requests_get_through() {
    let stack = ours().await;
    let host = FileHost::start("yes").await;
    let (did, _) = offer(&stack, &host, |file| {
        file["services"][0]["consumerParameters"] = station(true)
    })
    .await;
    let url = format!("{}/api/services", stack.server.url);
    let ask = async |number: usize| {
        let userdata = json!({"station": format!("mine{number}")});
        let question = json!({"did": did, "serviceId": "0", "userdata": userdata, "checksum": number.is_multiple_of(2)});
        let info = post(&format!("{url}/fileinfo"), &question).await.json();
        assert_eq!(
            (&info[0]["valid"], info[0].get("checksum")),
            (&json!(true), None)
        );
        let initialize = format!(
            "{url}/initialize?documentId={did}&serviceId=0&consumerAddress={STRANGER}&userdata={userdata}"
        );
        assert_eq!(get(&initialize).await.status(), 200);
    };
    join_all((0..20).map(ask)).await;
    for number in 20..30 {
        ask(number).await;
    }
    let seen = host.state().seen.clone();
    assert!((1..=5).contains(&seen.len()), "{seen:?}");
    assert!(
        seen.iter().all(|request| request.contains("&station=A1 ")),
        "{seen:?}"
    );
}

#[tokio::test]
async fn a_host_that_knows_no_default_still_sells_and_one_that_refuses_its_key_does_not() {
    let stack = ours().await;
    let host = FileHost::start("data").await;
    let (did, _) = offer(&stack, &host, |file| {
        file["services"][0]["consumerParameters"] = station(true)
    })
    .await;
    let buyer = stack.cli.as_account(2);
    let order = format!("order {did} --param station=B2");
    host.state().status = Some(401);
    buyer.run(&order).await.fails(1, "HTTP 401");
    host.state().status = Some(404);
    assert_eq!(buyer.json(&order).await["reused"], false);
}

#[tokio::test]
async fn parameters_are_taken_as_oceans_web_forms_send_them() {
    let stack = ours().await;
    let host = FileHost::start("data").await;
    let (did, token) = offer(&stack, &host, |file| {
        let mut parameters = [0, 1].map(|_| station(false)[0].take());
        parameters[1]["name"] = json!("days");
        parameters[1]["type"] = json!("number");
        file["services"][0]["consumerParameters"] = json!(parameters);
    })
    .await;
    let tx = downloads::order(&stack, token, STRANGER, 0).await;
    // As `encodeURI(JSON.stringify(…))` gives them.
    for (userdata, expected) in [
        (
            "%7B%22station%22:%22R&D+1%22,%22days%22:%22%22%7D",
            "station=R%26D%2B1 ",
        ),
        (
            "%7B%22station%22:7,%22days%22:null%7D&other=1",
            "station=7 ",
        ),
        ("null", "station=A1 "),
        ("undefined", "station=A1 "),
    ] {
        let url = downloads::url(&stack, 2, &did, &tx).await;
        let answer: Answer = get(&format!("{url}&userdata={userdata}")).await;
        assert_eq!(answer.text(), "data");
        assert!(
            host.state().seen.last().unwrap().contains(expected),
            "{userdata}"
        );
    }
}
