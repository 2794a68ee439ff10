//! An asset as a row of a table or the flags of `publish` describe it, and its draft.

use std::path::Path;

use ddokit_client::{AssetId, Draft, Price};
use ddokit_ddo::parse_address;
use serde_json::{Value, json};

/// What is left out is left out of the draft too, so that an update keeps it.
#[derive(Default)]
pub(crate) struct Description {
    /// The asset that it is, if that exists already.
    pub(crate) id: Option<AssetId>,
    pub(crate) name: String,
    pub(crate) description: String,
    pub(crate) author: String,
    pub(crate) license: Option<String>,
    pub(crate) tags: Vec<String>,
    pub(crate) files: Vec<Value>,
    pub(crate) price: Option<Price>,
    pub(crate) timeout: Option<u64>,
    /// Empty for anyone.
    pub(crate) allow: Option<Vec<String>>,
}

impl Description {
    pub(crate) fn draft(&self) -> Result<Draft, ddokit_ddo::json::Error> {
        Draft::parse(self.json().to_string().as_bytes())
    }

    pub(crate) fn json(&self) -> Value {
        let mut metadata = json!({
            "type": "dataset",
            "name": self.name,
            "description": self.description,
            "author": self.author,
        });
        if let Some(license) = &self.license {
            metadata["license"] = json!(license);
        }
        if !self.tags.is_empty() {
            metadata["tags"] = json!(self.tags);
        }
        let mut service = json!({"type": "access", "files": self.files});
        if let Some(timeout) = self.timeout {
            service["timeout"] = timeout.into();
        }
        if let Some(price) = self.price {
            service["price"] = price_in_a_draft(price);
        }
        let mut draft = json!({"metadata": metadata, "services": [service]});
        if let Some(id) = self.id {
            draft["id"] = id.to_string().into();
        }
        if let Some(values) = &self.allow {
            let entry = (!values.is_empty()).then(|| json!({"type": "address", "values": values}));
            draft["credentials"] = json!({"allow": Vec::from_iter(entry), "deny": []});
        }
        draft
    }
}

pub(crate) fn price_in_a_draft(price: Price) -> Value {
    match price.token() {
        Some(token) => json!({"amount": price.amount(), "token": token.to_string()}),
        None => json!("free"),
    }
}

/// The file object for a URL, or for a path that starts at `directory`.
pub(crate) fn file(location: &str, directory: &Path) -> Result<Value, String> {
    let location = location.trim();
    if let Some((scheme, rest)) = location.split_once("://") {
        return match &*scheme.to_ascii_lowercase() {
            "http" | "https" => Ok(json!({"type": "url", "url": location})),
            "ipfs" => Ok(json!({"type": "ipfs", "hash": rest})),
            "ar" => Ok(json!({"type": "arweave", "transactionId": rest})),
            _ => Err(
                "a file is a path, or a URL that starts with https://, http://, ipfs:// or \
                      ar://"
                    .to_owned(),
            ),
        };
    }
    // As Windows writes and copies a path.
    let unquoted = location.trim_matches('"');
    let paths = [location, unquoted, &unquoted.replace('\\', "/")].map(|it| directory.join(it));
    let Some(path) = paths.iter().find(|path| path.exists()) else {
        // It may be a URL without its scheme, which must not be printed.
        let host = location.split_once('/').map(|(host, _)| host);
        return Err(match host.filter(|it| it.trim_matches('.').contains('.')) {
            Some(_) => "there is no such file; a URL must start with https://".to_owned(),
            None => format!("there is no file {}", paths[0].display()),
        });
    };
    Ok(json!({"type": "path", "path": path.to_string_lossy()}))
}

pub(crate) fn tags(text: &str) -> Vec<String> {
    let tags = text.split([',', ';', '|', '\n']).map(str::trim);
    tags.filter(|tag| !tag.is_empty())
        .map(str::to_owned)
        .collect()
}

/// The accounts that are admitted. There are none for `anyone`.
pub(crate) fn allowed(text: &str) -> Result<Vec<String>, String> {
    if ["anyone", "everyone", "*"].contains(&&*text.trim().to_lowercase()) {
        return Ok(Vec::new());
    }
    let words = text.split(|c: char| c.is_whitespace() || ",;|".contains(c));
    let read = |word: &str| match parse_address(word) {
        Ok(address) => Ok(address.to_string()),
        Err(error) => Err(format!("{word:.50}: {error}")),
    };
    let accounts = words.filter(|word| !word.is_empty()).map(read);
    let accounts: Vec<_> = accounts.collect::<Result<_, _>>()?;
    if accounts.is_empty() {
        return Err("it names no address; to admit all, write anyone".to_owned());
    }
    Ok(accounts)
}

/// Seconds, such as `3600`, `3,600`, `1 hour` or `7d`; 0 for `forever`.
pub(crate) fn timeout(text: &str) -> Result<u64, String> {
    const UNITS: [(&[&str], u64); 6] = [
        (&["", "s", "sec", "second"], 1),
        (&["min", "minute"], 60),
        (&["h", "hr", "hour"], 3600),
        (&["d", "day"], 86_400),
        (&["w", "week"], 7 * 86_400),
        (&["y", "year"], 365 * 86_400),
    ];
    let text = text.trim().to_lowercase();
    if text.replace(' ', "") == "forever" {
        return Ok(0);
    }
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let is_it =
        |name: &&str| *name == unit || unit.strip_suffix('s') == Some(name) && name.len() > 1;
    let seconds = UNITS.iter().find(|(names, _)| names.iter().any(is_it));
    let count = crate::numbers::whole(number, unit.is_empty());
    let seconds = count
        .zip(seconds)
        .and_then(|(count, (_, each))| count.checked_mul(*each));
    seconds.ok_or_else(|| {
        format!("{text:.50} is no time; give whole seconds, a time such as 12 hours or 7 days, or forever")
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_timeout_is_read_in_seconds_or_with_a_unit_and_never_guessed() {
        for text in [
            "86400",
            "86,400",
            "86.400",
            "86 400",
            "86400,00",
            "24h",
            "1 Day",
            "1440 mins",
        ] {
            assert_eq!(timeout(text), Ok(86_400), "{text}");
        }
        assert_eq!(timeout("for ever"), Ok(0));
        for text in [
            "",
            "-1",
            "1.5",
            "1m",
            "1 month",
            "1.500 days",
            "24:00:00",
            "8,64E+04",
        ] {
            assert!(timeout(text).is_err(), "{text}");
        }
    }
}
