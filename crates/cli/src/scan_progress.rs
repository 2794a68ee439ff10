//! Showing how far a long scan of the logs has got.

use std::{
    io::{IsTerminal, stderr},
    sync::{Mutex, PoisonError},
    time::Duration,
};

use ddokit_chain::ScanProgress;
use indicatif::{HumanDuration, ProgressBar, ProgressStyle};

use crate::output::Output;

/// A scan that ends sooner shows nothing.
const FIRST_LINE_AFTER: Duration = Duration::from_secs(2);
const LINE_INTERVAL: Duration = Duration::from_secs(10);
const BAR_AFTER: Duration = Duration::from_millis(500);

/// A bar on a terminal, and else a line now and then.
pub(crate) fn display(output: Output) -> impl Fn(ScanProgress) + Send + Sync {
    let draws = stderr().is_terminal() && !output.json;
    let state = Mutex::new((None::<ProgressBar>, FIRST_LINE_AFTER));
    move |progress| {
        let (bar, next_line) = &mut *state.lock().unwrap_or_else(PoisonError::into_inner);
        if progress.is_over {
            bar.take().inspect(ProgressBar::finish_and_clear);
            *next_line = FIRST_LINE_AFTER;
        } else if draws && progress.elapsed >= BAR_AFTER {
            let bar = bar.get_or_insert_with(|| {
                let style =
                    ProgressStyle::with_template("reading logs {wide_bar} {percent}%, {msg}");
                ProgressBar::no_length().with_style(style.expect("the template is valid"))
            });
            bar.set_length(progress.total);
            bar.set_position(progress.done);
            bar.set_message(format!("{:#} left", HumanDuration(progress.time_left())));
        } else if !draws && progress.elapsed >= *next_line {
            tracing::info!("reading logs: {progress}");
            *next_line = progress.elapsed + LINE_INTERVAL;
        }
    }
}
