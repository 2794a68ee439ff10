//! What every page has, and the pieces that they are made of.

use std::fmt::Display;

use alloy_primitives::B256;
use axum::{
    http::{StatusCode, header},
    response::{self, IntoResponse, Response},
};
use maud::{DOCTYPE, Html, html};
use serde::Serialize;

/// Indenting can add 250 bytes to each value.
const MAX_INDENTED_VALUES: usize = 10_000;
const MAX_CHANGED_PATHS: usize = 12;
const POLICY: &str = "default-src 'none'; style-src 'self'; form-action 'self'; base-uri 'none'; \
                      frame-ancestors 'none'";

pub(super) struct Page {
    pub(super) status: StatusCode,
    title: String,
    body: Html,
    query: String,
}

impl Page {
    pub(super) fn new(status: StatusCode, title: &str, body: Html) -> Self {
        Self {
            status,
            title: title.to_owned(),
            body,
            query: String::new(),
        }
    }

    pub(super) fn missing(status: StatusCode, title: &str, reasons: &[&str], next: &str) -> Self {
        Self::new(
            status,
            title,
            html! { h1 { (title) } (explanation(reasons, next)) },
        )
    }

    /// Shows the query in the search box.
    pub(super) fn with_query(self, query: &str) -> Self {
        Self {
            query: query.to_owned(),
            ..self
        }
    }
}

impl IntoResponse for Page {
    fn into_response(self) -> Response {
        let page = html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    title { (self.title) " · ddokit" }
                    link rel="stylesheet" href="/explorer/style.css";
                }
                body {
                    a.skip href="#main" { "Skip to content" }
                    header {
                        a.brand href="/explorer" { "ddokit" }
                        form role="search" action="/explorer" {
                            input type="search" name="q" value=(self.query) spellcheck="false"
                                autocapitalize="off" aria-label="Search"
                                placeholder="Words, a DID, an NFT address or a transaction hash";
                            button { "Find" }
                        }
                        nav { a href="/explorer/status" { "Status" } }
                    }
                    main #main { (self.body) }
                }
            }
        };
        let headers = [
            (header::CONTENT_SECURITY_POLICY, POLICY),
            (header::REFERRER_POLICY, "no-referrer"),
        ];
        (self.status, headers, response::Html(page.into_string())).into_response()
    }
}

/// The explorer's page for these parameters.
pub(super) fn href<'a>(parameters: impl IntoIterator<Item = (&'a str, &'a str)>) -> String {
    format!(
        "/explorer?{}",
        url::form_urlencoded::Serializer::new(String::new())
            .extend_pairs(parameters)
            .finish()
    )
}

/// A DID, address or hash that leads to its page.
pub(super) fn lookup(subject: impl Display) -> Html {
    let subject = subject.to_string();
    html! { a href=(href([("q", &*subject)])) { code { (subject) } } }
}

/// A publisher's URL: a link if it is http or https, and else only text.
pub(super) fn external_link(url: &str) -> Html {
    html! {
        @match ddokit_fetch::parse_url(url) {
            Ok(parsed) => a href=(parsed) rel="nofollow noopener ugc" { (url) },
            Err(_) => (url),
        }
    }
}

/// A badge's colour.
#[derive(Clone, Copy)]
pub(super) enum Tone {
    Neutral,
    Good,
    Warn,
    Bad,
}

pub(super) fn badge(tone: Tone, label: impl Display) -> Html {
    let class = match tone {
        Tone::Neutral => "",
        Tone::Good => "good",
        Tone::Warn => "warn",
        Tone::Bad => "bad",
    };
    html! { span class={ "badge " (class) } { (label) } }
}

/// Badges that lead to the assets with each tag.
pub(super) fn tag_links<'a>(tags: impl IntoIterator<Item = &'a str>) -> Html {
    html! { @for tag in tags { a.badge href=(href([("tag", tag)])) { (tag) } } }
}

/// In `next`, text between backticks is a command.
pub(super) fn explanation(reasons: &[&str], next: &str) -> Html {
    html! {
        section.notice {
            p { strong { "Why: " } (reasons.join(". And ")) }
            p {
                strong { "Next: " }
                @for (index, part) in next.split('`').enumerate() {
                    @if index % 2 == 1 { code { (part) } } @else { (part) }
                }
            }
        }
    }
}

/// Named values, without those that are empty.
pub(super) fn facts<'a>(facts: impl IntoIterator<Item = (&'a str, Html)>) -> Html {
    html! {
        dl {
            @for (name, value) in facts {
                @if !value.clone().into_string().is_empty() {
                    dt { (name) } dd dir="auto" { (value) }
                }
            }
        }
    }
}

/// A value as text, or nothing.
pub(super) fn optional(value: Option<impl Display>) -> Html {
    html! { @if let Some(value) = value { (value) } }
}

pub(super) fn checks(checks: &[String]) -> Html {
    html! {
        section {
            h2 { "What was verified" }
            ul.checks { @for check in checks { li { (check) } } }
        }
    }
}

pub(super) fn source(label: &str, value: &impl Serialize) -> Html {
    let mut json = serde_json::to_string(value).unwrap_or_default();
    if ddokit_did::json::count_values(json.as_bytes()) <= MAX_INDENTED_VALUES {
        json = serde_json::to_string_pretty(value).unwrap_or_default();
    }
    html! { details { summary { (label) } pre tabindex="0" { (json) } } }
}

pub(super) fn changed(paths: &[String]) -> Html {
    html! {
        p.muted {
            @if paths.is_empty() { "Nothing changed." } @else { "Changed: " }
            @for path in paths.iter().take(MAX_CHANGED_PATHS) {
                code.path { (path.trim_start_matches("$.")) } " "
            }
            @if paths.len() > MAX_CHANGED_PATHS { "and more" }
        }
    }
}

pub(super) fn short(hash: B256) -> String {
    format!("{:.10}…", hash.to_string())
}
