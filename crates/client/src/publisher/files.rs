//! Having the provider try a draft's files, before anyone can pay for them.

use ddokit_ddo::{Ddo, Draft, ServiceDraft};
use futures_util::{StreamExt, TryStreamExt, stream};
use serde_json::{Map, Value, json};

use super::Publisher;
use crate::{
    Error,
    provider::{Condition, Provider},
};

const FILES_AT_ONCE: usize = 4;
/// The domains that are reserved for examples, and have nobody's files.
const EXAMPLE_DOMAINS: [&str; 5] = [
    "example.com",
    "example.net",
    "example.org",
    "example",
    "invalid",
];

impl Publisher {
    /// Warns of each file that the provider cannot fetch, or that is a web page. Encrypted files
    /// can be tried only if `previous` has them too.
    pub(super) async fn check_files(
        &self,
        draft: &Draft,
        previous: Option<&Ddo>,
    ) -> Result<(), Error> {
        for (position, service) in draft.services().enumerate() {
            let conditions = match service.encrypted_files() {
                None => self.try_clear_files(service).await?,
                Some(files) => self.try_published_files(files, previous).await,
            };
            let objects = service.file_objects();
            for (index, condition) in conditions.iter().enumerate() {
                let problem = match condition {
                    Condition::Fetchable => continue,
                    Condition::WebPage if objects.get(index).is_some_and(is_meant_as_page) => {
                        continue;
                    }
                    Condition::WebPage => {
                        "is a web page. If it is a viewer's page for the data, buyers get that \
                         page; give the link that downloads the file"
                            .to_owned()
                    }
                    Condition::Dead(reason)
                        if service.requires_parameters() && !objects.is_empty() =>
                    {
                        format!(
                            "cannot be fetched by the provider with the default parameters: {reason}"
                        )
                    }
                    Condition::Dead(reason) => {
                        format!("cannot be fetched by the provider: {reason}")
                    }
                };
                self.warn(format_args!(
                    "{:?}: $.services[{position}].files[{index}] {problem}",
                    draft.name()
                ))?;
            }
        }
        Ok(())
    }

    async fn try_clear_files(&self, service: ServiceDraft<'_>) -> Result<Vec<Condition>, Error> {
        let provider = self.service_provider(service)?;
        let files = service.file_objects();
        let defaults = service.default_parameters();
        let tries: Vec<_> = files
            .iter()
            .map(|file| try_file(&provider, file, &defaults))
            .collect();
        stream::iter(tries)
            .buffered(FILES_AT_ONCE)
            .try_collect()
            .await
    }

    /// An update of the rest of a document needs no provider, so one that is down is no error.
    async fn try_published_files(&self, files: &str, previous: Option<&Ddo>) -> Vec<Condition> {
        let services = previous.and_then(Ddo::services).unwrap_or_default();
        let Some(service) = services.into_iter().find(|old| old.files() == Some(files)) else {
            return Vec::new();
        };
        let question = json!({"did": previous.and_then(Ddo::id), "serviceId": service.id()});
        let conditions = async {
            self.opener
                .providers
                .of_service(service)?
                .conditions(&question)
                .await
        };
        conditions
            .await
            .unwrap_or_else(|error| vec![Condition::Dead(error.to_string())])
    }
}

async fn try_file(
    provider: &Provider,
    file: &Value,
    defaults: &Map<String, Value>,
) -> Result<Condition, Error> {
    // It is yet to be sent.
    if file["type"] == "upload" {
        return Ok(Condition::Fetchable);
    }
    if is_example(file) {
        return Ok(Condition::Dead("its URL is only an example's".to_owned()));
    }
    // Nothing else of the object, which the provider would read as a question about a service.
    let mut question: Value = ddokit_ddo::FILE_MEMBERS
        .into_iter()
        .filter_map(|key| Some((key, file.get(key)?.clone())))
        .collect();
    if !defaults.is_empty() {
        question["userdata"] = defaults.clone().into();
    }
    let conditions = provider.conditions(&question).await?;
    Ok(conditions
        .into_iter()
        .next()
        .unwrap_or(Condition::Fetchable))
}

fn is_example(file: &Value) -> bool {
    let url = ddokit_fetch::parse_url(file["url"].as_str().unwrap_or_default());
    let host = url
        .as_ref()
        .ok()
        .and_then(|url| url.domain())
        .unwrap_or_default();
    let host = format!(".{host}");
    EXAMPLE_DOMAINS
        .iter()
        .any(|domain| host.ends_with(&format!(".{domain}")))
}

/// Whether the publisher says that the file is HTML, by its `contentType` or by its name.
pub(super) fn is_meant_as_page(file: &Value) -> bool {
    let location = file["url"]
        .as_str()
        .or(file["hash"].as_str())
        .unwrap_or_default();
    let path = location.split(['?', '#']).next().unwrap_or_default();
    file["contentType"] == "text/html" || path.ends_with(".html") || path.ends_with(".htm")
}
