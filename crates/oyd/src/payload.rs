//! A payload as members of a DID document, by the rules of OwnYourData's resolver.

use ddokit_did::core::{RELATIONSHIPS, entries};
use serde_json::{Map, Value, json};

/// `endpoint` is for the services that name none.
pub(crate) fn members(payload: &Value, endpoint: &str) -> Map<String, Value> {
    let mut members = match payload {
        Value::Object(members) if is_document(payload) || !payload["service"].is_null() => {
            members.clone()
        }
        Value::Object(members) => with_the_rest_as_a_service(members),
        Value::Array(items) if matches!(&items[..], [only] if is_service(only)) => {
            Map::from_iter([("service".to_owned(), payload.clone())])
        }
        Value::Null => Map::new(),
        other => Map::from_iter([("service".to_owned(), json!({"payload": other}))]),
    };
    if let Some(services) = members.get_mut("service") {
        let numbered = (1..).zip(entries(services));
        *services = numbered
            .filter_map(|(number, service)| completed(service, number, endpoint))
            .collect();
    }
    members
}

fn is_document(payload: &Value) -> bool {
    let id = payload["id"].as_str().unwrap_or_default();
    payload.get("@context").is_some() && id.starts_with("did:")
}

fn is_service(value: &Value) -> bool {
    let required = ["id", "type", "serviceEndpoint"];
    required.iter().all(|name| value.get(name).is_some())
}

fn with_the_rest_as_a_service(payload: &Map<String, Value>) -> Map<String, Value> {
    let moves = |(name, _): &(String, Value)| {
        RELATIONSHIPS.contains(&name.as_str())
            || ["@context", "alsoKnownAs"].contains(&name.as_str())
    };
    let (mut members, rest): (Map<_, _>, Map<_, _>) = payload.clone().into_iter().partition(moves);
    // Their resolver leaves these in the service alone, though the relationships refer to them.
    if let Some(keys) = rest.get("verificationMethod") {
        members.shift_insert(0, "verificationMethod".to_owned(), keys.clone());
    }
    if !rest.is_empty() {
        members.insert("service".to_owned(), json!({"payload": rest}));
    }
    members
}

fn completed(service: &Value, number: usize, endpoint: &str) -> Option<Value> {
    let id = match number {
        1 => "#payload".to_owned(),
        _ => format!("#payload-{number}"),
    };
    let mut whole = json!({"id": id, "type": "Custom", "serviceEndpoint": endpoint});
    for (name, value) in service.as_object()? {
        if !value.is_null() || whole.get(name).is_none() {
            whole[name] = value.clone();
        }
    }
    Some(whole)
}
