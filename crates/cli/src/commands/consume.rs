//! `mint`, `order` and `download`.

use std::{
    collections::BTreeMap,
    path::PathBuf,
    sync::{Mutex, PoisonError},
};

use alloy_primitives::{Address, B256, U256};
use clap::Args;
use ddokit_chain::{Chain, DATATOKEN_DECIMALS, DatatokenContract, parse_tokens};
use ddokit_client::{Consumer, Did, Fee, Progress, Request};
use ddokit_ddo::parse_address;
use indicatif::{ProgressBar, ProgressStyle};
use serde_json::{Map, Value, json};

use crate::{
    context::{Context, Sending},
    failure::bad_input,
    input,
};

#[derive(Args)]
pub(crate) struct Mint {
    /// The asset
    did: Did,
    /// Who gets the tokens
    #[arg(long, value_name = "ADDRESS", value_parser = parse_address)]
    to: Address,
    /// How many whole tokens; a fraction is allowed
    #[arg(long, value_name = "N", value_parser = tokens)]
    amount: U256,
    /// The service's id [default: the first that gives access]
    #[arg(long, value_name = "ID")]
    service: Option<String>,
    #[command(flatten)]
    sending: Sending,
}

#[derive(Args)]
pub(crate) struct Order {
    /// The asset
    did: Did,
    /// The service's id [default: the first that gives access]
    #[arg(long, value_name = "ID")]
    service: Option<String>,
    #[command(flatten)]
    parameters: Parameters,
    /// The most to pay in a token, price and fees together; may be repeated. TOKEN is an address,
    /// and AMOUNT is in whole tokens, such as 2.5. Nothing is paid in any other token
    #[arg(long, value_name = "TOKEN=AMOUNT", value_parser = limit)]
    max_spend: Vec<(Address, String)>,
    /// Pay whatever fees, in other tokens, the provider or a market asks, but no price;
    /// --max-spend is safer
    #[arg(long)]
    pay_fees: bool,
    #[command(flatten)]
    sending: Sending,
}

#[derive(Args)]
pub(crate) struct Download {
    /// The file to write; a directory if there are several files, or if it is one already. There
    /// an uploaded file gets its own name
    #[arg(long, short, value_name = "PATH")]
    output: PathBuf,
    /// Only the file at this position, from 0
    #[arg(long, value_name = "N")]
    index: Option<usize>,
    /// Use this order, instead of looking for one or making one
    #[arg(long = "order", value_name = "TX")]
    tx: Option<B256>,
    #[command(flatten)]
    order: Order,
}

#[derive(Args)]
pub(super) struct Parameters {
    /// A consumer parameter; may be repeated
    #[arg(
        long,
        value_name = "NAME=VALUE",
        value_parser = |text: &str| text.split_once('=').map(|(name, value)| (name.to_owned(), value.to_owned())).ok_or("expected NAME=VALUE")
    )]
    param: Vec<(String, String)>,
    /// A JSON object of consumer parameters, which --param overrides
    #[arg(long, value_name = "FILE")]
    params: Option<PathBuf>,
}

fn tokens(text: &str) -> Result<U256, &'static str> {
    parse_tokens(text, DATATOKEN_DECIMALS).ok_or("expected a number of tokens, such as 10 or 0.5")
}

/// The amount stays text until the token has said how many decimals it has.
fn limit(text: &str) -> Result<(Address, String), String> {
    let (token, amount) = text.split_once('=').ok_or("expected TOKEN=AMOUNT")?;
    let token = parse_address(token).map_err(|error| format!("the token: {error}"))?;
    let decimals = amount
        .trim()
        .split_once('.')
        .map_or(0, |(_, fraction)| fraction.len());
    u8::try_from(decimals)
        .ok()
        .and_then(|decimals| parse_tokens(amount, decimals))
        .ok_or("the amount must be a number of whole tokens, such as 10 or 2.5")?;
    Ok((token, amount.to_owned()))
}

impl Parameters {
    pub(super) fn values(&self) -> eyre::Result<Map<String, Value>> {
        let mut values = self
            .params
            .as_deref()
            .map(input::object)
            .transpose()?
            .unwrap_or_default();
        values.extend(
            self.param
                .iter()
                .map(|(name, value)| (name.clone(), value.as_str().into())),
        );
        Ok(values)
    }
}

impl Mint {
    pub(crate) async fn run(self, context: &Context) -> eyre::Result<()> {
        let consumer = Consumer::new(
            context.factory(Some(&self.did)).await?,
            context.sender(&self.sending).await?,
        );
        let (datatoken, transactions) = consumer
            .mint(&self.did, self.service.as_deref(), self.to, self.amount)
            .await?;
        let json = json!({
            "did": self.did,
            "datatoken": datatoken.to_string(),
            "to": self.to.to_string(),
            "transactions": transactions,
        });
        context.output.result(
            &json,
            format_args!(
                "minted tokens of {datatoken} for {} in {}",
                self.to,
                transactions[transactions.len() - 1]
            ),
        )
    }
}

impl Order {
    pub(crate) async fn run(self, context: &Context) -> eyre::Result<()> {
        let (consumer, request) = self.prepare(context).await?;
        let (json, text) = describe(&self.did, &consumer.order(&self.did, &request).await?);
        context.output.result(&json, text)
    }

    async fn prepare(&self, context: &Context) -> eyre::Result<(Consumer, Request)> {
        let mut request = Request::default();
        request.service = self.service.clone();
        request.parameters = self.parameters.values()?;
        let factory = context.factory(Some(&self.did)).await?;
        let limits = self.limits(factory.chain()).await?;
        let mut consumer = Consumer::new(factory, context.sender(&self.sending).await?);
        for (token, amount) in limits {
            consumer = consumer.max_spend(token, amount);
        }
        Ok((consumer.pay_fees(self.pay_fees), request))
    }

    /// `--max-spend`, in each token's smallest unit.
    async fn limits(&self, chain: &Chain) -> eyre::Result<BTreeMap<Address, U256>> {
        let mut limits = BTreeMap::new();
        for (token, amount) in &self.max_spend {
            let refuse = |problem: &str| bad_input(format!("--max-spend: {token} {problem}"));
            let decimals = DatatokenContract(*token).decimals(chain).await?;
            let decimals = decimals
                .ok_or_else(|| refuse("is no token on this chain, or does not say its decimals"))?;
            let units = parse_tokens(amount, decimals).ok_or_else(|| {
                refuse(&format!(
                    "has {decimals} decimals, and the amount does not fit them"
                ))
            })?;
            if limits.insert(*token, units).is_some() {
                return Err(refuse("is named twice"));
            }
        }
        Ok(limits)
    }
}

impl Download {
    pub(crate) async fn run(self, context: &Context) -> eyre::Result<()> {
        let (consumer, mut request) = self.order.prepare(context).await?;
        request.file = self.index;
        request.order = self.tx;
        // indicatif draws only on a terminal.
        let bar = ProgressBar::no_length().with_style(ProgressStyle::with_template(
            "{bar:40} {bytes}/{total_bytes} at {bytes_per_sec}, {eta} left",
        )?);
        let files = Mutex::new(BTreeMap::new());
        let show = |progress: Progress| {
            let mut files = files.lock().unwrap_or_else(PoisonError::into_inner);
            files.insert(progress.index, progress);
            let totals = files.values().map(|file| file.total.unwrap_or(file.done));
            bar.set_length(totals.fold(0, u64::saturating_add));
            bar.set_position(files.values().map(|file| file.done).sum());
        };
        let outcome = consumer
            .download(&self.order.did, &request, &self.output, &show)
            .await;
        bar.finish_and_clear();

        let (order, paths) = outcome?;
        let (mut json, text) = describe(&self.order.did, &order);
        let paths = paths
            .iter()
            .map(|path| path.display().to_string())
            .collect::<Vec<_>>();
        json["files"] = json!(paths);
        context
            .output
            .result(&json, format_args!("{text}\nwrote {}", paths.join(", ")))
    }
}

fn describe(did: &Did, order: &ddokit_client::Order) -> (Value, String) {
    let amount =
        |fee: &Fee| json!({"token": fee.token.to_string(), "amount": fee.amount.to_string()});
    let json = json!({
        "did": did,
        "serviceId": order.service,
        "datatoken": order.datatoken.to_string(),
        "order": order.tx,
        "reused": order.reused,
        "price": order.price.as_ref().map(amount),
        "fees": order.fees.iter().map(amount).collect::<Value>(),
    });
    let mut text = if order.reused {
        format!("{}  is an order that is still valid", order.tx)
    } else {
        format!("{}  ordered, for one datatoken", order.tx)
    };
    if let Some(price) = order.price {
        text += &format!(
            " bought for {} units of token {}",
            price.amount, price.token
        );
    }
    for fee in &order.fees {
        text += &format!(" and {} units of token {}", fee.amount, fee.token);
    }
    (json, text)
}
