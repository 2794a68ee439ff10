//! What a query can ask of an asset.

use alloy_primitives::Address;
use ddokit_ddo::{
    Asset, AssetState, Ddo, Event, NftSettings, cache::CachedAsset, earlier::EarlierId,
    model::Trusted,
};
use ddokit_query::{Field, Scalar, TextField, V4, index_words, information_terms};

use crate::history::EarlierHistory;

/// The most tags, categories and trusted algorithms, each, that are indexed for one asset.
const MAX_LIST_VALUES: usize = 256;
const MAX_DATATOKENS: usize = 64;

/// The values that filters, sorts and aggregations use. A field that is a list appears once for
/// each of its values.
pub(crate) fn values(asset: &Asset, orders: u64, is_in_purgatory: bool) -> Vec<(Field, Scalar)> {
    let Asset {
        ddo, nft, event, ..
    } = asset;
    let mut values = vec![
        (Field::Generation, Scalar::Text(V4.to_owned())),
        (Field::State, Scalar::Number(nft.state.0.into())),
        (
            Field::NftCreated,
            Scalar::Number(nft.created.unwrap_or_default().as_second()),
        ),
        (Field::Orders, Scalar::Number(orders as i64)),
        (Field::Nft, hex(nft.address)),
    ];
    values.extend(shared_values(ddo, nft.owner, event, is_in_purgatory));
    values
}

/// The same for the listing of an OEP-7 or v3 asset.
pub(crate) fn earlier_values(
    listing: &Ddo,
    subject: &EarlierHistory,
    event: &Event,
    is_in_purgatory: bool,
) -> Vec<(Field, Scalar)> {
    let generation = subject.id.generation().name();
    let mut values = shared_values(listing, subject.owner, event, is_in_purgatory);
    values.push((Field::Generation, Scalar::Text(generation.to_owned())));
    values.push((Field::State, Scalar::Number(AssetState::ACTIVE.0.into())));
    if let EarlierId::V3(token) = subject.id {
        values.push((Field::Datatoken, hex(token)));
    }
    values
}

fn hex(address: Address) -> Scalar {
    Scalar::Text(format!("{address:#x}"))
}

fn shared_values(
    ddo: &Ddo,
    owner: Address,
    event: &Event,
    is_in_purgatory: bool,
) -> Vec<(Field, Scalar)> {
    let mut values = vec![
        (
            Field::ChainId,
            Scalar::Number(ddo.chain_id().unwrap_or(0) as i64),
        ),
        (Field::Block, Scalar::Number(event.block as i64)),
        (Field::Time, Scalar::Number(event.datetime.as_second())),
        (Field::Purgatory, Scalar::Number(is_in_purgatory.into())),
        (Field::Owner, hex(owner)),
        (Field::From, hex(event.from)),
        (Field::Tx, Scalar::Text(event.tx.to_string())),
    ];

    let mut texts = vec![(Field::Did, ddo.id()), (Field::Version, ddo.version())];
    for service in ddo.services().unwrap_or_default() {
        values.extend(
            service
                .datatoken_address()
                .map(|address| (Field::Datatoken, hex(address))),
        );
        texts.push((Field::ServiceKind, service.kind()));
    }
    let trusted = ddo.services().unwrap_or_default().into_iter();
    let trusted = trusted.filter_map(|service| service.compute()?.trusted_algorithms());
    let trusted = trusted.flatten().take(MAX_LIST_VALUES);
    texts.extend(trusted.filter_map(|entry| match entry {
        Trusted::Algorithm(algorithm) => Some((Field::TrustedAlgorithm, algorithm.did())),
        Trusted::Any => None,
    }));
    if let Some(metadata) = ddo.metadata() {
        let information = metadata.additional_information().map(information_terms);
        let terms = information.into_iter().flatten();
        values.extend(terms.map(|term| (Field::Information, Scalar::Text(term))));
        texts.extend([
            (Field::Kind, metadata.kind()),
            (Field::Name, metadata.name()),
            (Field::Author, metadata.author()),
            (Field::License, metadata.license()),
            (Field::Created, metadata.created()),
            (Field::Updated, metadata.updated()),
        ]);
        for (field, list) in [
            (Field::Tag, metadata.tags()),
            (Field::Category, metadata.categories()),
        ] {
            let list = list.into_iter().flatten().take(MAX_LIST_VALUES);
            texts.extend(list.map(|value| (field, Some(value))));
        }
    }
    values.extend(
        texts
            .into_iter()
            .filter_map(|(field, text)| Some((field, field.scalar(text?)?))),
    );
    values
}

/// The same for its offers.
pub(crate) fn prices(asset: &CachedAsset) -> Vec<(Field, Scalar)> {
    let mut texts = Vec::from_iter(
        asset
            .main_offer()
            .map(|offer| (Field::Price, offer.price.amount())),
    );
    for offer in asset.datatokens.iter().flat_map(|token| &token.offers) {
        texts.push((Field::OfferKind, offer.kind().to_owned()));
        texts.extend(
            offer
                .price
                .token()
                .map(|token| (Field::PriceToken, token.to_string())),
        );
    }
    let value = |(field, text): (Field, String)| Some((field, field.scalar(&text)?));
    texts.into_iter().filter_map(value).collect()
}

/// The words that a text search finds it by.
pub(crate) fn words(asset: &Asset) -> String {
    let nft = format!("{:#x}", asset.nft.address);
    // Otherwise a search for "data" would find nearly every asset.
    let nft_name = Some(&*asset.nft.name).filter(|name| *name != NftSettings::DEFAULT_NAME);
    let tokens = asset.datatokens.iter().take(MAX_DATATOKENS);
    let tokens: Vec<_> = tokens
        .map(|token| (format!("{:#x}", token.address), token))
        .collect();

    let mut texts = vec![
        (TextField::NftAddress, Some(&*nft)),
        (TextField::NftName, nft_name),
        (TextField::NftSymbol, Some(&asset.nft.symbol)),
    ];
    for (address, token) in &tokens {
        texts.push((TextField::DatatokenAddress, Some(address)));
        texts.push((TextField::DatatokenName, Some(&token.name)));
        texts.push((TextField::DatatokenSymbol, Some(&token.symbol)));
    }
    let (address, names) = texts.split_at(1);
    document_words(&asset.ddo, asset.nft.owner, [address, names])
}

/// The same for the listing of an OEP-7 or v3 asset.
pub(crate) fn earlier_words(listing: &Ddo, owner: Address) -> String {
    document_words(listing, owner, [&[], &[]])
}

/// `of_nft` has the texts that go before the metadata's, and those that go after.
fn document_words(ddo: &Ddo, owner: Address, of_nft: [&[(TextField, Option<&str>)]; 2]) -> String {
    let metadata = ddo.metadata();
    let owner = format!("{owner:#x}");
    let mut texts = vec![
        (TextField::Did, ddo.id()),
        (TextField::Owner, Some(&*owner)),
    ];
    texts.extend(of_nft[0]);
    if let Some(metadata) = metadata {
        texts.push((TextField::Name, metadata.name()));
        texts.push((TextField::Author, metadata.author()));
        texts.extend(
            metadata
                .tags()
                .into_iter()
                .flatten()
                .map(|tag| (TextField::Tags, Some(tag))),
        );
    }
    texts.extend(of_nft[1]);
    // Last, because the index takes only so many words.
    texts.push((
        TextField::Description,
        metadata.and_then(|metadata| metadata.description()),
    ));
    index_words(
        texts
            .into_iter()
            .filter_map(|(field, text)| Some((field, text?))),
    )
}
