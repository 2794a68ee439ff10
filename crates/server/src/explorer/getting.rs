//! "Get this data": what each service costs and holds, whom it admits, and the command that gets
//! it.

use ddokit_ddo::{
    cache::{CachedAsset, CachedOffer, ServiceToken},
    model::{Credential, Credentials, Service},
};
use maud::{Html, html};

use super::layout::{Tone, badge, external_link, facts, optional};

const MAX_LISTED: usize = 20;

pub(super) fn section(asset: &CachedAsset) -> Html {
    let services = asset.ddo.services().unwrap_or_default();
    html! {
        section {
            h2 { "Get this data" }
            @for each in &services { (service(asset, *each, services.len() > 1)) }
        }
    }
}

fn service(asset: &CachedAsset, service: Service<'_>, is_one_of_several: bool) -> Html {
    let is_its = |entry: &&ServiceToken| Some(entry.token.address) == service.datatoken_address();
    let offers = asset.datatokens.iter().find(is_its);
    let offers = offers.map_or(&[][..], |entry| &entry.offers);
    let numbered = format!("Service {}", service.id().unwrap_or_default());
    let kind = badge(Tone::Neutral, service.kind().unwrap_or_default());
    let state = asset.state.unwrap_or_default();
    html! {
        @if is_one_of_several || service.name().is_some() {
            h3 dir="auto" { (service.name().unwrap_or(&numbered)) " " (kind) }
        }
        (facts([
            ("About", optional(service.description())),
            ("Price", prices(offers)),
            ("Files", sizes(service)),
            ("Admitted", admitted([asset.ddo.credentials(), service.credentials()])),
            ("An order lasts", optional(service.timeout().map(duration))),
            ("Provider", external_link(service.service_endpoint().unwrap_or_default())),
            ("Datatoken", html! { code { (optional(service.datatoken_address())) } }),
        ]))
        @if !state.is_orderable() {
            p { "It is " (state) ", so it cannot be ordered." }
        } @else if service.is_compute() {
            p { "This service is for computing on the data, which cannot be downloaded." }
        } @else if let Some(command) = command(asset, service, offers, is_one_of_several) {
            pre.command { code { (command) } }
            p.muted { "It needs your key, and a node of chain " (optional(asset.ddo.chain_id())) "." }
        }
    }
}

/// The price that stands for a whole asset.
pub(super) fn price_badge(asset: &CachedAsset) -> Html {
    html! {
        @if let Some(offer) = asset.main_offer() {
            span.badge.price {
                @if offer.price.token().is_some() {
                    (offer.price.amount()) " " bdi { (optional(offer.symbol.as_ref())) }
                } @else { "free" }
            }
        }
    }
}

/// Any token can claim any symbol, so its address is shown too.
fn prices(offers: &[CachedOffer]) -> Html {
    html! {
        @if offers.is_empty() { "not on offer; its publisher can mint you a datatoken" }
        @for offer in offers {
            div {
                @if let Some(token) = offer.price.token() {
                    strong { (offer.price.amount()) " " bdi { (optional(offer.symbol.as_ref())) } }
                    " " code { (token) }
                } @else { strong { "free" } }
            }
        }
    }
}

/// Only the document is believed, so that a page makes no request to a publisher's host.
fn sizes(service: Service<'_>) -> Html {
    let pins = service.pins();
    html! {
        @if pins.is_empty() { "not pinned, so their sizes are not stated" }
        @for pin in pins.iter().take(MAX_LISTED) {
            div { (size(pin.size)) " " (badge(Tone::Good, "pinned")) }
        }
        @if pins.len() > MAX_LISTED { "and " (pins.len() - MAX_LISTED) " more" }
    }
}

fn size(bytes: u64) -> String {
    let units = [(40, "TiB"), (30, "GiB"), (20, "MiB"), (10, "KiB")];
    match units.iter().find(|(bits, _)| bytes >> bits > 0) {
        Some((bits, unit)) => format!("{:.1} {unit}", bytes as f64 / (1u64 << bits) as f64),
        None => format!("{bytes} bytes"),
    }
}

fn duration(seconds: u64) -> String {
    let units = [(86_400, "day"), (3600, "hour"), (60, "minute")];
    let fitting = units
        .into_iter()
        .find(|(each, _)| seconds.is_multiple_of(*each));
    let (each, unit) = fitting.unwrap_or((1, "second"));
    match seconds / each {
        0 => "for ever".to_owned(),
        1 => format!("1 {unit}"),
        count => format!("{count} {unit}s"),
    }
}

/// The asset's rules and the service's must both be met.
fn admitted(both: [Option<Credentials<'_>>; 2]) -> Html {
    let mut lists = Vec::new();
    for credentials in both.into_iter().flatten() {
        let needs_all = credentials.as_json()["match_allow"] == "all";
        let only = if needs_all {
            "only those who are all of: "
        } else {
            "only "
        };
        lists.push((only, credentials.allow().unwrap_or_default()));
        lists.push(("not ", credentials.deny().unwrap_or_default()));
    }
    lists.retain(|(_, entries)| !entries.is_empty());
    html! {
        @if lists.is_empty() { "anyone" }
        @for (label, entries) in lists {
            div { (label) @for entry in entries.into_iter().take(MAX_LISTED) { (credential(entry)) } }
        }
    }
}

fn credential(entry: Credential<'_>) -> Html {
    let values = entry.values().unwrap_or_default();
    html! {
        @if let Some(list) = entry.as_json()["accessList"].as_str() {
            "the members of access list " code { (list) } " "
        } @else if entry.kind() == Some("address") {
            @for value in values.iter().take(MAX_LISTED) { code { (value) } " " }
            @if values.len() > MAX_LISTED { "and " (values.len() - MAX_LISTED) " more " }
        } @else {
            "holders of a " code { (optional(entry.kind())) } " credential, which cannot be checked "
        }
    }
}

/// It is pasted into a shell, so a publisher's text goes in only where it needs no quotes. `None`
/// if the command cannot do without such a text.
fn command(
    asset: &CachedAsset,
    service: Service<'_>,
    offers: &[CachedOffer],
    is_one_of_several: bool,
) -> Option<String> {
    let mut command = format!("ddokit download {} --output .", plain(asset.ddo.id()?)?);
    if let Some(provider) = service.service_endpoint().and_then(plain) {
        command += &format!(" --provider {provider}");
    }
    if is_one_of_several {
        command += &format!(" --service {}", plain(service.id()?)?);
    }
    let cheapest = offers.first().map(|offer| offer.price);
    if let Some((price, token)) = cheapest.and_then(|price| Some((price, price.token()?))) {
        command += &format!(" --max-spend {token}={}", price.amount());
    }
    let parameters = service.consumer_parameters().unwrap_or_default();
    for parameter in parameters.iter().filter(|it| it.required() == Some(true)) {
        command += &format!(" --param {}=VALUE", plain(parameter.name()?)?);
    }
    Some(command)
}

fn plain(text: &str) -> Option<&str> {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || ":/._-".contains(c);
    (text.starts_with(|c: char| c.is_ascii_alphanumeric()) && text.chars().all(is_plain))
        .then_some(text)
}
