use alloy_primitives::{Address, b256, hex};
use ddokit_ddo::{
    envelope::{self, Error, Flags},
    json,
};
use proptest::prelude::*;
use serde_json::json;

use crate::{NFT, ddo, document};

const PLAIN: Flags = Flags {
    compressed: false,
    encrypted: false,
};
const COMPRESSED: Flags = Flags {
    compressed: true,
    encrypted: false,
};
const ENCRYPTED: Flags = Flags {
    compressed: false,
    encrypted: true,
};

fn nft() -> Address {
    NFT.parse().unwrap()
}

#[test]
fn hashes_are_oceans() {
    let bytes = ddo(&json!({"name": "São", "nft": {"owner": "dropped"}})).to_bytes();
    assert_eq!(
        envelope::hash(&bytes),
        b256!("fcc5b0d99e7aad940c9f3e8b49967b8f38ec3caab5ebc25a77b82d8d9ffb60f4")
    );
    assert_eq!(
        envelope::ocean_node_hash(&bytes),
        b256!("5fae750d82e1ccddd3dd488e037db8104888f15a325f62c0cd95aab343919c9d")
    );
}

#[test]
fn the_received_bytes_are_hashed_not_a_copy_of_them() {
    let python =
        format!("{:#}", document()).replace("\"Rain\"", "\"S\\u00e3o \\u2015\", \"x\": 1.0");
    let opened = envelope::verify(
        python.as_bytes(),
        PLAIN,
        envelope::hash(python.as_bytes()),
        nft(),
        1,
    )
    .unwrap();
    assert_eq!(opened.metadata().unwrap().name(), Some("São ―"));
    assert_eq!(
        envelope::verify(
            python.as_bytes(),
            PLAIN,
            envelope::hash(&opened.to_bytes()),
            nft(),
            1
        ),
        Err(Error::Hash)
    );
}

#[test]
fn ocean_nodes_hash_counts_only_for_a_plain_document() {
    let bytes = ddo(&document()).to_bytes();
    let hash = envelope::ocean_node_hash(&bytes);
    assert!(envelope::verify(&bytes, PLAIN, hash, nft(), 1).is_ok());
    assert_eq!(
        envelope::verify(&bytes, ENCRYPTED, hash, nft(), 1),
        Err(Error::Hash)
    );
}

#[test]
fn another_assets_document_fails_and_forged_cache_fields_are_dropped() {
    let check = |key: &str, value| {
        let mut json = document();
        json[key] = value;
        let bytes = json.to_string().into_bytes();
        envelope::verify(&bytes, PLAIN, envelope::hash(&bytes), nft(), 1)
    };
    assert_eq!(check("id", json!("did:op:00")), Err(Error::Identity("id")));
    assert_eq!(
        check("nftAddress", json!(Address::ZERO)),
        Err(Error::Identity("nftAddress"))
    );
    assert_eq!(check("chainId", json!(2)), Err(Error::Identity("chainId")));
    assert_eq!(
        check("purgatory", json!({"state": false}))
            .unwrap()
            .as_json(),
        &document()
    );
}

#[test]
fn both_of_pythons_containers_open() {
    // lzma.compress(b"ocean"), as xz and with FORMAT_ALONE.
    for packed in [
        "fd377a585a000004e6d6b4460200210116000000742fe5a30100046f6365616e0000000044ce9802bf0977b200011d05b82d80af1fb6f37d010000000004595a",
        "5d00008000ffffffffffffffff003798c8e214722ea49ffffc357000",
    ] {
        assert_eq!(
            &*envelope::decompress(&hex::decode(packed).unwrap(), COMPRESSED).unwrap(),
            b"ocean"
        );
    }
}

#[test]
fn a_bomb_stops_at_the_limit() {
    assert_eq!(
        envelope::decompress(&envelope::compress(&vec![0; 1 << 20]), COMPRESSED)
            .unwrap()
            .len(),
        1 << 20
    );
    assert_eq!(
        envelope::decompress(&envelope::compress(&vec![0; 8 << 20]), COMPRESSED),
        Err(json::Error::TooLarge.into())
    );
    let four_gib_dictionary = hex::decode("5dffffffffffffffffffffffff00").unwrap();
    assert_eq!(
        envelope::decompress(&four_gib_dictionary, COMPRESSED),
        Err(Error::Compression)
    );
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn no_changed_or_missing_byte_gives_another_document(compressed: bool, cut: bool, place: prop::sample::Index, bit in 0..8) {
        let bytes = ddo(&document()).to_bytes();
        let flags = Flags { compressed, encrypted: false };
        let mut data = if compressed { PACKED.clone() } else { bytes.clone() };
        let at = place.index(data.len());
        if cut { data.truncate(at) } else { data[at] ^= 1u8 << bit }
        let opened = envelope::decompress(&data, flags).and_then(|plain| envelope::verify(&plain, flags, envelope::hash(&bytes), nft(), 1));
        prop_assert!(opened.is_err());
    }
}

static PACKED: std::sync::LazyLock<Vec<u8>> =
    std::sync::LazyLock::new(|| envelope::compress(&ddo(&document()).to_bytes()));
