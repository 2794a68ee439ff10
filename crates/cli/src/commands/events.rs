//! `events`.

use std::time::Duration;

use alloy_primitives::Address;
use clap::{Args, ValueEnum};
use ddokit_chain::Error;
use ddokit_client::{
    Did, StreamExt,
    events::{self, Event, EventData, EventKind, Notification},
};
use ddokit_ddo::parse_address;
use ddokit_fetch::printable;
use serde_json::{Value, json};

use super::serve::seconds;
use crate::{context::Context, failure::bad_input};

#[derive(Args)]
pub(crate) struct Events {
    /// Only the events of this did:op; may be repeated
    #[arg(long)]
    did: Vec<Did>,
    /// Only the events of what this account owned at the time; may be repeated
    #[arg(long, value_name = "ADDRESS", value_parser = parse_address)]
    owner: Vec<Address>,
    /// Only the events of this kind; may be repeated
    #[arg(long, value_enum, ignore_case = true, value_delimiter = ',')]
    kind: Vec<Kind>,
    /// The first block, or `latest` [default: the block of the contracts]
    #[arg(long, value_name = "BLOCK", value_parser = block)]
    from_block: Option<Block>,
    /// The last block, or `latest` [default: the newest, or none with --follow]
    #[arg(long, value_name = "BLOCK", value_parser = block)]
    to_block: Option<Block>,
    /// Go on with new blocks until Ctrl-C, and print a line for each reorg
    #[arg(long, short)]
    follow: bool,
    /// How often to ask for new blocks [default: 2, or 0.2 for a node on this machine]
    #[arg(long, value_name = "SECONDS", value_parser = seconds, requires = "follow")]
    poll_interval: Option<Duration>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Kind {
    /// DIDAttributeRegistered: an OEP-7 DID was registered or updated
    #[value(alias = "DIDAttributeRegistered")]
    Registered,
    /// MetadataCreated: an asset got its first document
    #[value(alias = "MetadataCreated")]
    Created,
    /// MetadataUpdated: an asset got a later document
    #[value(alias = "MetadataUpdated")]
    Updated,
    /// MetadataState: an asset got a new state
    #[value(alias = "MetadataState")]
    State,
}

#[derive(Clone, Copy)]
enum Block {
    Number(u64),
    Latest,
}

fn block(text: &str) -> Result<Block, &'static str> {
    match text.trim() {
        latest if latest.eq_ignore_ascii_case("latest") => Ok(Block::Latest),
        number => number
            .parse()
            .map(Block::Number)
            .map_err(|_| "expected a block's number, or latest"),
    }
}

impl From<Kind> for EventKind {
    fn from(kind: Kind) -> Self {
        match kind {
            Kind::Registered => Self::DidAttributeRegistered,
            Kind::Created => Self::MetadataCreated,
            Kind::Updated => Self::MetadataUpdated,
            Kind::State => Self::MetadataState,
        }
    }
}

impl Events {
    pub(crate) async fn run(self, context: &Context) -> eyre::Result<()> {
        let follows = self.follow;
        let mut stream = self.query(context).await?.stream().await?;
        let mut last_failure = None;
        while let Some(item) = stream.next().await {
            match item {
                Ok(notification) => {
                    last_failure = None;
                    print(context, &notification)?;
                }
                // Waiting cures neither of these two.
                Err(error)
                    if !follows || matches!(error, Error::Pruned(_) | Error::OtherChain { .. }) =>
                {
                    return Err(error.into());
                }
                Err(error) if last_failure.as_ref() == Some(&error) => {}
                Err(error) => {
                    tracing::warn!("{error}; trying again");
                    last_failure = Some(error);
                }
            }
        }
        Ok(())
    }

    async fn query(self, context: &Context) -> eyre::Result<events::Events> {
        let mut query = context.contracts().await?.events()?;
        let head = context.chain().await?.head().await?.number;
        let number = |block| match block {
            Block::Number(number) => number,
            Block::Latest => head,
        };
        let first = self.from_block.map_or(0, number);
        let last = self.to_block.map_or(u64::MAX, number);
        if first > last {
            return Err(bad_input(format!(
                "--from-block {first} is after --to-block {last}"
            )));
        }
        if first > head && !self.follow {
            return Err(bad_input(format!(
                "the chain ends at block {head}; add --follow to wait for block {first}"
            )));
        }
        query = query.blocks(first..=last);
        query = self.did.iter().fold(query, events::Events::did);
        query = self.owner.into_iter().fold(query, events::Events::owner);
        query = self
            .kind
            .into_iter()
            .map(EventKind::from)
            .fold(query, events::Events::kind);
        if let Some(interval) = self.poll_interval {
            query = query.poll_every(interval);
        }
        Ok(if self.follow { query.follow() } else { query })
    }
}

fn print(context: &Context, notification: &Notification) -> eyre::Result<()> {
    match notification {
        Notification::Event(event) => {
            let Event {
                block,
                kind,
                did,
                owner,
                tx,
                ..
            } = &**event;
            let (details, summary) = details(&event.data);
            let mut json = json!({
                "kind": kind.to_string(),
                "did": did,
                "owner": owner.to_string(),
                "by": event.by.to_string(),
                "contract": event.contract.to_string(),
                "block": block,
                "blockHash": event.block_hash,
                "time": event.time,
                "tx": tx,
                "logIndex": event.log_index,
            });
            for (name, value) in details {
                json[name] = value;
            }
            context.output.result(
                &json,
                format_args!("{block}  {kind:22}  {did}  {owner}  {tx}  {summary}"),
            )
        }
        Notification::Reorg { from_block } => context.output.result(
            &json!({"kind": "Reorg", "fromBlock": from_block}),
            format_args!("{from_block}  Reorg: the events from this block on no longer count"),
        ),
        _ => Ok(()),
    }
}

/// The further members of the JSON line, and the end of the text line.
fn details(data: &EventData) -> (Vec<(&'static str, Value)>, String) {
    let secrecy = |is_encrypted| if is_encrypted { "encrypted" } else { "plain" };
    match data {
        EventData::Registration(entry) => (
            vec![
                ("checksum", json!(entry.checksum)),
                ("value", json!(entry.value)),
            ],
            printable(&entry.value),
        ),
        EventData::Write(write) => {
            let members = vec![
                ("state", json!(write.state)),
                ("encrypted", json!(write.flags.encrypted)),
                ("compressed", json!(write.flags.compressed)),
                ("hash", json!(write.hash)),
                ("decryptorUrl", json!(write.decryptor_url)),
            ];
            (
                members,
                format!("{}, {}", secrecy(write.flags.encrypted), write.state),
            )
        }
        EventData::State(state) => (vec![("state", json!(state))], state.to_string()),
        EventData::V3Write(write) => {
            let members = vec![
                ("encrypted", json!(write.flags.encrypted)),
                ("compressed", json!(write.flags.compressed)),
            ];
            (members, secrecy(write.flags.encrypted).to_owned())
        }
        _ => Default::default(),
    }
}
