use ddokit_ddo::{AssetId, AssetState, InvalidAddress, parse_address};

use crate::{DID_ON_CHAIN_1, NFT};

#[test]
fn a_did_is_the_same_however_its_address_is_spelled() {
    for text in [
        NFT.to_owned(),
        NFT.to_lowercase(),
        NFT.to_uppercase(),
        format!(" {}\n", &NFT[2..]),
    ] {
        let nft = parse_address(&text).unwrap();
        assert_eq!(AssetId::of(nft, 1).to_string(), DID_ON_CHAIN_1);
        assert_eq!(
            AssetId::of(nft, 8996).to_string(),
            "did:op:771057140f278f03ba052c8a5f483cc7e12f89b904c2254ba8d0acb90c1db6a5"
        );
    }
}

#[test]
fn a_did_is_read_in_either_case_and_with_0x() {
    for text in [
        DID_ON_CHAIN_1.to_uppercase(),
        DID_ON_CHAIN_1.replace("op:", "op:0x"),
    ] {
        assert_eq!(
            AssetId::try_from(&text.parse().unwrap())
                .unwrap()
                .to_string(),
            DID_ON_CHAIN_1
        );
    }
    assert!(AssetId::try_from(&DID_ON_CHAIN_1[..70].parse().unwrap()).is_err());
}

#[test]
fn a_mistyped_address_is_refused() {
    assert_eq!(
        parse_address(&NFT.replace("5FC8", "5FC9")),
        Err(InvalidAddress::Checksum)
    );
    assert_eq!(parse_address(&NFT[..41]), Err(InvalidAddress::Malformed));
    assert_eq!(
        parse_address(&format!("0x{NFT}")),
        Err(InvalidAddress::Malformed)
    );
}

#[test]
fn states_are_read_by_name_or_number_and_allow_what_oceans_provider_does() {
    let names = [
        "Active",
        "end_of_life",
        "deprecated",
        "REVOKED",
        "ordering-paused",
        "unlisted",
    ];
    for (number, name) in (0..).zip(names) {
        assert_eq!(name.parse(), Ok(AssetState(number)));
        assert_eq!(number.to_string().parse(), Ok(AssetState(number)));
    }
    assert!("6".parse::<AssetState>().is_err());
    let those = |rule: fn(AssetState) -> bool| {
        (0..8)
            .filter(|number| rule(AssetState(*number)))
            .collect::<Vec<u8>>()
    };
    assert_eq!(those(AssetState::allows_decryption), [0, 4, 5]);
    assert_eq!(those(AssetState::is_orderable), [0, 5]);
    assert_eq!(those(AssetState::is_searchable), [0, 1, 4, 6, 7]);
    assert_eq!(those(AssetState::shows_document), [0, 1, 4, 5, 6, 7]);
}
