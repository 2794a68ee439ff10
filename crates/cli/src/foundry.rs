//! The node settings that a Foundry user already has, read as `cast` reads them.

use std::{
    env,
    path::{Path, PathBuf},
};

use toml_edit::Item;

use crate::{failure::bad_input, input, settings};

const CONFIG_FILE: &str = "foundry.toml";
const HEADERS_VARIABLE: &str = "ETH_RPC_HEADERS";

/// `~/.foundry`.
pub(crate) fn home() -> PathBuf {
    env::home_dir().unwrap_or_default().join(".foundry")
}

/// A variable, unless it is unset or empty.
pub(crate) fn variable(name: &str) -> Option<String> {
    env::var(name).ok().filter(|value| !value.trim().is_empty())
}

/// The names and values in `ETH_RPC_HEADERS`, such as `X-Api-Key: 1, X-Team: 2`.
pub(crate) fn rpc_headers() -> eyre::Result<Vec<(String, String)>> {
    let text = variable(HEADERS_VARIABLE).unwrap_or_default();
    let header = |entry: &str| {
        let (name, value) = entry.split_once(':').ok_or_else(|| {
            bad_input(format!(
                "{HEADERS_VARIABLE} is malformed; write each header as Name: value, with commas \
                 between"
            ))
        })?;
        Ok((name.trim().to_owned(), value.trim().to_owned()))
    };
    text.split(',')
        .filter(|entry| !entry.trim().is_empty())
        .map(header)
        .collect()
}

/// The parts of a list of URLs or aliases, of which there is at least one. A URL may have commas of
/// its own, so after one, only what looks like another node starts a new part.
pub(crate) fn split_rpc_urls(list: &str) -> Vec<&str> {
    let mut parts = Vec::new();
    let mut start = 0;
    for (comma, _) in list.match_indices(',') {
        let part = &list[start..comma];
        let next = list[comma + 1..]
            .split(',')
            .next()
            .unwrap_or_default()
            .trim();
        if !part.contains("://") || names_a_node(next) {
            parts.push(part.trim());
            start = comma + 1;
        }
    }
    parts.push(list[start..].trim());
    parts
}

/// It errs towards yes: a node that is taken for the end of another's URL has its API key sent there.
fn names_a_node(text: &str) -> bool {
    let has_host = text
        .split_once('/')
        .is_some_and(|(host, _)| host.contains(['.', ':']));
    has_host || local_url(text).is_some() || alias(text).is_ok_and(|url| url.is_some())
}

/// The URL that a setting stands for: itself, an alias's, or that of a port on this machine.
pub(crate) fn rpc_url(setting: &str) -> eyre::Result<String> {
    if setting
        .split([' ', '\t', '\n', ';'])
        .skip(1)
        .any(|part| part.contains("://"))
    {
        return Err(bad_input("separate several RPC URLs with commas"));
    }
    if setting.contains("://") {
        return Ok(setting.to_owned());
    }
    if let Some(url) = alias(setting)? {
        return Ok(local_url(&url).unwrap_or(url));
    }
    if let Some(url) = local_url(setting) {
        return Ok(url);
    }
    // The error does not quote the setting, which may be a URL with an API key.
    Err(bad_input(format!(
        "the RPC URL is not an http or https URL, nor an alias under [rpc_endpoints] in a \
         {CONFIG_FILE}"
    )))
}

/// Adds `http://` to a loopback address with a port, such as `localhost:8545`.
fn local_url(text: &str) -> Option<String> {
    let is_local = |url: &String| {
        ddokit_fetch::parse_url(url)
            .is_ok_and(|url| ddokit_fetch::is_loopback(&url) && url.port().is_some())
    };
    Some(format!("http://{text}")).filter(is_local)
}

/// The URL of an entry of `[rpc_endpoints]`, in the project's file or else in the user's.
pub(crate) fn alias(name: &str) -> eyre::Result<Option<String>> {
    let project = variable("FOUNDRY_CONFIG")
        .map(PathBuf::from)
        .or_else(|| settings::find_upwards(CONFIG_FILE));
    let profile = variable("FOUNDRY_PROFILE").unwrap_or_else(|| "default".to_owned());
    for path in project.iter().chain([&home().join(CONFIG_FILE)]) {
        let (_, document) = settings::read(path)?;
        let of_profile =
            |profile: &str| document.get("profile")?.get(profile)?.get("rpc_endpoints");
        let tables = [
            of_profile(&profile),
            document.get("rpc_endpoints"),
            of_profile("default"),
        ];
        if let Some(entry) = tables
            .into_iter()
            .flatten()
            .find_map(|table| table.get(name))
        {
            let root = project
                .as_deref()
                .and_then(Path::parent)
                .unwrap_or(Path::new(""));
            let url = endpoint(entry)
                .ok_or("names no URL".to_owned())
                .and_then(|url| expand(url, root));
            return url.map(Some).map_err(|reason| {
                input::file_error(path, format!("the endpoint {name} {reason}"))
            });
        }
    }
    Ok(None)
}

/// An entry is the URL, or a table that has it or a list of them.
fn endpoint(entry: &Item) -> Option<&str> {
    entry
        .as_str()
        .or_else(|| {
            ["endpoint", "url"]
                .iter()
                .find_map(|key| entry.get(key)?.as_str())
        })
        .or_else(|| entry.get("endpoints")?.get(0)?.as_str())
}

/// Replaces each `${NAME}` from the environment, else the project's `.env`, else the working
/// directory's.
fn expand(mut text: &str, root: &Path) -> Result<String, String> {
    let in_file = |directory: &Path, name: &str| {
        let text = input::text(&directory.join(".env")).ok()?;
        dotenvy::from_read_iter(text.as_bytes())
            .flatten()
            .find(|(key, _)| key == name)
            .map(|(_, value)| value)
    };
    let mut expanded = String::new();
    while let Some((before, (name, after))) = text
        .split_once("${")
        .and_then(|(before, rest)| Some((before, rest.split_once('}')?)))
    {
        let name = name.trim();
        let value = variable(name)
            .or_else(|| in_file(root, name))
            .or_else(|| in_file(Path::new(""), name));
        expanded += before;
        expanded += &value
            .ok_or_else(|| format!("needs the variable {name}; set it, or put it in .env"))?;
        text = after;
    }
    Ok(expanded + text)
}
