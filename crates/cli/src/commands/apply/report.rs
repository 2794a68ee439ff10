//! What `apply` prints: its plan, and a line for each entry.

use ddokit_client::catalogue::{Action, Cost, Step};
use ddokit_ddo::format_tokens;
use ddokit_fetch::printable;
use serde_json::{Value, json};

use super::{
    gone::{Cause, Gone},
    sources::Origin,
};
use crate::output::table;

const COIN_DECIMALS: u8 = 18;

/// One entry, or one record whose entry has gone.
pub(super) struct Line {
    action: &'static str,
    key: String,
    did: Option<String>,
    note: String,
    json: Value,
}

impl Line {
    pub(super) fn of_step(step: &Step<'_>, origin: &Origin) -> Self {
        let mut json = json!({"file": origin.file.display().to_string(), "row": origin.row});
        let did = step.did.as_ref().map(ToString::to_string);
        let (action, note) = match &step.action {
            Action::Publish => ("publish", prices(step)),
            Action::Unchanged => ("unchanged", String::new()),
            Action::Update(parts) => {
                json["changes"] = json!(parts);
                let with_value = |part: &String| match &**part {
                    "price" => format!("price (now {})", prices(step)),
                    _ => part.clone(),
                };
                (
                    "update",
                    parts.iter().map(with_value).collect::<Vec<_>>().join(", "),
                )
            }
            Action::Hidden(state) => {
                json["state"] = json!(state);
                (
                    "skip",
                    format!("it is {state}; `ddokit state DID active` brings it back"),
                )
            }
        };
        Self {
            action,
            key: step.entry.key.clone(),
            did,
            note,
            json,
        }
    }

    pub(super) fn of_gone(Gone { record, cause }: &Gone, revokes: bool) -> Self {
        let source = &record.source;
        let by_hand = "`ddokit state DID revoked` revokes it";
        let (action, note) = match cause {
            Cause::Removed if revokes => ("revoke", format!("it has gone from {source}")),
            Cause::Removed => (
                "gone",
                format!("it has gone from {source}; --revoke-gone revokes it"),
            ),
            Cause::RemovedAndChanged => (
                "gone",
                format!(
                    "it has gone from {source}, but its asset is newer than the lock and may be \
                     another row's; {by_hand}"
                ),
            ),
            Cause::FileGone => ("gone", format!("{source} has gone; {by_hand}")),
        };
        Self {
            action,
            key: record.key.clone(),
            did: Some(record.did.clone()),
            note,
            json: json!({"file": source}),
        }
    }

    pub(super) fn with_did(self, did: &str) -> Self {
        Self {
            did: Some(did.to_owned()),
            ..self
        }
    }

    pub(super) fn json(&self) -> Value {
        let mut json = json!({"key": self.key, "action": self.action, "did": self.did});
        for (name, value) in self.json.as_object().into_iter().flatten() {
            json[name] = value.clone();
        }
        json
    }

    /// The line once it has been carried out.
    pub(super) fn outcome(&self) -> String {
        let done = match self.action {
            "publish" => "published",
            "update" => "updated",
            "revoke" => "revoked",
            "skip" => "skipped",
            other => other,
        };
        let did = self.did.as_deref().unwrap_or_default();
        format!("{}  {done:9}  {}", printable(did), printable(&self.key))
    }
}

/// As they were read, so that a misread one shows before it is sent.
fn prices(step: &Step<'_>) -> String {
    let prices = step
        .entry
        .draft
        .services()
        .filter_map(|service| service.price());
    let prices: Vec<_> = prices.map(|price| price.to_string()).collect();
    if prices.is_empty() {
        "not on offer".to_owned()
    } else {
        prices.join(" and ")
    }
}

/// A line for each entry that is not unchanged, and then the sum.
pub(super) fn plan(lines: &[Line], cost: Cost) -> String {
    let shown = lines.iter().filter(|line| line.action != "unchanged");
    let rows = shown.map(|line| {
        let did = line.did.clone().unwrap_or_default();
        vec![
            line.action.to_owned(),
            format!("{:.60}", line.key),
            did,
            line.note.clone(),
        ]
    });
    let labels = [
        ("publish", "to publish"),
        ("update", "to update"),
        ("revoke", "to revoke"),
        ("unchanged", "unchanged"),
        ("skip", "skipped"),
        ("gone", "gone"),
    ];
    let counts = labels.iter().filter_map(|(action, label)| {
        let count = lines.iter().filter(|line| line.action == *action).count();
        (count > 0).then(|| format!("{count} {label}"))
    });
    let counts = counts.collect::<Vec<_>>().join(", ");
    let price = match cost.gas {
        0 => "nothing to send".to_owned(),
        gas => format!(
            "cost: about {gas} gas, now {} of the chain's coin",
            coins(cost.wei)
        ),
    };
    let sum = if counts.is_empty() {
        price
    } else {
        format!("{counts}; {price}")
    };
    format!("{}\n{sum}", table(rows)).trim_start().to_owned()
}

/// To three significant digits, since it is an estimate.
pub(super) fn coins(wei: alloy_primitives::U256) -> String {
    let dropped = wei.to_string().len().saturating_sub(3);
    let unit = alloy_primitives::U256::from(10).pow(alloy_primitives::U256::from(dropped));
    format_tokens(wei / unit * unit, COIN_DECIMALS)
}
