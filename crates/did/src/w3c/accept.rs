//! What an `Accept` header asks for.

pub(super) const RESULT_1: &str =
    r#"application/ld+json;profile="https://w3id.org/did-resolution""#;
pub(super) const DEREFERENCED_1: &str =
    r#"application/ld+json;profile="https://w3id.org/did-url-dereferencing""#;
pub(super) const RESULT_2: &str = "application/did-resolution";
pub(super) const DEREFERENCED_2: &str = "application/did-url-dereferencing";
pub(super) const DOCUMENT_1: &str = "application/did+ld+json";
pub(super) const DOCUMENT_2: &str = "application/did";
pub(super) const URI_LIST: &str = "text/uri-list";

/// Which specification's result format is wanted. The two conflict, so no output satisfies both.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Dialect {
    /// DID Core 1.0, its test suite and the Universal Resolver.
    #[default]
    Core,
    /// The DID Resolution recommendation.
    Resolution,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Form {
    /// The content with its metadata.
    #[default]
    Result,
    /// The content with its metadata, as a dereferencing result, even for a bare DID.
    Dereferenced,
    /// The content alone, as this type.
    Bare(&'static str),
}

/// A media type in the header that can be served.
struct Offer {
    quality: f32,
    /// Whether it was named without a wildcard.
    is_exact: bool,
    dialect: Dialect,
    form: Form,
}

/// The client's most preferred format that can be served. `None` if there is none.
pub(super) fn negotiate(accept: &str) -> Option<(Dialect, Form)> {
    if accept.trim().is_empty() {
        return Some(Default::default());
    }
    let offers = accept.split(',').filter_map(|range| {
        let range = range.to_ascii_lowercase();
        let quality = range
            .split(';')
            .find_map(|part| part.trim().strip_prefix("q=")?.parse::<f32>().ok());
        let name = range.split(';').next()?.trim();
        let (dialect, form) = match name {
            RESULT_2 => (Dialect::Resolution, Form::Result),
            DEREFERENCED_2 => (Dialect::Resolution, Form::Dereferenced),
            DOCUMENT_2 => (Dialect::Resolution, Form::Bare(DOCUMENT_2)),
            DOCUMENT_1 => (Dialect::Core, Form::Bare(DOCUMENT_1)),
            URI_LIST => (Dialect::Core, Form::Bare(URI_LIST)),
            "application/did+json" => (Dialect::Core, Form::Bare("application/did+json")),
            "application/ld+json" if range.contains("did-url-dereferencing") => {
                (Dialect::Core, Form::Dereferenced)
            }
            "application/ld+json" if range.contains("did-resolution") => {
                (Dialect::Core, Form::Result)
            }
            "application/ld+json" => (Dialect::Core, Form::Bare("application/ld+json")),
            "application/json" | "application/*" | "*/*" => (Dialect::Core, Form::Result),
            _ => return None,
        };
        Some(Offer {
            quality: quality.unwrap_or(1.0),
            is_exact: !name.contains('*'),
            dialect,
            form,
        })
    });
    let acceptable = offers.filter(|offer| offer.quality > 0.0);
    // `max_by` gives the last of equal offers, so they are reversed to let the first win.
    let best = acceptable.rev().max_by(|a, b| {
        a.quality
            .total_cmp(&b.quality)
            .then(a.is_exact.cmp(&b.is_exact))
    })?;
    Some((best.dialect, best.form))
}
