//! `orders`.

use std::collections::{HashMap, hash_map::Entry};

use alloy_primitives::Address;
use clap::Args;
use ddokit_client::{Currency, Did, Fee, Payment, Resolver, Sale};
use serde_json::{Value, json};

use crate::{
    context::Context,
    failure::bad_input,
    output::{csv, text_cell, titled_table},
};

const COLUMNS: [&str; 12] = [
    "time",
    "consumer",
    "payer",
    "service_index",
    "source",
    "amount",
    "symbol",
    "token",
    "fees",
    "datatoken",
    "block",
    "order",
];

#[derive(Args)]
pub(crate) struct Orders {
    /// The asset
    did: Did,
    /// Print CSV, for a spreadsheet
    #[arg(long)]
    csv: bool,
}

type Currencies = HashMap<Address, Currency>;

impl Orders {
    pub(crate) async fn run(self, context: &Context) -> eyre::Result<()> {
        if self.csv && context.output.json {
            return Err(bad_input("give --csv or --json, and not both"));
        }
        let factory = context.factory(Some(&self.did)).await?;
        let sales = Resolver::new()
            .factory(factory.clone())
            .orders(&self.did)
            .await?;
        let mut currencies = Currencies::new();
        for amount in sales
            .iter()
            .flat_map(|sale| price(sale).into_iter().chain(sale.fees.clone()))
        {
            if let Entry::Vacant(entry) = currencies.entry(amount.token) {
                entry.insert(Currency::of(factory.chain(), amount.token).await?);
            }
        }
        let text = if self.csv {
            csv(&COLUMNS, sales.iter().map(|sale| record(sale, &currencies)))?
        } else if sales.is_empty() {
            "nobody has ordered it".to_owned()
        } else {
            let titles = ["TIME", "CONSUMER", "SERVICE INDEX", "PAID", "ORDER"];
            titled_table(titles, sales.iter().map(|sale| row(sale, &currencies)))
        };
        let json = sales.iter().map(|sale| to_json(sale, &currencies));
        context.output.result(&json.collect(), text)
    }
}

fn price(sale: &Sale) -> Option<Fee> {
    match sale.payment {
        Payment::Bought(price) => Some(price),
        _ => None,
    }
}

/// Where the order's datatoken came from.
fn source(sale: &Sale) -> &'static str {
    match sale.payment {
        Payment::Free => "dispenser",
        Payment::Bought(_) => "exchange",
        _ => "other",
    }
}

fn describe(amounts: &[Fee], currencies: &Currencies) -> String {
    let each = amounts
        .iter()
        .map(|fee| currencies[&fee.token].describe(fee.amount));
    each.collect::<Vec<_>>().join(" and ")
}

fn to_json(sale: &Sale, currencies: &Currencies) -> Value {
    let amount = |fee: &Fee| {
        let currency = &currencies[&fee.token];
        json!({
            "token": fee.token.to_string(),
            "symbol": currency.symbol,
            "amount": currency.whole(fee.amount),
            "units": fee.amount.to_string(),
        })
    };
    json!({
        "order": sale.tx,
        "block": sale.block,
        "time": sale.time,
        "consumer": sale.consumer.to_string(),
        "payer": sale.payer.to_string(),
        "datatoken": sale.datatoken.to_string(),
        "serviceIndex": sale.service_index,
        "source": source(sale),
        "price": price(sale).as_ref().map(amount),
        "fees": sale.fees.iter().map(amount).collect::<Value>(),
    })
}

fn row(sale: &Sale, currencies: &Currencies) -> Vec<String> {
    let mut paid = match sale.payment {
        Payment::Free => "free".to_owned(),
        Payment::Bought(price) => describe(&[price], currencies),
        _ => "a datatoken".to_owned(),
    };
    if !sale.fees.is_empty() {
        paid += &format!(", and fees of {}", describe(&sale.fees, currencies));
    }
    vec![
        sale.time.to_string(),
        sale.consumer.to_string(),
        sale.service_index.to_string(),
        paid,
        sale.tx.to_string(),
    ]
}

fn record(sale: &Sale, currencies: &Currencies) -> Vec<String> {
    let [amount, symbol, token] = match price(sale).map(|price| (&currencies[&price.token], price))
    {
        Some((currency, price)) => [
            currency.whole(price.amount),
            currency.symbol.clone().unwrap_or_default(),
            price.token.to_string(),
        ],
        None if sale.payment == Payment::Free => ["0", "", ""].map(str::to_owned),
        None => Default::default(),
    };
    vec![
        sale.time.to_string(),
        sale.consumer.to_string(),
        sale.payer.to_string(),
        sale.service_index.to_string(),
        source(sale).to_owned(),
        amount,
        text_cell(&symbol),
        token,
        describe(&sale.fees, currencies),
        sale.datatoken.to_string(),
        sale.block.to_string(),
        sale.tx.to_string(),
    ]
}
