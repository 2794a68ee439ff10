//! A provider's routes from an order to the data.

use std::time::{Duration, Instant};

use alloy_primitives::{Address, B256};
use ddokit_chain::{AnySigner, Quote};
use ddokit_fetch::{Reply, Request, Response};
use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::{Provider, complaint, is_about_nonce, is_rate_limit, mentions, signing::Action};
use crate::Error;

// The provider has to read every file to the end first.
const CHECKSUM_TIMEOUT: Duration = Duration::from_secs(90);
const STALL_TIMEOUT: Duration = Duration::from_secs(65);
const MAX_ERROR_BYTES: usize = 64 << 10;

/// A service's files, as a provider is asked for them.
pub(crate) struct Wanted<'a> {
    pub(crate) did: &'a str,
    pub(crate) service: &'a str,
    pub(crate) parameters: &'a Map<String, Value>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Initialized {
    provider_fee: Quote,
}

impl Provider {
    /// What the provider knows of each file.
    pub(crate) async fn file_info(&self, did: &str, service: &str, checksum: bool) -> Result<Vec<Value>, Error> {
        let body = json!({"did": did, "serviceId": service, "checksum": checksum}).to_string();
        let request = Request::post(&self.route("fileinfo"), "application/json", body.into_bytes())
            .map_err(|error| self.error(error))?;
        let body = self.granted(self.send_patiently(request.timeout(CHECKSUM_TIMEOUT)).await?)?;
        serde_json::from_slice(&body).map_err(|_| self.error("its reply to fileinfo is not a list"))
    }

    /// The provider's price. It refuses here, before a token is spent, what it would refuse to serve.
    pub(crate) async fn initialize(
        &self,
        wanted: &Wanted<'_>,
        consumer: Address,
        file: Option<usize>,
    ) -> Result<Quote, Error> {
        let request = self.ask_for("initialize", wanted, file)?.query("consumerAddress", &consumer.to_string());
        let body = self.granted(self.send_patiently(request.timeout(STALL_TIMEOUT)).await?)?;
        let reply = serde_json::from_slice::<Initialized>(&body);
        Ok(reply.map_err(|_| self.error("its reply to initialize has no providerFee"))?.provider_fee)
    }

    /// Starts a download, from a byte on if the file still has that tag. The status is 200, 206 or 416.
    pub(crate) async fn download(
        &self,
        signer: &AnySigner,
        wanted: &Wanted<'_>,
        file: usize,
        order: B256,
        resume: Option<(u64, &str)>,
    ) -> Result<Response, Error> {
        let mut request = self
            .ask_for("download", wanted, Some(file))?
            .query("transferTxId", &order.to_string())
            .timeout(STALL_TIMEOUT);
        if let Some((offset, tag)) = resume {
            request = request
                .header("range", &format!("bytes={offset}-"))
                .and_then(|request| request.header("if-range", tag))
                .map_err(|error| self.error(error))?;
        }
        let start = Instant::now();
        loop {
            let (_turn, [address, nonce, signature]) = self.sign(Some(signer), Action::Download(wanted.did)).await?;
            let signed = request
                .clone()
                .query("consumerAddress", &address)
                .query("nonce", &nonce)
                .query("signature", &signature);
            let response = self.fetcher.open(signed).await.map_err(|error| self.error(error))?;
            if matches!(response.status(), 200 | 206 | 416) {
                return Ok(response);
            }
            let reply = response.read(MAX_ERROR_BYTES).await.map_err(|error| self.error(error))?;
            if !self.wait_out_rate_limit(&reply, start).await {
                self.granted(reply)?;
                return Err(self.error("its reply to download is not a file"));
            }
        }
    }

    /// Repeats nothing but what a rate limit refused: a 502 here is the file's host's.
    async fn send_patiently(&self, request: Request) -> Result<Reply, Error> {
        let start = Instant::now();
        loop {
            let reply = self.send(request.clone()).await?;
            if !self.wait_out_rate_limit(&reply, start).await {
                return Ok(reply);
            }
        }
    }

    fn ask_for(&self, route: &str, wanted: &Wanted<'_>, file: Option<usize>) -> Result<Request, Error> {
        let mut request = Request::get(&self.route(route))
            .map_err(|error| self.error(error))?
            .query("documentId", wanted.did)
            .query("serviceId", wanted.service);
        if !wanted.parameters.is_empty() {
            request = request.query("userdata", &ddokit_did::json::to_string(&json!(wanted.parameters)));
        }
        if let Some(index) = file {
            request = request.query("fileIndex", &index.to_string());
        }
        Ok(request)
    }

    /// Tells a refusal, which asking again cannot mend, from a failure.
    fn granted(&self, reply: Reply) -> Result<Vec<u8>, Error> {
        match reply.status {
            // The provider's node may be a moment behind the one that showed us the order.
            400 | 403
                if !is_about_nonce(&reply)
                    && !is_rate_limit(&reply)
                    && !mentions(&reply, &["unknown or not mined"]) =>
            {
                Err(Error::Refused(format!("{} says: {}", self.origin, complaint(&reply))))
            }
            _ => self.accepted(reply),
        }
    }
}
