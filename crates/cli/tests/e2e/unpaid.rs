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
    let as_tried = format!("order {did} --param station=A1");
    buyer.run(&as_tried).await.fails(1, "HTTP 404");
    buyer
        .run(&order)
        .await
        .warns("cannot be tried with your parameters");
}

#[tokio::test]
async fn a_host_that_needs_a_parameter_passes_with_its_default_and_sells_without_one() {
    let stack = ours().await;
    let readings = async |uri: axum::http::Uri| match uri.query() {
        Some("station=A1" | "station=B2") => Ok("data"),
        _ => Err(axum::http::StatusCode::NOT_FOUND),
    };
    let host = ddokit_testkit::Stub::start(axum::Router::new().fallback(readings)).await;
    let mut file = ddokit_testkit::draft("Rain");
    file["services"][0]["files"][0]["url"] = json!(host.url);
    file["services"][0]["consumerParameters"] = station(false);
    stack.cli.write("a.json", &file);
    assert!(
        !stack
            .cli
            .run("publish a.json")
            .await
            .warns("")
            .stderr
            .contains("files[0]")
    );

    file["services"][0]["consumerParameters"][0]["default"] = json!("");
    let (did, _) = crate::sell(&stack, &file).await;
    let download = format!("download {did} -o out --param station=B2");
    stack.cli.as_account(2).json(&download).await;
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
