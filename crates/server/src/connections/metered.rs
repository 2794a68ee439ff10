//! A body whose pieces count against a client while they are in memory.

use std::{
    pin::Pin,
    sync::Arc,
    task::{Context, Poll},
};

use axum::body::{Body, Bytes};
use hyper::body::{Body as HttpBody, Frame, SizeHint};

use super::clients::{Client, Exchange};

pub(super) struct Metered {
    body: Body,
    payer: Option<Arc<Client>>,
    _exchange: Option<Exchange>,
}

impl Metered {
    /// The exchange, if any, ends with the body.
    pub(super) fn new(body: Body, payer: Option<Arc<Client>>, exchange: Option<Exchange>) -> Self {
        Self {
            body,
            payer,
            _exchange: exchange,
        }
    }
}

impl HttpBody for Metered {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        let polled = Pin::new(&mut self.body).poll_frame(context);
        match &self.payer {
            Some(client) => polled.map_ok(|frame| frame.map_data(|bytes| client.hold(bytes))),
            None => polled,
        }
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
