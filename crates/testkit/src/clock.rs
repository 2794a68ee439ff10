use std::{ops::Range, time::Duration};

use tokio::{
    task::spawn_blocking,
    time::{self, Instant},
};

const STEP: Duration = Duration::from_millis(100);

/// Runs `work` on a simulated clock, and checks that it ends within these seconds.
///
/// The servers that it talks to must be tasks of the same runtime, since no other waits for it.
pub async fn ends_after<T>(seconds: Range<u64>, work: impl Future<Output = T>) -> T {
    time::pause();
    let start = Instant::now();
    let clock = async {
        while start.elapsed().as_secs() < seconds.end {
            // While a thread blocks, tokio leaves the clock alone, and so the sockets get their turn.
            let pause = spawn_blocking(|| std::thread::sleep(Duration::from_micros(200)));
            pause.await.unwrap();
            time::advance(STEP).await;
        }
    };
    let outcome = tokio::select! {
        outcome = work => outcome,
        () = clock => panic!("it has not ended after {} seconds", seconds.end),
    };
    let elapsed = start.elapsed();
    assert!(
        elapsed.as_secs() >= seconds.start,
        "it ended after {elapsed:?}"
    );
    time::resume();
    outcome
}
