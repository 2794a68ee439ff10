//! A provider's `fileinfo` route, which tells about files without saying where they are.

use std::time::{Duration, Instant};

use ddokit_did::json;
use ddokit_fetch::{Request, printable};
use serde_json::{Value, json};

use super::Provider;
use crate::Error;

// For a checksum, the provider has to read every file to the end first.
const TIMEOUT: Duration = Duration::from_secs(90);
const FRESH_CHECKSUM_POLL: Duration = Duration::from_secs(2);
const FRESH_CHECKSUM_TIMEOUT: Duration = Duration::from_secs(180);

/// What a provider finds when it tries a file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Condition {
    Fetchable,
    /// The link gives a web page.
    WebPage,
    /// It cannot be fetched, for this reason.
    Dead(String),
}

impl Provider {
    /// How many files a service has. ddokit's provider asks no host for that.
    pub(crate) async fn file_count(&self, did: &str, service: &str) -> Result<usize, Error> {
        let question = json!({"did": did, "serviceId": service, "checksum": false, "probe": false});
        Ok(self.file_info(&question).await?.len())
    }

    /// What the provider knows of each file of an algorithm's service, with its checksum.
    ///
    /// ddokit's provider repeats its last checksum when it is asked often. The file may have changed
    /// since, so this waits for one that is newer than the call.
    pub(crate) async fn checksums(&self, did: &str, service: &str) -> Result<Vec<Value>, Error> {
        let question = json!({"did": did, "serviceId": service, "checksum": true});
        let start = Instant::now();
        let mut has_waited = false;
        while start.elapsed() < FRESH_CHECKSUM_TIMEOUT {
            let files = self.file_info(&question).await?;
            let age = files
                .iter()
                .filter_map(|file| file["checksumAge"].as_u64())
                .max();
            if age.is_none_or(|age| Duration::from_millis(age) <= start.elapsed()) {
                return Ok(files);
            }
            if !std::mem::replace(&mut has_waited, true) {
                tracing::info!("waiting up to a minute for the provider to read the files again");
            }
            tokio::time::sleep(FRESH_CHECKSUM_POLL).await;
        }
        Err(self.error("for 3 minutes it gave only checksums that it had taken earlier"))
    }

    /// Has the provider try a file object, or with `did` and `serviceId`, each file of a service.
    pub(crate) async fn conditions(&self, question: &Value) -> Result<Vec<Condition>, Error> {
        // Other providers quote the file's URL in their messages.
        let may_quote = self.is_ddokit().await?;
        let dead = |message: Option<String>| {
            let message = message.filter(|_| may_quote);
            Condition::Dead(message.unwrap_or_else(|| "check its location and headers".to_owned()))
        };
        let condition = |file: &Value| {
            let media_type = file["contentType"]
                .as_str()
                .unwrap_or_default()
                .to_ascii_lowercase();
            if file["valid"] != true {
                dead(file["error"].as_str().map(printable))
            } else if media_type.starts_with("text/html") || media_type.contains("xhtml") {
                Condition::WebPage
            } else {
                Condition::Fetchable
            }
        };
        Ok(match self.file_info(question).await {
            Ok(files) => files.iter().map(condition).collect(),
            Err(error) => vec![dead(Some(error.to_string()))],
        })
    }

    async fn file_info(&self, question: &Value) -> Result<Vec<Value>, Error> {
        let body = json::to_string(question).into_bytes();
        let request = Request::post(&self.route("fileinfo"), "application/json", body)
            .map_err(|error| self.error(error))?;
        let reply = self
            .send_waiting_out_rate_limits(request.timeout(TIMEOUT))
            .await?;
        match json::parse_verbatim(&self.body_or_refusal(reply)?) {
            Ok(Value::Array(files)) => Ok(files),
            _ => Err(self.error("its reply to fileinfo is not a list")),
        }
    }
}
