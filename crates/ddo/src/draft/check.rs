//! Validating a draft by completing it with placeholder values.

use ddokit_did::json::{is_fraction, is_rounded, number_text};
use jiff::Timestamp;
use serde_json::Value;

use super::{Completion, Draft, given, members, tokens::SETTINGS, values};
use crate::{
    Ddo, Report, files,
    json::{self, Path},
    validate::{shape::Checker, v4},
};

impl Draft {
    /// As [`validate`](Self::validate), and asks whether each local path is a file.
    #[doc(hidden)]
    pub fn validate_with(&self, is_file: impl Fn(&str) -> bool) -> Report {
        let mut report = self.validate();
        let services = Path::Root.key("services");
        self.with_files(|position, index, file| {
            if file["type"] == "path" && file["path"].as_str().is_some_and(|it| !is_file(it)) {
                let problem = "is no file on this machine; a path starts at the draft's folder";
                report.error(&services.index(position).key("files").index(index), problem);
            }
        });
        report
    }

    /// Finds every problem that the completed document would have, and every slip that would open
    /// the asset or publish a secret.
    pub fn validate(&self) -> Report {
        let mut checker = Checker::default();
        let root = Path::Root;
        let json = self.0.as_json();
        checker.check(&SETTINGS, self.0.exact(), &root);
        check_numbers(&mut checker.report, &self.without_settings(), &root);

        self.check_prices(&mut checker.report);
        members::check(&mut checker.report, json);
        values::check(&mut checker.report, self);

        let list = root.key("services");
        let mut services = Vec::new();
        for service in self.services() {
            if let Some(clear) = service.clear_files() {
                files::check(&mut checker, clear, &list.index(service.index).key("files"));
            }
            services.push(service.stand_in());
        }
        let chain_id = self.chain_id().unwrap_or(1);
        let nft = self.nft_address().unwrap_or_default();
        let whole = self.complete(&Completion {
            chain_id,
            nft,
            services: &services,
            now: Timestamp::UNIX_EPOCH,
            previous: None,
        });

        let mut whole = whole.into_exact();

        // Values that the draft gives are checked as they are, although publishing would replace
        // them.
        let names_its_nft = self.chain_id().is_some() && self.nft_address().is_some();
        for key in ["chainId", "nftAddress", "id"] {
            let unverifiable = key == "id" && !names_its_nft && self.id().is_some();
            if let Some(value) = given(json, key)
                && !unverifiable
            {
                whole[key] = value.clone();
            }
        }
        for service in self.services() {
            if let Some(value) = given(service.json(), "datatokenAddress") {
                whole["services"][service.index]["datatokenAddress"] = value.clone();
            }
        }
        let mut report = v4::check(&Ddo::new(whole), true);
        report.extend(checker.report);
        report
    }
}

/// Ocean's tools hash what JavaScript prints, so a number that JavaScript cannot hold would be
/// changed.
fn check_numbers(report: &mut Report, value: &Value, path: &Path<'_>) {
    if let Some(number) = number_text(value).filter(|number| is_rounded(number)) {
        let written = json::stringify(value);
        let message =
            format!("would be published as {written}; write it as a string to keep every digit");
        if is_fraction(&number) && written != "null" {
            report.warn(path, message);
        } else {
            report.error(path, message);
        }
    }
    match value {
        Value::Array(items) => items
            .iter()
            .enumerate()
            .for_each(|(index, item)| check_numbers(report, item, &path.index(index))),
        Value::Object(members) => members
            .iter()
            .for_each(|(key, item)| check_numbers(report, item, &path.key(key))),
        _ => {}
    }
}
