//! A provider's `fileinfo` route, which tells about files without saying where they are.

use std::time::Duration;

use ddokit_did::json;
use ddokit_fetch::{Request, printable};
use serde_json::{Value, json};

use super::Provider;
use crate::Error;

// For a checksum, the provider has to read every file to the end first.
const TIMEOUT: Duration = Duration::from_secs(90);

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
    pub(crate) async fn checksums(&self, did: &str, service: &str) -> Result<Vec<Value>, Error> {
        self.file_info(&json!({"did": did, "serviceId": service, "checksum": true}))
            .await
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
            } else if media_type.starts_with("text/html") {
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
