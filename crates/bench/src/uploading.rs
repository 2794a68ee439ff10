//! Uploading a large file.

use std::{
    fs::File,
    io::Write,
    path::Path,
    time::{Duration, Instant},
};

use axum::{Router, body::Body, http::Uri};
use ddokit_testkit::{Contracts, Outcome, Stack, Stub, peak_mib};
use futures_util::TryStreamExt;

use crate::{
    binary, median,
    report::{Report, Target},
};

const MIB: usize = 1 << 20;

/// A server that writes what is PUT to a file, and at `/durable` syncs it before it answers.
async fn plain_server(file: &Path) -> Stub {
    let file = file.to_owned();
    let put = async move |uri: Uri, body: Body| {
        let mut file = File::create(file).unwrap();
        let mut body = body.into_data_stream();
        while let Some(chunk) = body.try_next().await.unwrap() {
            file.write_all(&chunk).unwrap();
        }
        if uri.path() == "/durable" {
            file.sync_all().unwrap();
        }
    };
    Stub::start(Router::new().fallback(put)).await
}

pub(crate) async fn uploading(report: &mut Report) {
    let mut stack = Stack::start(&binary(), Contracts::Ours).await;
    stack.restart("--storage storage").await;
    let source = stack.cli.path("data.bin");
    let copy = stack.cli.path("copy.bin");
    let plain = plain_server(&copy).await;
    let put = async |path: &str| {
        let mut curl = tokio::process::Command::new("curl");
        curl.args(["--silent", "--fail", "--noproxy", "*", "--upload-file"]);
        let start = Instant::now();
        let status = curl
            .arg(&source)
            .arg(format!("{}/{path}", plain.url))
            .status()
            .await;
        let seconds = start.elapsed().as_secs_f64();
        assert!(status.unwrap().success() && copy.metadata().unwrap().len() == 1 << 30);
        std::fs::remove_file(&copy).unwrap();
        1024.0 / seconds
    };

    let mut runs = Vec::new();
    let mut client_mib = 0.0;
    for round in 0..5 {
        // New bytes each time, or the server would have them.
        let mut file = File::create(&source).unwrap();
        (0..1024).for_each(|_| file.write_all(&vec![round; MIB]).unwrap());
        file.sync_all().unwrap();
        let peers = [put("durable").await, put("cached").await];

        let start = Instant::now();
        let publish = format!("publish data.bin --name Round{round} --price free");
        let mut process = stack.cli.command(&publish).spawn().unwrap();
        while let Some(mib) = process.id().and_then(peak_mib) {
            client_mib = mib.max(client_mib);
            let pause = Duration::from_millis(20);
            let _ = tokio::time::timeout(pause, process.wait()).await;
        }
        Outcome::of(process).await.ok();
        runs.push([1024.0 / start.elapsed().as_secs_f64(), peers[0], peers[1]]);
    }
    let speed = |index: usize| median(runs.iter().map(|run| run[index]).collect());
    let what = "MiB a second for `ddokit publish` of a 1 GiB file";
    let durable = ("a plain PUT that is synced to disk", speed(1));
    report.ratio(what, speed(0), durable, Target::AtLeast(0.5));
    report.ratio(
        what,
        speed(0),
        ("one that is not synced", speed(2)),
        Target::None,
    );
    let limit = Target::AtMost(100.0);
    report.alone(
        "Most MiB resident in the client meanwhile",
        client_mib,
        limit,
    );
    let limit = Target::AtMost(100.0);
    report.alone(
        "Most MiB resident in the server meanwhile",
        stack.server.peak_mib(),
        limit,
    );
}
