//! The measurements behind `script/bench`. Each figure stands beside its peer's from the same run.
#![allow(clippy::unwrap_used)]

mod assets;
mod catalogue;
mod consuming;
mod growth;
mod indexing;
mod methods;
mod publishing;
mod registry;
mod remote;
mod report;
mod serving;
mod uploading;

use std::process::ExitCode;

use crate::report::Report;

/// The `ddokit` that was built with this program.
fn binary() -> String {
    std::env::current_exe()
        .unwrap()
        .parent()
        .unwrap()
        .with_file_name("ddokit")
        .display()
        .to_string()
}

/// The middle one of some measurements.
fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

macro_rules! sections {
    ($($name:literal => $run:path,)*) => {
        #[tokio::main]
        async fn main() -> ExitCode {
            let chosen: Vec<String> = std::env::args().skip(1).collect();
            let names = [$($name),*];
            if !chosen.iter().all(|name| names.contains(&name.as_str())) {
                eprintln!("the sections are: {}", names.join(", "));
                return ExitCode::from(2);
            }
            let mut report = Report::start();
            $(if chosen.is_empty() || chosen.iter().any(|name| name == $name) {
                $run(&mut report).await;
            })*
            report.finish()
        }
    };
}

sections! {
    "publish" => publishing::publishing,
    "resolve" => assets::resolving,
    "validate" => assets::validating,
    "registry" => registry::registering,
    "methods" => methods::resolving,
    "index" => indexing::catching_up,
    "growth" => growth::growing,
    "remote" => remote::reading,
    "order" => consuming::ordering,
    "download" => consuming::downloading,
    "apply" => catalogue::applying,
    "upload" => uploading::uploading,
    "serve" => serving::serving,
}
