//! A provider's routes from an order to the data.

use std::{pin::pin, time::Duration};

use alloy_primitives::{Address, B256};
use ddokit_chain::{AnySigner, Quote};
use ddokit_fetch::{Reply, Request, Response};
use serde::Deserialize;
use serde_json::{Map, Value, json};
use tokio::time::Instant;

use super::{Provider, error_message, is_about_nonce, is_rate_limit, mentions, signing::Action};
use crate::Error;

const STALL_TIMEOUT: Duration = Duration::from_secs(65);
const NONCE_TIMEOUT: Duration = Duration::from_secs(1);
const MAX_ERROR_BYTES: usize = 64 << 10;

/// A service's files, as a provider is asked for them.
pub(crate) struct FileRequest<'a> {
    pub(crate) did: &'a str,
    pub(crate) service: &'a str,
    pub(crate) parameters: &'a Map<String, Value>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Initialized {
    provider_fee: Quote,
    /// Why ddokit's provider cannot tell whether the file is alive.
    untried: Option<String>,
}

impl Provider {
    /// The provider's price. If it would refuse the download, it refuses here, before a token is
    /// spent.
    pub(crate) async fn initialize(
        &self,
        file_request: &FileRequest<'_>,
        consumer: Address,
        file: Option<usize>,
    ) -> Result<Quote, Error> {
        let request = self
            .file_route_request("initialize", file_request, file)?
            .query("consumerAddress", &consumer.to_string());
        let body = self.body_or_refusal(
            self.send_waiting_out_rate_limits(request.timeout(STALL_TIMEOUT))
                .await?,
        )?;
        let reply = serde_json::from_slice::<Initialized>(&body)
            .map_err(|_| self.error("its reply to initialize has no providerFee"))?;
        if let Some(reason) = reply.untried {
            tracing::warn!(
                "file {} cannot be tried with your parameters before it is paid, and with the \
                 default ones {}",
                file.unwrap_or(0),
                ddokit_fetch::printable(&reason)
            );
        }
        Ok(reply.provider_fee)
    }

    /// Starts a download. `resume` is the offset to continue from, and the ETag that the file must
    /// still have. The response's status is 200, 206 or 416.
    pub(crate) async fn download(
        &self,
        signer: &AnySigner,
        file_request: &FileRequest<'_>,
        file: usize,
        order: B256,
        resume: Option<(u64, &str)>,
    ) -> Result<Response, Error> {
        let mut request = self
            .file_route_request("download", file_request, Some(file))?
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
            let (nonce_guard, [address, nonce, signature]) = self
                .sign(Some(signer), Action::Download(file_request.did))
                .await?;
            let signed = request
                .clone()
                .query("consumerAddress", &address)
                .query("nonce", &nonce)
                .query("signature", &signature);
            // The provider takes the nonce long before a slow host answers it. The order's other
            // files must not wait for that host, because the order may expire meanwhile.
            let mut opening = pin!(self.fetcher.open(signed));
            let early = tokio::time::timeout(NONCE_TIMEOUT, &mut opening).await;
            drop(nonce_guard);
            let response = match early {
                Ok(response) => response,
                Err(_) => opening.await,
            };
            let response = response.map_err(|error| self.error(error))?;
            if matches!(response.status(), 200 | 206 | 416) {
                return Ok(response);
            }
            let reply = response
                .read(MAX_ERROR_BYTES)
                .await
                .map_err(|error| self.error(error))?;
            if !self.wait_out_rate_limit(&reply, start).await {
                self.body_or_refusal(reply)?;
                return Err(self.error("its reply to download is not a file"));
            }
        }
    }

    /// Retries only after a rate limit. On these routes a 502 comes from the file's host, not a
    /// gateway.
    pub(super) async fn send_waiting_out_rate_limits(
        &self,
        request: Request,
    ) -> Result<Reply, Error> {
        let start = Instant::now();
        loop {
            let reply = self.send(request.clone()).await?;
            if !self.wait_out_rate_limit(&reply, start).await {
                return Ok(reply);
            }
        }
    }

    fn file_route_request(
        &self,
        route: &str,
        file_request: &FileRequest<'_>,
        file: Option<usize>,
    ) -> Result<Request, Error> {
        let mut request = Request::get(&self.route(route))
            .map_err(|error| self.error(error))?
            .query("documentId", file_request.did)
            .query("serviceId", file_request.service);
        if !file_request.parameters.is_empty() {
            request = request.query(
                "userdata",
                &ddokit_did::json::to_string(&json!(file_request.parameters)),
            );
        }
        if let Some(index) = file {
            request = request.query("fileIndex", &index.to_string());
        }
        Ok(request)
    }

    /// The body of a successful reply. A refusal, which no retry can cure, is an
    /// [`Error::Refused`], and any other failure an [`Error::Provider`].
    pub(super) fn body_or_refusal(&self, reply: Reply) -> Result<Vec<u8>, Error> {
        match reply.status {
            // The provider's node may be a moment behind the one that showed us the order.
            400 | 403
                if !is_about_nonce(&reply)
                    && !is_rate_limit(&reply)
                    && !mentions(&reply, &["unknown or not mined", "enough confirmations"]) =>
            {
                Err(Error::Refused(format!(
                    "{} says: {}",
                    self.origin,
                    error_message(&reply)
                )))
            }
            409 => Err(Error::WrongFile(format!(
                "{} says: {}",
                self.origin,
                error_message(&reply)
            ))),
            _ => self.success_body(reply),
        }
    }
}
