//! The table that the benchmarks print, as Markdown.

use std::process::ExitCode;

#[derive(Clone, Copy)]
pub(crate) enum Target {
    None,
    AtMost(f64),
    AtLeast(f64),
}

pub(crate) struct Report {
    missed: bool,
}

impl Report {
    pub(crate) fn start() -> Self {
        println!("| Measure | ddokit | Beside | Ratio | Target |\n|---|--:|---|--:|---|");
        Self { missed: false }
    }

    /// A figure beside a peer's. The target is for their ratio.
    pub(crate) fn ratio(
        &mut self,
        what: &str,
        ours: f64,
        (peer, theirs): (&str, f64),
        target: Target,
    ) {
        let verdict = self.judge(ours / theirs, target);
        println!(
            "| {what} | {} | {peer}: {} | {} | {verdict} |",
            figure(ours),
            figure(theirs),
            figure(ours / theirs)
        );
    }

    /// A figure that needs no peer, such as a count.
    pub(crate) fn alone(&mut self, what: &str, ours: f64, target: Target) {
        let verdict = self.judge(ours, target);
        println!("| {what} | {} | | | {verdict} |", figure(ours));
    }

    pub(crate) fn finish(self) -> ExitCode {
        ExitCode::from(u8::from(self.missed))
    }

    fn judge(&mut self, value: f64, target: Target) -> String {
        let (met, sign, bound) = match target {
            Target::None => return String::new(),
            Target::AtMost(bound) => (value <= bound, "≤", bound),
            Target::AtLeast(bound) => (value >= bound, "≥", bound),
        };
        self.missed |= !met;
        format!(
            "{sign} {}{}",
            figure(bound),
            if met { "" } else { ", MISSED" }
        )
    }
}

/// Three significant digits, or every digit of a large number.
fn figure(value: f64) -> String {
    if value < 100.0 && value.fract() != 0.0 {
        let decimals = (2 - value.log10().floor() as i32) as usize;
        return format!("{value:.decimals$}")
            .trim_end_matches('0')
            .trim_end_matches('.')
            .to_owned();
    }
    let digits = format!("{value:.0}").into_bytes();
    digits
        .rchunks(3)
        .rev()
        .map(String::from_utf8_lossy)
        .collect::<Vec<_>>()
        .join(",")
}
