//! `delegate`, `delegates`, `confirm` and `dismiss`.

use clap::{Args, ValueEnum};
use ddokit_client::{
    Failure,
    oyd::{Delegate, Generation, KeyFiles, KeyType, Role},
};
use serde_json::json;

use super::{
    target::Target,
    update::Next,
    version::{Keys, time},
};
use crate::{context::Context, failure::bad_input, output::titled_table};

#[derive(Clone, Copy, ValueEnum)]
enum Power {
    /// It may sign updates
    Doc,
    /// It may revoke the DID
    Rev,
}

#[derive(Args)]
pub(super) struct Appoint {
    #[command(flatten)]
    target: Target,
    /// What the delegate may do [default: rev with --rev-key or --rev-pwd, and otherwise doc]
    #[arg(long, value_enum)]
    role: Option<Power>,
    #[command(flatten)]
    keys: Keys,
    /// The entry's time, in Unix seconds [default: now]
    #[arg(long, short = 'z', alias = "ts", value_name = "SECONDS")]
    timestamp: Option<u64>,
}

#[derive(Args)]
pub(super) struct Change {
    #[command(flatten)]
    target: Target,
    /// The hash of a delegate's entry, as `delegate` and `delegates` print it
    #[arg(required = true, value_name = "HASH")]
    hashes: Vec<String>,
    #[command(flatten)]
    next: Next,
}

impl Appoint {
    pub(super) async fn run(self, context: &Context) -> eyre::Result<()> {
        let role = self.role()?;
        let key = self.keys.key(role, KeyType::default())?;
        let log = self.target.read(context).await?;
        let chain = self.target.active(&log)?;
        let entry = chain.appoint(role, &key, time(self.timestamp));
        let entry = entry.map_err(Failure::from)?;
        let hash = entry.hash(Generation::Current);
        let file = (!self.keys.has(role))
            .then(|| KeyFiles::write_delegate(&self.keys.keys, &hash, &key))
            .transpose()?;
        self.target.client(context).appoint(&chain, entry).await?;

        if let Some(file) = &file {
            tracing::info!("its key is in {}", file.display());
        }
        let flag = match chain.latest().generation {
            Generation::V03 => " --generation current",
            _ => "",
        };
        tracing::info!("it has no power until the DID's owner runs `ddokit oyd confirm{flag}`");
        let json =
            json!({"log": hash, "operation": "appointed", "role": role.name(), "keyFile": file});
        context
            .output
            .result(&json, format_args!("appointed {hash}"))
    }

    fn role(&self) -> eyre::Result<Role> {
        let (role, other) = match self.role {
            Some(Power::Doc) => (Role::Document, Role::Revocation),
            None if !self.keys.has(Role::Revocation) => (Role::Document, Role::Revocation),
            _ => (Role::Revocation, Role::Document),
        };
        if self.keys.has(other) {
            return Err(bad_input(
                "a delegate has one role: give its key with --doc-key or --doc-pwd for doc, and \
                 with --rev-key or --rev-pwd for rev",
            ));
        }
        Ok(role)
    }
}

impl Change {
    /// Publishes a version with the same payload, in which these delegates are confirmed or not.
    pub(super) async fn run(self, context: &Context, confirms: bool) -> eyre::Result<()> {
        let log = self.target.read(context).await?;
        let chain = self.target.active(&log)?;
        let delegates = chain.delegates();
        let mut named = Vec::new();
        for hash in &self.hashes {
            let found = delegates.iter().find(|it| it.hash == hash.trim());
            named.push(found.ok_or_else(|| {
                bad_input(format!(
                    "the log has no delegate {:.64}; `ddokit oyd delegates` lists them",
                    hash.escape_debug().to_string()
                ))
            })?);
        }
        // A key may have several entries, and would keep its power through any of them.
        let is_named = |delegate: &Delegate| match confirms {
            true => named.contains(&delegate),
            false => named
                .iter()
                .any(|it| (it.role, &it.key) == (delegate.role, &delegate.key)),
        };
        let is_chosen = |it: &Delegate| {
            if is_named(it) {
                confirms
            } else {
                it.is_confirmed
            }
        };
        if delegates.iter().all(|it| is_chosen(it) == it.is_confirmed) {
            return super::report::done(context, "unchanged", &chain.latest().id);
        }
        let payload = chain.latest().payload();
        self.next
            .publish(context, &self.target, &chain, payload, is_chosen)
            .await
    }
}

pub(super) async fn list(context: &Context, target: &Target) -> eyre::Result<()> {
    let log = target.read(context).await?;
    let delegates = target.active(&log)?.delegates();
    let json = delegates.iter().map(|it| {
        json!({"log": it.hash, "role": it.role.name(), "key": it.key, "confirmed": it.is_confirmed})
    });
    let row = |it: &Delegate| {
        let confirmed = if it.is_confirmed { "yes" } else { "no" };
        [&it.hash, it.role.name(), confirmed, &it.key]
            .map(str::to_owned)
            .into()
    };
    let table = titled_table(
        ["HASH", "ROLE", "CONFIRMED", "KEY"],
        delegates.iter().map(row),
    );
    context.output.result(&json.collect(), table)
}
