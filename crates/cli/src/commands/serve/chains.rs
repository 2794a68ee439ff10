//! Connecting to a server's chains, whose nodes may be down when it starts.

use std::time::Duration;

use ddokit_chain::Error;
use futures_util::future::join_all;
use tokio::time::{sleep, timeout};

use crate::{context::Context, contracts::Contracts};

const FIRST_TIMEOUT: Duration = Duration::from_secs(5);
const RETRY_PAUSE: Duration = Duration::from_secs(1);

pub(super) struct Chains {
    pub(super) connected: Vec<Contracts>,
    /// Each of the others as [`Context::served_chains`] names it, with the reason.
    missing: Vec<(Option<usize>, String)>,
}

impl Chains {
    /// Fails for a wrong setting, which should stop the server now. A node that is down does not.
    pub(super) async fn connect(context: &Context) -> eyre::Result<Self> {
        let mut chains = Self {
            connected: Vec::new(),
            missing: Vec::new(),
        };
        let entries = context.served_chains();
        let attempts = entries
            .iter()
            .map(|entry| timeout(FIRST_TIMEOUT, context.served_contracts(*entry)));
        for (entry, outcome) in entries.iter().zip(join_all(attempts).await) {
            match outcome
                .unwrap_or_else(|_| Err(Error::Transport(ddokit_fetch::Error::Timeout).into()))
            {
                Ok(contracts) => chains.connected.push(contracts),
                Err(error) if is_outage(&error) => {
                    tracing::warn!("{error:#}. Serving what is stored, and trying again");
                    chains.missing.push((*entry, format!("{error:#}")));
                }
                Err(error) => return Err(error),
            }
        }
        Ok(chains)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.connected.is_empty() && self.missing.is_empty()
    }

    /// Why each chain that is not connected is not.
    pub(super) fn reasons(&self) -> Vec<String> {
        self.missing
            .iter()
            .map(|(_, reason)| reason.clone())
            .collect()
    }

    /// Completes when one more chain is connected, or has a fault of another kind than an outage.
    pub(super) async fn changed(&mut self, context: &Context) {
        while !self.missing.is_empty() {
            sleep(RETRY_PAUSE).await;
            for (index, (entry, reason)) in self.missing.iter_mut().enumerate() {
                match context.served_contracts(*entry).await {
                    Ok(contracts) => {
                        tracing::info!("a chain's node answers now");
                        self.connected.push(contracts);
                        self.missing.remove(index);
                        return;
                    }
                    Err(error) if is_outage(&error) || *reason == format!("{error:#}") => {}
                    Err(error) => {
                        *reason = format!("{error:#}");
                        return tracing::error!("{reason}");
                    }
                }
            }
        }
        std::future::pending().await
    }
}

fn is_outage(error: &eyre::Report) -> bool {
    matches!(
        error.downcast_ref(),
        Some(Error::Transport(_) | Error::Rpc { .. } | Error::RateLimited(_))
    )
}
