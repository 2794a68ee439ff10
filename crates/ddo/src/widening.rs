//! The ways in which a new version gives more access than the one before.

use std::collections::BTreeSet;

use alloy_primitives::{Address, keccak256};
use serde_json::Value;

use crate::{
    Ddo,
    model::{Compute, Credentials, Service},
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
        let mut sentences = Vec::new();
        for (new, old) in self
            .services()
            .unwrap_or_default()
            .into_iter()
            .zip(predecessors)
        {
            let old = old.map(|position| before[position]);
            // A new service is measured against all that the asset offered before.
            let peers = old.map_or(before.clone(), |old| vec![old]);
            let mut changes = Vec::new();
            if !peers.is_empty() {
                changes.extend(newcomers((self, new), (previous, &peers)));
                if !new.is_compute() && peers.iter().all(|peer| peer.is_compute()) {
                    changes.push("can be downloaded, where there was only computing".to_owned());
                }
            }
            if let Some(old) = old {
                changes.extend(longer_timeout(new, old));
                if let Some((new, old)) = new.compute().zip(old.compute()) {
                    changes.extend(looser_compute(new, old));
                }
            }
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
    let is_new = |account: &Address| {
        let was_out = |peer: &Service<'_>| previous.check_credentials(*peer, *account).is_err();
        ddo.check_credentials(service, *account).is_ok() && peers.iter().all(was_out)
    };
    // Credentials treat alike all the accounts that they do not name, so one stands for them all.
    if is_new(&Address::from_word(keccak256(
        "an account that no list names",
    ))) {
        return Some("now admits anyone who is not denied".to_owned());
    }
    let lists = [
        ddo.credentials(),
        service.credentials(),
        previous.credentials(),
    ]
    .into_iter()
    .chain(peers.iter().map(|peer| peer.credentials()));
    let named: BTreeSet<_> = lists.flatten().flat_map(accounts).collect();
    let accounts: Vec<_> = named.into_iter().filter(is_new).collect();
    let shown: Vec<_> = accounts
        .iter()
        .take(MAX_NAMED_ACCOUNTS)
        .map(Address::to_string)
        .collect();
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
