//! Staging a draft: reading each local file and each URL that is to be pinned, so that the draft
//! says which bytes it is about.

use std::{
    fs::File,
    io,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use alloy_primitives::B256;
use ddokit_ddo::{Content, ContentHasher, Ddo, Draft, PinSecret, ServiceDraft, Succession};
use ddokit_fetch::Request;
use serde_json::{Value, json};

use super::Publisher;
use crate::{Error, disk::blocking, provider::Provider};

const STALL_TIMEOUT: Duration = Duration::from_secs(30);

/// A valid draft that names no local path. Its salts and receipts are still zero.
pub(super) struct Staged {
    pub(super) draft: Draft,
    pub(super) files: Vec<LocalFile>,
}

/// A file that a provider must have before its draft is published.
pub(super) struct LocalFile {
    pub(super) provider: Arc<Provider>,
    pub(super) path: PathBuf,
    pub(super) content: Content,
}

impl Publisher {
    /// The draft must be valid.
    pub(super) async fn stage(&self, draft: &Draft) -> Result<Staged, Error> {
        let mut files = Vec::new();
        let mut edits = Vec::new();
        let adjusted = self.replace_template_endpoint(draft);
        for (position, service) in adjusted.services().enumerate() {
            for (index, object) in service.file_objects().into_iter().enumerate() {
                let place = format!("$.services[{position}].files[{index}]");
                let at_its_place = |error| match error {
                    Error::Input(problem) => Error::Input(format!("{place}: {problem}")),
                    other => other,
                };
                let staged = if object["type"] == "path" {
                    let staging = self.stage_local(service, &object).await;
                    let (file, staged) = staging.map_err(at_its_place)?;
                    files.push(file);
                    Some(staged)
                } else {
                    let pins = self.pins.unwrap_or(false);
                    let staging = self.stage_remote(service, object, pins).await;
                    staging.map_err(at_its_place)?
                };
                edits.push(staged);
            }
        }
        let draft = edited(draft, edits);
        Ok(Staged { draft, files })
    }

    /// The staged draft of an update with a pin for each URL of a service that had pins, so that a
    /// forgotten flag takes no check away. A file that cannot be pinned stays as it is.
    pub(super) async fn repinned(&self, succession: &Succession, previous: Option<&Ddo>) -> Draft {
        let before = previous.and_then(Ddo::services).unwrap_or_default();
        let mut edits = Vec::new();
        let services: Vec<_> = succession.draft.services().collect();
        for (service, old) in services.into_iter().zip(&succession.predecessors) {
            let pins = self.pins.is_none() && old.is_some_and(|old| !before[old].pins().is_empty());
            for object in service.file_objects() {
                edits.push(
                    self.stage_remote(service, object, pins)
                        .await
                        .ok()
                        .flatten(),
                );
            }
        }
        edited(&succession.draft, edits)
    }

    async fn stage_local(
        &self,
        service: ServiceDraft<'_>,
        object: &Value,
    ) -> Result<(LocalFile, Value), Error> {
        if !self.reads_local_files {
            let problem = "names a local file, and `Publisher::local_files` is not set";
            return Err(Error::Input(problem.to_owned()));
        }
        let provider = self.service_provider(service)?;
        if !provider.takes_uploads().await? {
            return Err(Error::Input(
                "the provider takes no uploads; give the file's URL, or use a `ddokit serve` that \
                 has --storage"
                    .to_owned(),
            ));
        }
        let path = PathBuf::from(object["path"].as_str().unwrap_or_default());
        let owned = path.clone();
        let content = blocking(move || content_of(&owned)).await;
        let content =
            content.map_err(|error| Error::Input(format!("{}: {error}", path.display())))?;
        let own_name = path.file_name().unwrap_or_default().to_string_lossy();
        let staged = json!({
            "type": "upload",
            "name": object["name"].as_str().unwrap_or(&own_name),
            "pin": PinSecret::new(content, B256::ZERO),
            "receipt": B256::ZERO,
        });
        let file = LocalFile {
            provider,
            path,
            content,
        };
        Ok((file, staged))
    }

    /// `None` if the file object stays as it is.
    async fn stage_remote(
        &self,
        service: ServiceDraft<'_>,
        mut object: Value,
        pins: bool,
    ) -> Result<Option<Value>, Error> {
        let is_pinned_already = object["pin"].is_object();
        if is_pinned_already || !object["pin"].as_bool().unwrap_or(pins) {
            return Ok(None);
        }
        let refuse = |problem: &str| Err(Error::Input(format!("cannot be pinned: {problem}")));
        if !self.service_provider(service)?.is_ddokit().await? {
            return refuse("only ddokit's provider gives buyers what they need to check a pin");
        }
        if service.has_parameters() {
            return refuse("its content depends on the service's consumerParameters");
        }
        match self.fetch_content(&object).await {
            Ok(content) => object["pin"] = json!(PinSecret::new(content, B256::ZERO)),
            Err(problem) => return refuse(&problem),
        }
        Ok(Some(object))
    }

    /// The publisher fetches it, and not the provider, whose word a pin is there to check.
    async fn fetch_content(&self, object: &Value) -> Result<Content, String> {
        let Ok(ddokit_ddo::File::Url { url, post, headers }) = ddokit_ddo::File::from_json(object)
        else {
            return Err("only a url or a local file can be; give it \"pin\": false".to_owned());
        };
        let unusable = |error| format!("its host cannot be used: {error}");
        let request = Request::for_a_file(&url, post, &headers).map_err(unusable)?;
        let request = request.like_a_browser().timeout(STALL_TIMEOUT);
        let opening = self.opener.providers.fetcher().open(request);
        let mut response = opening.await.map_err(unusable)?;
        if !matches!(response.status(), 200 | 201 | 203 | 206) {
            return Err(format!("its host answers HTTP {}", response.status()));
        }
        let encoding = response.header("content-encoding").unwrap_or_default();
        let encoding = encoding.to_ascii_lowercase();
        if ["gzip", "deflate", "br"]
            .iter()
            .any(|it| encoding.contains(it))
        {
            return Err("its host sends it compressed; upload the file instead".to_owned());
        }
        let media_type = response.header("content-type").unwrap_or_default();
        if media_type.starts_with("text/html") && !super::files::is_meant_as_page(object) {
            return Err("it is a web page; give the link that downloads the file".to_owned());
        }
        let mut hasher = ContentHasher::default();
        while let Some(chunk) = response.chunk().await.map_err(unusable)? {
            hasher.update(&chunk);
        }
        Ok(hasher.content())
    }
}

/// `edits` has an entry for each clear file, with the object that replaces it if one does.
fn edited(draft: &Draft, edits: Vec<Option<Value>>) -> Draft {
    let mut edits = edits.into_iter();
    draft.with_files(|_, _, file| {
        if let Some(staged) = edits.next().flatten() {
            *file = staged;
        }
    })
}

fn content_of(path: &Path) -> io::Result<Content> {
    // Asked before it is opened, since opening a pipe would wait for a writer.
    let found = path.metadata()?;
    let problem = match found.len() {
        _ if found.is_dir() => "it is a folder; name each of its files, or pack them into one",
        _ if !found.is_file() => "it is not a regular file",
        0 => "it is empty",
        _ => return Ok(ContentHasher::of(File::open(path)?)?.content()),
    };
    Err(io::Error::other(problem))
}
