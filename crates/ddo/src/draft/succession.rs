//! A draft as the next version of a document: which service is which, and what it keeps.

use serde_json::Value;

use super::{Draft, ServiceDraft};
use crate::{Ddo, Report, json::member, model::Service};

/// A draft that is laid over the version that it replaces.
#[derive(Debug)]
pub struct Succession {
    /// The draft, with an id for each service and with the rules of access that it left out.
    pub draft: Draft,
    /// For each of its services, the position that the service had before, unless it is new.
    pub predecessors: Vec<Option<usize>>,
    /// The services that nothing but their form or position ties to their predecessors.
    pub guesses: Vec<Guess>,
}

/// A service without an id or a name, whose files may be another offer than its predecessor's.
#[derive(Debug)]
pub struct Guess {
    /// Its position in the draft.
    pub position: usize,
    /// The id that it takes over.
    pub id: String,
    /// How many earlier services look the same as it. That says little, since two URLs of the same
    /// length look the same once they are encrypted.
    pub lookalikes: usize,
}

#[doc(hidden)]
impl Draft {
    /// As [`validate`](Self::validate), less the compute rules that an update may leave out.
    pub fn validate_as_update(&self) -> Report {
        let mut report = self.validate();
        report.retain_errors(|problem| {
            let is_rule = [".compute", ".allowRawAlgorithm", ".allowNetworkAccess"]
                .iter()
                .any(|member| problem.path.ends_with(member));
            !(is_rule && problem.message.starts_with("is required"))
        });
        report
    }

    /// Whether it states the asset's `credentials`, each `timeout`, and whom each compute service
    /// trusts.
    pub fn states_its_rules(&self) -> bool {
        let states_its_trust = |service: &Value| {
            let is_stated = |key: &&str| member(&service["compute"], key).is_some();
            service["type"] != "compute" || TRUSTED_LISTS.iter().any(is_stated)
        };
        member(self.0.as_json(), "credentials").is_some()
            && self.services().all(|service| {
                member(service.json(), "timeout").is_some() && states_its_trust(service.json())
            })
    }

    /// Lays a valid draft over `previous`. The error is the position of a service that has no id
    /// and cannot be told from the others.
    pub fn succeeding(&self, previous: &Ddo) -> Result<Succession, usize> {
        let before = previous.services().unwrap_or_default();
        let services: Vec<_> = self.services().collect();
        let predecessors = predecessors(&services, &before)?;

        let mut json = self.0.exact().clone();
        let mut guesses = Vec::new();
        let mut ids: Vec<_> = before
            .iter()
            .filter_map(|old| old.id())
            .map(str::to_owned)
            .collect();
        ids.extend(
            services
                .iter()
                .filter(|new| new.names_its_id())
                .map(|new| new.id()),
        );
        keep_members(&mut json, previous.exact(), "credentials", &CREDENTIALS);
        for (new, old) in services.iter().zip(&predecessors) {
            let old = old.map(|position| before[position]);
            let service = &mut json["services"][new.index];
            if !new.names_its_id() {
                let id = old
                    .and_then(Service::id)
                    .map_or_else(|| unused_id(new.index, &ids), str::to_owned);
                let is_unproven = |old: Service<'_>| {
                    let has_its_name = old.name().is_some() && name(*new) == old.name();
                    let has_its_files = new.encrypted_files() == old.files();
                    new.datatoken().is_none() && !has_its_name && !has_its_files
                };
                if old.is_some_and(is_unproven) {
                    guesses.push(Guess {
                        position: new.index,
                        id: id.clone(),
                        lookalikes: before.iter().filter(|old| resembles(*new, **old)).count(),
                    });
                }
                service["id"] = id.as_str().into();
                ids.push(id);
            }
            if let Some(old) = old {
                keep(service, old.as_json(), "timeout");
                keep_members(service, old.as_json(), "credentials", &CREDENTIALS);
                if service["type"] == "compute" {
                    keep_members(service, old.as_json(), "compute", &COMPUTE);
                }
            }
        }
        Ok(Succession {
            draft: Self(Ddo::new(json)),
            predecessors,
            guesses,
        })
    }
}

const CREDENTIALS: [&str; 4] = ["allow", "deny", "match_allow", "match_deny"];
const TRUSTED_LISTS: [&str; 2] = [
    "publisherTrustedAlgorithmPublishers",
    "publisherTrustedAlgorithms",
];
const COMPUTE: [&str; 4] = [
    "allowRawAlgorithm",
    "allowNetworkAccess",
    TRUSTED_LISTS[0],
    TRUSTED_LISTS[1],
];

fn keep(new: &mut Value, old: &Value, key: &str) {
    if member(new, key).is_none()
        && let Some(value) = member(old, key)
    {
        new[key] = value.clone();
    }
}

/// Keeps each of those members of an object that the draft leaves out.
fn keep_members(new: &mut Value, old: &Value, object: &str, keys: &[&str]) {
    // A malformed one is kept whole, so that validation asks the publisher what was meant.
    if !old[object].is_object() {
        return keep(new, old, object);
    }
    for key in keys
        .iter()
        .filter(|key| member(&old[object], key).is_some())
    {
        keep(&mut new[object], &old[object], key);
    }
}

fn unused_id(position: usize, taken: &[String]) -> String {
    (position..)
        .map(|number| number.to_string())
        .find(|id| !taken.contains(id))
        .unwrap_or_default()
}

/// Pairs the services by the surest sign first. No earlier service is given to two.
fn predecessors(
    services: &[ServiceDraft<'_>],
    before: &[Service<'_>],
) -> Result<Vec<Option<usize>>, usize> {
    type Sign = fn(ServiceDraft<'_>, Service<'_>) -> bool;
    let is_unmarked = |new: ServiceDraft<'_>| !new.names_its_id() && new.datatoken().is_none();
    let mut signs: Vec<Sign> = vec![
        |new, old| new.names_its_id() && old.id() == Some(&new.id()),
        |new, old| new.encrypted_files().is_some() && new.encrypted_files() == old.files(),
        |new, old| {
            let token = new.datatoken().filter(|_| !new.names_its_id());
            token.is_some() && token == old.datatoken_address()
        },
    ];
    if services.len() >= before.len() {
        signs.push(|new, old| {
            !new.names_its_id() && new.datatoken().is_none() && resembles(new, old)
        });
    }

    let mut found = vec![None; services.len()];
    for sign in signs {
        let pairs: Vec<_> = services
            .iter()
            .filter(|new| found[new.index].is_none())
            .flat_map(|new| (0..before.len()).map(move |old| (*new, old)))
            .filter(|(new, old)| !found.contains(&Some(*old)) && sign(*new, before[*old]))
            .map(|(new, old)| (new.index, old))
            .collect();
        for &(new, old) in &pairs {
            let rivals = pairs.iter().filter(|pair| pair.0 == new || pair.1 == old);
            if rivals.count() == 1 {
                found[new] = Some(old);
            }
        }
    }

    let is_in_place = |found: &[Option<usize>]| {
        let has_moved = |(new, old): (usize, &Option<usize>)| old.is_some_and(|old| old != new);
        services.len() == before.len() && !found.iter().enumerate().any(has_moved)
    };
    for new in services {
        let has_unclaimed = (0..before.len()).any(|old| !found.contains(&Some(old)));
        if found[new.index].is_some() || !is_unmarked(*new) || !has_unclaimed {
            continue;
        }
        let is_renamed = |old: Service<'_>| name(*new).zip(old.name()).is_some_and(|(a, b)| a != b);
        if !is_in_place(&found) || is_renamed(before[new.index]) {
            return Err(new.index);
        }
        found[new.index] = Some(new.index);
    }
    Ok(found)
}

/// Whether two services have the same name, or with no name, look the same. Encrypted files can be
/// compared only by their length.
fn resembles(new: ServiceDraft<'_>, old: Service<'_>) -> bool {
    let length = new.stand_in().files.map(|files| files.len());
    let looks_the_same = new.json()["type"].as_str() == old.kind()
        && new.json()["description"].as_str() == old.description()
        && length.or(new.encrypted_files().map(str::len)) == old.files().map(str::len);
    name(new) == old.name() && (old.name().is_some() || looks_the_same)
}

fn name(service: ServiceDraft<'_>) -> Option<&str> {
    service.json()["name"].as_str()
}
