//! The flags with which `publish` and `update` take data files in place of drafts.

use std::path::{Path, PathBuf};

use alloy_primitives::Address;
use clap::Args;
use ddokit_client::{Ddo, Draft};
use serde_json::Value;

use super::price::{Change, change};
use crate::{
    context::Sending,
    description::{self, Description},
    failure::bad_input,
    input,
};

#[derive(Args)]
#[command(
    next_help_heading = "Without a draft (any of these makes FILE the data itself, or its URL)"
)]
pub(super) struct Describing {
    /// The asset's name [default: the file's]
    #[arg(long)]
    name: Option<String>,
    /// What the data is, in Markdown [default: the name]
    #[arg(long, value_name = "TEXT")]
    description: Option<String>,
    /// Who made it [default: the account's address]
    #[arg(long, value_name = "NAME")]
    author: Option<String>,
    /// Its licence, such as CC-BY-4.0
    #[arg(long, alias = "licence")]
    license: Option<String>,
    /// Words to find it by, with commas between them; may be repeated
    #[arg(long, alias = "tag", value_name = "TAGS")]
    tags: Vec<String>,
    /// free, or TOKEN=AMOUNT with the address of the token to pay in [default: not on offer]
    #[arg(long, value_parser = change)]
    price: Option<Change>,
    /// How long an order lasts, in seconds or as in 7d [default: for ever]
    #[arg(long, value_name = "TIME", value_parser = description::timeout)]
    order_timeout: Option<u64>,
    /// Admit only these accounts, with commas between them; may be repeated [default: anyone]
    #[arg(long, value_name = "ADDRESSES")]
    allow: Vec<String>,
}

impl Describing {
    pub(super) fn is_given(&self) -> bool {
        let texts = [&self.name, &self.description, &self.author, &self.license];
        texts.iter().any(|text| text.is_some())
            || !(self.tags.is_empty() && self.allow.is_empty())
            || self.price.is_some()
            || self.order_timeout.is_some()
    }

    /// A table and a draft call an order's time `timeout`, and a slip would sell access for ever.
    pub(super) fn check_timeout(&self, sending: &Sending) -> eyre::Result<()> {
        if self.is_given() && sending.timeout.is_some() && self.order_timeout.is_none() {
            return Err(bad_input(
                "--timeout is how long to wait for a transaction; say how long an order lasts with \
                 --order-timeout, such as 1h or forever",
            ));
        }
        Ok(())
    }

    /// The draft of one new asset that has all these files.
    pub(super) fn draft(&self, files: &[PathBuf], account: Address) -> eyre::Result<Draft> {
        let objects = file_objects(files)?;
        let name = match (&self.name, files) {
            (Some(name), _) => name.clone(),
            // A URL's last part may be its secret.
            (None, [file]) if objects[0]["type"] == "path" => file
                .file_stem()
                .unwrap_or_default()
                .to_string_lossy()
                .into_owned(),
            (None, _) => {
                return Err(bad_input(
                    "a URL, or several files as one asset, need --name",
                ));
            }
        };
        let defaults = Description {
            description: name.clone(),
            name,
            author: account.to_string(),
            files: objects,
            ..Description::default()
        };
        self.over(defaults)?.draft().map_err(bad_input)
    }

    /// The current document with what the flags say, and with these files if there are any.
    pub(super) fn revision(&self, files: &[PathBuf], current: &Ddo) -> eyre::Result<Draft> {
        if current.services().unwrap_or_default().len() != 1 {
            return Err(bad_input(
                "the asset has several services, so it takes a draft to update it",
            ));
        }
        if self.price.is_some_and(|Change(price)| price.is_none()) {
            return Err(bad_input("`ddokit price DID none` ends an offer"));
        }
        let changes = self.over(Description {
            files: file_objects(files)?,
            ..Description::default()
        })?;
        let changes = changes.json();
        let is_stated = |(key, value): &(&String, &Value)| match key.as_str() {
            "type" | "deny" => false,
            "files" => !files.is_empty(),
            _ => *value != "",
        };
        let mut json = current.exact().clone();
        for part in ["/metadata", "/services/0", "/credentials"] {
            let members = changes
                .pointer(part)
                .and_then(Value::as_object)
                .into_iter()
                .flatten();
            for (key, value) in members.filter(is_stated) {
                match json.pointer_mut(part).filter(|it| it.is_object()) {
                    Some(object) => object[key] = value.clone(),
                    None => json["credentials"] = changes["credentials"].clone(),
                }
            }
        }
        Draft::parse(json.to_string().as_bytes()).map_err(bad_input)
    }

    fn over(&self, defaults: Description) -> eyre::Result<Description> {
        let allow = (!self.allow.is_empty()).then(|| description::allowed(&self.allow.join(",")));
        Ok(Description {
            name: self.name.clone().unwrap_or(defaults.name),
            description: self.description.clone().unwrap_or(defaults.description),
            author: self.author.clone().unwrap_or(defaults.author),
            license: self.license.clone(),
            tags: description::tags(&self.tags.join(",")),
            price: self.price.and_then(|Change(price)| price),
            timeout: self.order_timeout,
            allow: allow
                .transpose()
                .map_err(|problem| bad_input(format!("--allow: {problem}")))?,
            ..defaults
        })
    }
}

fn file_objects(files: &[PathBuf]) -> eyre::Result<Vec<Value>> {
    let mut objects = Vec::new();
    for file in files {
        let object =
            description::file(&file.to_string_lossy(), Path::new("")).map_err(bad_input)?;
        // It may hold the locations of other data, and their secrets.
        if object["type"] == "path" && looks_like_a_draft(file) {
            return Err(input::file_error(
                file,
                "it is a draft, and would be uploaded as the data; put what the flags say into it, \
                 and give it without them",
            ));
        }
        objects.push(object);
    }
    Ok(objects)
}

fn looks_like_a_draft(file: &Path) -> bool {
    let members = file.is_file().then(|| input::object(file).ok()).flatten();
    members.is_some_and(|it| it.contains_key("metadata") && it.contains_key("services"))
}
