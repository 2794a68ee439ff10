//! The flags with which `publish` takes data files in place of drafts.

use std::path::{Path, PathBuf};

use alloy_primitives::Address;
use clap::Args;
use ddokit_client::Draft;

use super::price::{Change, change};
use crate::{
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

    /// The draft of one asset that has all these files.
    pub(super) fn draft(&self, files: &[PathBuf], account: Address) -> eyre::Result<Draft> {
        let mut objects = Vec::new();
        for file in files {
            let object =
                description::file(&file.to_string_lossy(), Path::new("")).map_err(bad_input)?;
            // It may hold the locations of other data, and their secrets.
            if object["type"] == "path" && looks_like_a_draft(file) {
                return Err(input::file_error(
                    file,
                    "it is a draft, and would be uploaded as the data; put what the flags say into \
                     it, and publish it without them",
                ));
            }
            objects.push(object);
        }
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
        let allow = (!self.allow.is_empty()).then(|| description::allowed(&self.allow.join(",")));
        let asset = Description {
            description: self.description.clone().unwrap_or_else(|| name.clone()),
            name,
            author: self.author.clone().unwrap_or_else(|| account.to_string()),
            license: self.license.clone(),
            tags: description::tags(&self.tags.join(",")),
            files: objects,
            price: self.price.and_then(|Change(price)| price),
            timeout: self.order_timeout,
            allow: allow
                .transpose()
                .map_err(|problem| bad_input(format!("--allow: {problem}")))?,
        };
        asset.draft().map_err(bad_input)
    }
}

fn looks_like_a_draft(file: &Path) -> bool {
    let members = file.is_file().then(|| input::object(file).ok()).flatten();
    members.is_some_and(|it| it.contains_key("metadata") && it.contains_key("services"))
}
