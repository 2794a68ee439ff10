//! A query answered from assets in memory, for a server that can list them and not search them.

use serde_json::Value;
use wildmatch::WildMatch;

use crate::{Clause, Comparison, Field, Pattern, Scalar, TextField, information_terms, words};

impl Clause {
    /// The score of an asset as a cache gives it, if the clause holds for it.
    pub fn score(&self, asset: &Value) -> Option<f64> {
        let unscored = |holds: bool| holds.then_some(0.0);
        match self {
            Self::Always(holds) => unscored(*holds),
            Self::Boost(inner, boost) => Some(boost * inner.score(asset)?.max(1.0)),
            Self::OneOf(field, wanted) => unscored(
                scalars(*field, asset)
                    .iter()
                    .any(|value| wanted.contains(value)),
            ),
            Self::Compare(field, bounds) => {
                let passes = |value: &Scalar| {
                    bounds
                        .iter()
                        .all(|(comparison, bound)| comparison.holds(value, bound))
                };
                unscored(scalars(*field, asset).iter().any(passes))
            }
            Self::Text(pattern, fields) => {
                let has = |field: TextField| {
                    texts(asset, field.path())
                        .iter()
                        .any(|text| pattern.occurs_in(text))
                };
                fields
                    .iter()
                    .filter(|(field, _)| has(*field))
                    .map(|(_, weight)| *weight)
                    .reduce(|a, b| a + b)
            }
            Self::Bool {
                must,
                filter,
                must_not,
                should,
                minimum,
            } => {
                let holds = |clause: &Self| clause.score(asset).is_some();
                let required: f64 = must
                    .iter()
                    .map(|clause| clause.score(asset))
                    .sum::<Option<f64>>()?;
                let optional: Vec<f64> = should
                    .iter()
                    .filter_map(|clause| clause.score(asset))
                    .collect();
                let passes = filter.iter().all(holds)
                    && !must_not.iter().any(holds)
                    && optional.len() >= *minimum;
                passes.then(|| required + optional.iter().sum::<f64>())
            }
        }
    }
}

impl Pattern {
    fn occurs_in(&self, text: &str) -> bool {
        let words = words::split(text.chars().map(|c| (c, false)));
        // For each word of the text, whether the pattern so far can end at it.
        let mut ends: Option<Vec<bool>> = None;
        for wanted in self.words.iter().map(|word| WildMatch::new(word)) {
            let follows = |at: usize| {
                ends.as_ref().is_none_or(|ends| {
                    ends[at.saturating_sub(usize::from(self.slop) + 1)..at].contains(&true)
                })
            };
            ends = Some(
                words
                    .iter()
                    .enumerate()
                    .map(|(at, word)| follows(at) && wanted.matches(word))
                    .collect(),
            );
        }
        ends.is_some_and(|ends| ends.contains(&true))
    }
}

impl Comparison {
    fn holds(self, value: &Scalar, bound: &Scalar) -> bool {
        match self {
            Self::Above => value > bound,
            Self::AtLeast => value >= bound,
            Self::Below => value < bound,
            Self::AtMost => value <= bound,
        }
    }
}

fn scalars(field: Field, asset: &Value) -> Vec<Scalar> {
    // Only ocean-node's assets are judged here.
    if field == Field::Generation {
        return vec![Scalar::Text(crate::V4.to_owned())];
    }
    if field == Field::Information {
        let terms = information_terms(&asset["metadata"]["additionalInformation"]);
        return terms.into_iter().map(Scalar::Text).collect();
    }
    let values = texts(asset, field.path())
        .into_iter()
        .filter_map(|text| field.scalar(&text));
    if field != Field::Orders {
        return values.collect();
    }
    // ocean-node counts them for each datatoken.
    let counts = values.map(|value| {
        if let Scalar::Number(count) = value {
            count
        } else {
            0
        }
    });
    vec![Scalar::Number(counts.fold(0, i64::saturating_add))]
}

/// The values at a path, under `indexedMetadata` or else at the top. A list on the way stands for
/// each of its items.
fn texts(asset: &Value, path: &str) -> Vec<String> {
    fn items(value: &Value) -> &[Value] {
        value
            .as_array()
            .map_or(std::slice::from_ref(value), Vec::as_slice)
    }
    let below = |root: &Value| -> Vec<String> {
        let values = path.split('.').fold(vec![root], |values, key| {
            values
                .into_iter()
                .filter_map(|value| value.get(key))
                .flat_map(items)
                .collect()
        });
        values
            .into_iter()
            .map(|value| {
                value
                    .as_str()
                    .map_or_else(|| value.to_string(), str::to_owned)
            })
            .collect()
    };
    Some(below(&asset["indexedMetadata"]))
        .filter(|texts| !texts.is_empty())
        .unwrap_or_else(|| below(asset))
}

impl Field {
    fn path(self) -> &'static str {
        match self {
            Self::Did => "id",
            Self::ChainId => "chainId",
            Self::Nft => "nftAddress",
            Self::Owner => "nft.owner",
            Self::State => "nft.state",
            Self::NftCreated => "nft.created",
            Self::Block => "event.block",
            Self::Tx => "event.txid",
            Self::From => "event.from",
            Self::Time => "event.datetime",
            Self::Purgatory => "purgatory.state",
            Self::Orders => "stats.orders",
            Self::Version => "version",
            Self::Kind => "metadata.type",
            Self::Name => "metadata.name",
            Self::Author => "metadata.author",
            Self::License => "metadata.license",
            Self::Created => "metadata.created",
            Self::Updated => "metadata.updated",
            Self::Tag => "metadata.tags",
            Self::Category => "metadata.categories",
            Self::ServiceKind => "services.type",
            Self::Datatoken => "services.datatokenAddress",
            Self::TrustedAlgorithm => "services.compute.publisherTrustedAlgorithms.did",
            Self::Price => "stats.prices.price",
            Self::OfferKind => "stats.prices.type",
            Self::PriceToken => "stats.prices.token",
            Self::Generation | Self::Information | Self::Absent => "",
        }
    }
}

impl TextField {
    fn path(self) -> &'static str {
        match self {
            Self::Name => "metadata.name",
            Self::Tags => "metadata.tags",
            Self::Author => "metadata.author",
            Self::Description => "metadata.description",
            Self::Did => "id",
            Self::Owner => "nft.owner",
            Self::DatatokenAddress => "datatokens.address",
            Self::DatatokenName => "datatokens.name",
            Self::DatatokenSymbol => "datatokens.symbol",
            Self::NftAddress => "nftAddress",
            Self::NftName => "nft.name",
            Self::NftSymbol => "nft.symbol",
        }
    }
}
