//! The ways in which a new version gives more access than the one before.

use std::collections::BTreeSet;

use alloy_primitives::{Address, keccak256};
use serde_json::Value;

use crate::{
    Ddo,
    model::{Compute, ConsumerParameter, Credentials, Service},
    parameters::option_keys,
    parse_address,
    validate::shape::items_of,
};

const MAX_NAMED_ACCOUNTS: usize = 5;

#[doc(hidden)]
impl Ddo {
    /// A sentence for each change from `previous` that widens access. `predecessors` are those of
    /// this version's services, as a [`Succession`](crate::Succession) has them.
    pub fn widenings(&self, previous: &Self, predecessors: &[Option<usize>]) -> Vec<String> {
        let before = previous.services().unwrap_or_default();
        let retired: Vec<_> = (0..before.len())
            .filter(|position| !predecessors.contains(&Some(*position)))
            .map(|position| before[position])
            .collect();
        let mut sentences = Vec::new();
        let is_algorithm =
            |ddo: &Self| ddo.metadata().and_then(|it| it.kind()) == Some("algorithm");
        if is_algorithm(self) && !is_algorithm(previous) {
            sentences.push(
                "the asset becomes an algorithm, so anyone gets its files' checksums".to_owned(),
            );
        }
        for (new, old) in self
            .services()
            .unwrap_or_default()
            .into_iter()
            .zip(predecessors)
        {
            // A new service may be any of the removed ones under another id.
            let replaced = old.map_or(retired.clone(), |position| vec![before[position]]);
            let mut changes = Vec::new();
            for old in &replaced {
                changes.extend(wider_audience((self, new), (previous, &[*old])));
                changes.extend(longer_timeout(new, *old));
                changes.extend(looser_parameters(new, *old));
                if let Some((new, old)) = new.compute().zip(old.compute()) {
                    changes.extend(looser_compute(new, old));
                }
            }
            if replaced.is_empty() && !before.is_empty() {
                changes.extend(wider_audience((self, new), (previous, &before)));
            }
            let mut seen = BTreeSet::new();
            changes.retain(|change| seen.insert(change.clone()));
            let id = new.id().unwrap_or_default();
            sentences.extend(
                changes
                    .iter()
                    .map(|change| format!("service {id:?} {change}")),
            );
        }
        sentences
    }
}

/// What a service offers that none of its peers in the previous version did.
fn wider_audience(new: (&Ddo, Service<'_>), old: (&Ddo, &[Service<'_>])) -> Vec<String> {
    let mut changes = Vec::from_iter(newcomers(new, old));
    if !new.1.is_compute() && old.1.iter().all(|peer| peer.is_compute()) {
        changes.push("can be downloaded, where there was only computing".to_owned());
    }
    changes
}

/// A parameter that is gone, or a selection that has grown, may get a buyer other data.
fn looser_parameters(new: Service<'_>, old: Service<'_>) -> Vec<String> {
    let declared = new.consumer_parameters().unwrap_or_default();
    let options = |parameter: ConsumerParameter<'_>| option_keys(&parameter.as_json()["options"]);
    let change = |was: ConsumerParameter<'_>| {
        let name = was.name().unwrap_or_default();
        let Some(&now) = declared.iter().find(|now| now.name() == was.name()) else {
            return Some(format!("no longer sends its host the parameter {name:?}"));
        };
        let is_within =
            now.kind() == was.kind() && options(now).iter().all(|key| options(was).contains(key));
        (was.kind() == Some("select") && !is_within)
            .then(|| format!("now takes more values for the parameter {name:?}"))
    };
    let before = old.consumer_parameters().unwrap_or_default();
    before.into_iter().filter_map(change).collect()
}

/// Who is admitted now and was not before.
fn newcomers(
    (ddo, service): (&Ddo, Service<'_>),
    (previous, peers): (&Ddo, &[Service<'_>]),
) -> Option<String> {
    let rules = |ddo: &Ddo, service: Service<'_>| {
        [
            ddo.as_json()["credentials"].clone(),
            service.as_json()["credentials"].clone(),
        ]
    };
    if peers
        .iter()
        .any(|peer| rules(previous, *peer) == rules(ddo, service))
    {
        return None;
    }
    // `list` is the one access list that the account is on.
    let is_admitted_anew = |account: Address, list: Option<Address>| {
        let is_member = |asked| Some(Some(asked) == list);
        let was_out = |peer: &Service<'_>| {
            previous
                .check_credentials(*peer, account, &is_member)
                .is_err()
        };
        ddo.check_credentials(service, account, &is_member).is_ok() && peers.iter().all(was_out)
    };
    let is_new = |account: &Address| is_admitted_anew(*account, None);
    // Credentials treat alike all the accounts that they do not name, so one stands for them all.
    let unnamed = Address::from_word(keccak256("an account that no list names"));
    if is_new(&unnamed) {
        return Some("now admits anyone who is not denied".to_owned());
    }
    let earlier_lists = peers.iter().flat_map(|peer| previous.access_lists(*peer));
    let access_lists: BTreeSet<_> = earlier_lists.chain(ddo.access_lists(service)).collect();
    let opened = access_lists
        .into_iter()
        .filter(|list| is_admitted_anew(unnamed, Some(*list)));
    let opened = opened.map(|list| format!("the members of access list {list}"));
    let lists = [
        ddo.credentials(),
        service.credentials(),
        previous.credentials(),
    ]
    .into_iter()
    .chain(peers.iter().map(|peer| peer.credentials()));
    let named: BTreeSet<_> = lists.flatten().flat_map(accounts).collect();
    let named = named.into_iter().filter(is_new).map(|it| it.to_string());
    let accounts: Vec<_> = opened.chain(named).collect();
    let shown = &accounts[..accounts.len().min(MAX_NAMED_ACCOUNTS)];
    let more = match accounts.len() - shown.len() {
        0 => String::new(),
        count => format!(" and {count} more"),
    };
    (!shown.is_empty()).then(|| format!("now admits {}{more}", shown.join(", ")))
}

fn accounts(credentials: Credentials<'_>) -> Vec<Address> {
    [credentials.allow(), credentials.deny()]
        .into_iter()
        .flatten()
        .flatten()
        .flat_map(|entry| entry.values().unwrap_or_default())
        .filter_map(|text| parse_address(&text.to_ascii_lowercase()).ok())
        .collect()
}

fn longer_timeout(new: Service<'_>, old: Service<'_>) -> Option<String> {
    let was = old.timeout().filter(|seconds| *seconds != 0)?;
    let now = match new.timeout().unwrap_or(0) {
        0 => "for ever".to_owned(),
        seconds if seconds > was => format!("for {seconds} seconds"),
        _ => return None,
    };
    Some(format!(
        "now honours an order {now} instead of {was} seconds, expired orders included"
    ))
}

fn looser_compute(new: Compute<'_>, old: Compute<'_>) -> Vec<String> {
    let mut changes = Vec::new();
    for (key, what) in [
        ("allowRawAlgorithm", "raw code"),
        ("allowNetworkAccess", "network access"),
    ] {
        if new.as_json()[key] == true && old.as_json()[key] != true {
            changes.push(format!("now allows {what}"));
        }
    }
    if old.trusts_every_algorithm() {
        return changes;
    }
    if new.trusts_every_algorithm() {
        changes.push("now allows every published algorithm".to_owned());
        return changes;
    }
    let added = |key: &str| -> Vec<Value> {
        let is_new = |entry: &&Value| !items_of(&old.as_json()[key]).contains(entry);
        items_of(&new.as_json()[key])
            .iter()
            .filter(is_new)
            .cloned()
            .collect()
    };
    for publisher in added("publisherTrustedAlgorithmPublishers") {
        changes.push(format!("now trusts the algorithms of {publisher}"));
    }
    for entry in added("publisherTrustedAlgorithms") {
        changes.push(format!(
            "now trusts a version of algorithm {}",
            entry["did"]
        ));
    }
    changes
}
