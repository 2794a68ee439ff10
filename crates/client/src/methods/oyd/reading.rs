//! Reading a DID's log from the local store and from its repository.

use std::time::Duration;

use ddokit_did::{ErrorKind, Failure};
use ddokit_oyd::{Chain, Id, Log};

use super::{Oyd, http};
use crate::methods::{memory::Share, remote::run_blocking};

const READ_TIMEOUT: Duration = Duration::from_secs(300);

/// A log as it was read.
pub(super) struct Reading {
    pub(super) log: Log,
    /// Present if only the local copy could be read.
    pub(super) warning: Option<String>,
    /// Why, unless it is that this client may not ask the repository.
    pub(super) outage: Option<Failure>,
    /// Keep it for as long as the log.
    share: Option<Share>,
}

impl Oyd {
    /// Merges the local log with the repository's, so that neither can hide what the other has
    /// seen.
    pub(super) async fn read_merged(&self, id: &Id) -> Result<Reading, Failure> {
        let local = match &self.local {
            Some(local) => local.read(id.identifier()).await?,
            None => None,
        };
        let unknown = |place: &str, advice: &str| {
            Failure::new(
                ErrorKind::NotFound,
                format!("{id} is not {place}; {advice}"),
            )
        };
        let Some(url) = self.repository(id) else {
            let advice = "it names no repository, so give its location. OwnYourData's own is \
                          oydid.ownyourdata.eu";
            let log = local.ok_or_else(|| unknown("in the local store", advice))?;
            return Ok(Reading::of(log, None));
        };
        let mut may_ask = false;
        let fetched = async {
            let remote = self.remote(&url)?;
            let log = tokio::time::timeout(READ_TIMEOUT, http::fetch(&remote, id)).await;
            may_ask = !remote.is_private();
            let log =
                log.map_err(|_| remote.unusable("reading the DID took more than 5 minutes"))??;
            let place = format!("at {}", remote.origin);
            let log = log.ok_or_else(|| unknown(&place, "check the DID and the location"))?;
            Ok::<_, Failure>(Reading::of(log, Some(remote.share)))
        };
        match (local, fetched.await) {
            (None, fetched) => fetched,
            (Some(log), Ok(fetched)) => {
                let is_public = self.is_local_public;
                run_blocking(move || Ok(fetched.merged_with(log, is_public))).await
            }
            (Some(log), Err(failure)) => Ok(Reading {
                warning: Some(format!(
                    "This is the local copy, which may be behind: {failure}"
                )),
                outage: may_ask.then_some(failure),
                ..Reading::of(log, None)
            }),
        }
    }
}

impl Reading {
    fn of(log: Log, share: Option<Share>) -> Self {
        Self {
            log,
            warning: None,
            outage: None,
            share,
        }
    }

    /// Adds the local copy, unless its CREATE differs. If anyone may have posted it, it must not
    /// fork the log or undo a revocation either: once a REVOKE is published, a stolen document key
    /// is enough to sign an UPDATE after it.
    fn merged_with(self, mut log: Log, is_public: bool) -> Self {
        log.merge(self.log.clone());
        let error = log.verify().err();
        let contradicts = |own: Chain<'_>| error.is_some() || own.is_deactivated();
        if matches!(error, Some(ddokit_oyd::Error::Start(_)))
            || is_public && self.log.verify().is_ok_and(contradicts)
        {
            return self;
        }
        Self { log, ..self }
    }

    pub(super) fn with_warning_logged(self) -> Self {
        if let Some(warning) = &self.warning {
            tracing::warn!("{warning}");
        }
        self
    }

    /// Works on the log on a blocking thread, which goes on even if the caller gives up.
    pub(super) async fn run<T: Send + 'static>(
        self,
        work: impl FnOnce(&Log) -> Result<T, Failure> + Send + 'static,
    ) -> Result<T, Failure> {
        let Self { log, share, .. } = self;
        run_blocking(move || {
            let _share = share;
            work(&log)
        })
        .await
    }
}
