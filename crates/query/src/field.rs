//! The fields that can be searched, by the names that either generation of clients gives them.

use jiff::{Timestamp, civil::DateTime, tz::TimeZone};

/// The [`Field::Generation`] of an asset that has an NFT.
pub const V4: &str = "v4";

/// A field that is compared as a whole.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "each is the document's field of that name")]
pub enum Field {
    Did,
    ChainId,
    Nft,
    Owner,
    State,
    NftCreated,
    Block,
    Tx,
    From,
    Time,
    Purgatory,
    Orders,
    Version,
    /// `v4`, `v3` or `oep7`.
    Generation,
    Kind,
    Name,
    Author,
    License,
    Created,
    Updated,
    Tag,
    Category,
    ServiceKind,
    Datatoken,
    TrustedAlgorithm,
    /// The first service's, in billionths of a token.
    Price,
    /// `dispenser` or `fixedrate`.
    OfferKind,
    PriceToken,
    /// The members of `additionalInformation`, as [`information_terms`](crate::information_terms)
    /// gives them.
    Information,
    /// A field that no asset has here, such as allocations and the `content` that Ocean's market asks
    /// for.
    Absent,
}

/// A field that is searched word by word.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "each is the document's field of that name")]
pub enum TextField {
    Name,
    Tags,
    Author,
    Description,
    Did,
    Owner,
    DatatokenAddress,
    DatatokenName,
    DatatokenSymbol,
    NftAddress,
    NftName,
    NftSymbol,
}

/// A value of a field.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[allow(missing_docs)]
pub enum Scalar {
    Number(i64),
    Text(String),
}

pub(crate) const DEFAULT_TEXT_FIELDS: [(TextField, f64); 12] = [
    (TextField::Name, 4.0),
    (TextField::Tags, 2.0),
    (TextField::Author, 1.0),
    (TextField::Description, 1.0),
    (TextField::Did, 1.0),
    (TextField::Owner, 1.0),
    (TextField::DatatokenAddress, 1.0),
    (TextField::DatatokenName, 1.0),
    (TextField::DatatokenSymbol, 1.0),
    (TextField::NftAddress, 1.0),
    (TextField::NftName, 1.0),
    (TextField::NftSymbol, 1.0),
];

pub(crate) fn bare(name: &str) -> &str {
    name.trim_start_matches("indexedMetadata.")
        .trim_end_matches(".keyword")
}

impl Field {
    pub(crate) fn named(name: &str) -> Option<Self> {
        Some(match bare(name) {
            "_id" | "id" => Self::Did,
            "chainId" => Self::ChainId,
            "nftAddress" | "nft.address" | "event.contract" => Self::Nft,
            "nft.owner" => Self::Owner,
            "nft.state" => Self::State,
            "nft.created" => Self::NftCreated,
            "event.block" => Self::Block,
            "event.tx" | "event.txid" => Self::Tx,
            "event.from" => Self::From,
            "event.datetime" => Self::Time,
            "purgatory.state" => Self::Purgatory,
            "stats.orders" => Self::Orders,
            "version" => Self::Version,
            "generation" => Self::Generation,
            "metadata.type" => Self::Kind,
            "metadata.name" => Self::Name,
            "metadata.author" => Self::Author,
            "metadata.license" => Self::License,
            "metadata.created" => Self::Created,
            "metadata.updated" => Self::Updated,
            "metadata.tags" => Self::Tag,
            "metadata.categories" => Self::Category,
            "services.type" => Self::ServiceKind,
            "services.datatokenAddress" | "datatokens.address" | "stats.datatokenAddress" => {
                Self::Datatoken
            }
            "services.compute.publisherTrustedAlgorithms.did" => Self::TrustedAlgorithm,
            "stats.price.value" | "stats.prices.price" => Self::Price,
            "stats.prices.type" => Self::OfferKind,
            "stats.price.tokenAddress" | "stats.prices.token" => Self::PriceToken,
            "stats.allocated" | "content" | "price.type" | "price.value" => Self::Absent,
            other if other.starts_with("stats.price") => Self::Absent,
            _ => return None,
        })
    }

    /// Whether an asset can have several values.
    #[doc(hidden)]
    pub fn is_list(self) -> bool {
        matches!(
            self,
            Self::Tag
                | Self::Category
                | Self::ServiceKind
                | Self::Datatoken
                | Self::TrustedAlgorithm
                | Self::OfferKind
                | Self::PriceToken
                | Self::Information
        )
    }

    /// Whether its values are seconds since 1970.
    pub fn is_time(self) -> bool {
        matches!(
            self,
            Self::NftCreated | Self::Time | Self::Created | Self::Updated
        )
    }

    /// Whether its values are numbers other than times.
    pub fn is_number(self) -> bool {
        matches!(
            self,
            Self::ChainId
                | Self::State
                | Self::Block
                | Self::Orders
                | Self::Purgatory
                | Self::Price
        )
    }

    /// What a number was multiplied by to be stored.
    pub fn scale(self) -> f64 {
        if self == Self::Price { 1e9 } else { 1.0 }
    }

    /// A value as it is stored and compared: hex in lower case, a time in seconds, a flag as 0 or
    /// 1, and at most 256 characters of any other text. `None` if the field can have no such value.
    pub fn scalar(self, text: &str) -> Option<Scalar> {
        Some(match self {
            Self::Purgatory => Scalar::Number(text.parse::<bool>().ok()?.into()),
            Self::Did
            | Self::Nft
            | Self::Owner
            | Self::Tx
            | Self::From
            | Self::Datatoken
            | Self::TrustedAlgorithm
            | Self::PriceToken => Scalar::Text(format!("{:.256}", text.to_ascii_lowercase())),
            Self::Price => {
                let tokens = text.parse::<f64>().ok().filter(|it| it.is_finite())?;
                Scalar::Number((tokens * self.scale()).round() as i64)
            }
            _ if self.is_number() => Scalar::Number(text.parse().ok()?),
            _ if self.is_time() => Scalar::Number(seconds(text)?),
            _ => Scalar::Text(format!("{text:.256}")),
        })
    }
}

/// Reads ISO 8601, in UTC unless it says otherwise, or Elasticsearch's milliseconds.
fn seconds(text: &str) -> Option<i64> {
    let in_utc = || {
        TimeZone::UTC
            .to_timestamp(text.parse::<DateTime>().ok()?)
            .ok()
    };
    let milliseconds = text
        .parse::<i64>()
        .ok()
        .map(|milliseconds| milliseconds / 1000);
    milliseconds.or_else(|| {
        text.parse::<Timestamp>()
            .ok()
            .or_else(in_utc)
            .map(Timestamp::as_second)
    })
}

impl TextField {
    /// All of them, in the order of their declaration.
    #[doc(hidden)]
    pub const ALL: [Self; 12] = [
        Self::Name,
        Self::Tags,
        Self::Author,
        Self::Description,
        Self::Did,
        Self::Owner,
        Self::DatatokenAddress,
        Self::DatatokenName,
        Self::DatatokenSymbol,
        Self::NftAddress,
        Self::NftName,
        Self::NftSymbol,
    ];

    pub(crate) fn named(name: &str) -> Option<Self> {
        Some(match bare(name) {
            "metadata.name" => Self::Name,
            "metadata.tags" => Self::Tags,
            "metadata.author" => Self::Author,
            "metadata.description" => Self::Description,
            "id" | "_id" => Self::Did,
            "nft.owner" => Self::Owner,
            "datatokens.address" | "stats.datatokenAddress" | "services.datatokenAddress" => {
                Self::DatatokenAddress
            }
            "datatokens.name" | "stats.name" => Self::DatatokenName,
            "datatokens.symbol" | "stats.symbol" => Self::DatatokenSymbol,
            "nft.name" => Self::NftName,
            "nft.symbol" => Self::NftSymbol,
            _ => return None,
        })
    }

    /// The field, if a clause on that name works on words rather than on the whole value.
    pub(crate) fn analysed(name: &str) -> Option<Self> {
        Self::named(name).filter(|field| {
            !name.ends_with(".keyword")
                && !matches!(field, Self::Did | Self::Owner | Self::DatatokenAddress)
        })
    }

    /// The letter that its words carry in the index. Stored databases depend on these.
    pub fn letter(self) -> char {
        match self {
            Self::Name => 'n',
            Self::Tags => 't',
            Self::Author => 'a',
            Self::Description => 'd',
            Self::Did => 'i',
            Self::Owner => 'o',
            Self::DatatokenAddress => 'k',
            Self::DatatokenName => 'm',
            Self::DatatokenSymbol => 's',
            Self::NftAddress => 'x',
            Self::NftName => 'y',
            Self::NftSymbol => 'z',
        }
    }
}
