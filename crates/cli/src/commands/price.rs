//! `price`.

use clap::Args;
use ddokit_client::{Currency, Did, Obstacle, Offer, ServiceOffers};
use ddokit_ddo::{self as ddo, parse_address};
use serde_json::{Value, json};

use crate::{
    context::{Context, Sending},
    description::price_in_a_draft,
    failure::bad_input,
    output::table,
};

#[derive(Args)]
pub(crate) struct Price {
    /// The asset
    did: Did,
    /// The new offer: free, none, or TOKEN=AMOUNT, where TOKEN is an address and AMOUNT is in whole
    /// tokens, such as 2.5. Without it, each service's offer is shown
    #[arg(value_parser = change)]
    price: Option<Change>,
    /// The service's id [default: for a price the first that gives access, and otherwise all]
    #[arg(long, value_name = "ID")]
    service: Option<String>,
    /// Have Ocean's exchange pay out the takings that it holds
    #[arg(long, conflicts_with_all = ["price", "service"])]
    collect: bool,
    #[command(flatten)]
    sending: Sending,
}

/// `None` ends every offer.
#[derive(Clone, Copy)]
pub(super) struct Change(pub(super) Option<ddo::Price>);

pub(super) fn change(text: &str) -> Result<Change, String> {
    let text = text.trim();
    let price = match text.split_once('=') {
        _ if text.eq_ignore_ascii_case("none") => return Ok(Change(None)),
        _ if text.eq_ignore_ascii_case("free") => Ok(ddo::Price::Free),
        _ if text.starts_with('{') => {
            ddo::Price::from_json(&ddokit_did::json::read(text.as_bytes())?)
        }
        Some((token, amount)) => {
            let token = parse_address(token).map_err(|error| format!("the token: {error}"))?;
            ddo::Price::of(amount, token)
        }
        None => {
            let form = "expected free, none, or TOKEN=AMOUNT with the address of the token to pay \
                        in, such as 0x…=2.5";
            return Err(form.to_owned());
        }
    };
    price
        .map(|price| Change(Some(price)))
        .map_err(|error| error.to_string())
}

impl Price {
    pub(crate) async fn run(self, context: &Context) -> eyre::Result<()> {
        let did = &self.did;
        if self.collect {
            let transactions = context
                .publisher(did, &self.sending)
                .await?
                .collect(did)
                .await?;
            let fact = format!("the takings of {did} are paid out");
            return context
                .output
                .done(json!({"did": did}), &fact, transactions);
        }
        let Some(Change(price)) = self.price else {
            return self.show(context).await;
        };
        let publisher = context.publisher(did, &self.sending).await?;
        let transactions = publisher
            .set_price(did, self.service.as_deref(), price)
            .await?;
        let subject = match &self.service {
            Some(id) => format!("service {id:?} of {did}"),
            None => did.to_string(),
        };
        let fact = match price {
            None => format!("{subject} is off the market"),
            Some(ddo::Price::Free) => format!("{subject} is free"),
            Some(price) => format!("{subject} costs {price}"),
        };
        let json =
            json!({"did": did, "serviceId": self.service, "price": price.map(price_in_a_draft)});
        context.output.done(json, &fact, transactions)
    }

    async fn show(&self, context: &Context) -> eyre::Result<()> {
        let mut services = context.resolver().await?.offers(&self.did).await?;
        if let Some(id) = &self.service {
            services.retain(|each| each.service == *id);
            if services.is_empty() {
                return Err(bad_input("--service: the asset has no such service"));
            }
        }
        let mut entries = Vec::new();
        let mut rows = Vec::new();
        for ServiceOffers {
            service,
            datatoken,
            offers,
            ..
        } in services
        {
            let mut listed = Vec::new();
            for offer in offers.iter().filter(|offer| is_worth_showing(offer)) {
                let currency = match offer.price.token() {
                    Some(token) => Some(Currency::of(context.chain().await?, token).await?),
                    None => None,
                };
                listed.push(to_json(offer, currency.as_ref()));
                rows.push([vec![service.clone()], cells(offer, currency.as_ref())].concat());
            }
            if listed.is_empty() {
                rows.push(vec![
                    service.clone(),
                    "not on offer".to_owned(),
                    String::new(),
                    String::new(),
                ]);
            }
            entries.push(json!({
                "serviceId": service,
                "datatoken": datatoken.to_string(),
                "offers": listed,
            }));
        }
        let json = json!({"did": self.did, "services": entries});
        context.output.result(&json, table(rows))
    }
}

fn is_worth_showing(offer: &Offer) -> bool {
    offer.obstacle != Some(Obstacle::SwitchedOff) || !offer.uncollected.is_zero()
}

fn to_json(offer: &Offer, currency: Option<&Currency>) -> Value {
    json!({
        "price": price_in_a_draft(offer.price),
        "symbol": currency.and_then(|currency| currency.symbol.as_ref()),
        "cost": currency.zip(offer.cost).map(|(currency, cost)| currency.whole(cost.amount)),
        "contract": offer.contract.to_string(),
        "obstacle": offer.obstacle.map(|obstacle| obstacle.to_string()),
        "onlyFor": offer.only_for.map(|account| account.to_string()),
        "uncollected": currency.map(|currency| currency.whole(offer.uncollected)),
    })
}

/// The price, its token, and what else a buyer or the seller should know.
fn cells(offer: &Offer, currency: Option<&Currency>) -> Vec<String> {
    let mut notes = Vec::from_iter(offer.obstacle.map(|obstacle| obstacle.to_string()));
    notes.extend(offer.only_for.map(|account| format!("only for {account}")));
    let Some(currency) = currency else {
        return vec!["free".to_owned(), String::new(), notes.join("; ")];
    };
    let amount = offer.price.amount();
    if let Some(cost) = offer
        .cost
        .filter(|cost| currency.whole(cost.amount) != amount)
    {
        notes.push(format!(
            "{} with the exchange's fees",
            currency.whole(cost.amount)
        ));
    }
    if !offer.uncollected.is_zero() {
        notes.push(format!(
            "{} waits for --collect",
            currency.whole(offer.uncollected)
        ));
    }
    let symbol = currency.symbol.as_deref().unwrap_or("of");
    vec![
        format!("{amount} {symbol}"),
        currency.address.to_string(),
        notes.join("; "),
    ]
}
