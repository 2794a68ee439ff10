//! What a query can ask of an asset.

use alloy_primitives::Address;
use ddokit_ddo::{Asset, NftSettings, cache::CachedAsset, model::Trusted};
use ddokit_query::{Field, Scalar, TextField, index_words, information_terms};

/// The most tags, categories and trusted algorithms, each, that are indexed for one asset.
const MAX_LIST_VALUES: usize = 256;
const MAX_DATATOKENS: usize = 64;

/// The values that filters, sorts and aggregations use. A field that is a list appears once for
/// each of its values.
pub(crate) fn values(asset: &Asset, orders: u64, is_in_purgatory: bool) -> Vec<(Field, Scalar)> {
    let Asset {
        ddo, nft, event, ..
    } = asset;
    let hex = |address: Address| Scalar::Text(format!("{address:#x}"));
    let mut values = vec![
        (
            Field::ChainId,
            Scalar::Number(ddo.chain_id().unwrap_or(0) as i64),
        ),
        (Field::State, Scalar::Number(nft.state.0.into())),
        (
            Field::NftCreated,
            Scalar::Number(nft.created.unwrap_or_default().as_second()),
        ),
        (Field::Block, Scalar::Number(event.block as i64)),
        (Field::Time, Scalar::Number(event.datetime.as_second())),
        (Field::Purgatory, Scalar::Number(is_in_purgatory.into())),
        (Field::Orders, Scalar::Number(orders as i64)),
        (Field::Nft, hex(nft.address)),
        (Field::Owner, hex(nft.owner)),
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
    let metadata = asset.ddo.metadata();
    let owner = format!("{:#x}", asset.nft.owner);
    let nft = format!("{:#x}", asset.nft.address);
    // Otherwise a search for "data" would find nearly every asset.
    let nft_name = Some(&*asset.nft.name).filter(|name| *name != NftSettings::DEFAULT_NAME);
    let tokens = asset.datatokens.iter().take(MAX_DATATOKENS);
    let tokens: Vec<_> = tokens
        .map(|token| (format!("{:#x}", token.address), token))
        .collect();

    let mut texts = vec![
        (TextField::Did, asset.ddo.id()),
        (TextField::Owner, Some(&*owner)),
        (TextField::NftAddress, Some(&*nft)),
    ];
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
    texts.push((TextField::NftName, nft_name));
    texts.push((TextField::NftSymbol, Some(&asset.nft.symbol)));
    for (address, token) in &tokens {
        texts.push((TextField::DatatokenAddress, Some(address)));
        texts.push((TextField::DatatokenName, Some(&token.name)));
        texts.push((TextField::DatatokenSymbol, Some(&token.symbol)));
    }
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
