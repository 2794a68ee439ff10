use alloy_primitives::{hex, keccak256};
use ddokit_chain::{Error, Wallet, recover_signer};
use ddokit_testkit::{ACCOUNTS, Anvil};
use proptest::prelude::*;
use serde_json::{Value, json};

fn key_one() -> Wallet {
    format!("{:064}", 1).parse().unwrap()
}

#[test]
fn what_eciesjs_encrypted_opens_and_no_changed_byte_does() {
    let sealed = hex!(
        "04e96e7a9904241c9fbf474d670a82dff403f89adebbb8a3fab233067e0654edb36297e0a2a3de940d7e8df3d8092ae88d5e9dd028f5f6f48e8a12f387b191edd78e34e0d3c7fb6cb1616fc141efe2d31173ec77eb1228828ae4ada2b64de83978358dbedca3"
    );
    assert_eq!(key_one().decrypt(&sealed).unwrap(), b"ocean");
    for at in 0..sealed.len() {
        let mut changed = sealed;
        changed[at] ^= 1;
        assert_eq!(
            (
                key_one().decrypt(&changed),
                key_one().decrypt(&sealed[..at])
            ),
            (None, None),
            "byte {at}"
        );
    }
}

#[test]
fn a_keystore_that_cast_wrote_opens_with_its_password_only() {
    let directory = tempfile::tempdir().unwrap();
    let mut cast = std::process::Command::new(Anvil::tool("cast"));
    cast.args([
        "wallet",
        "import",
        "k",
        "--private-key",
        ACCOUNTS[1].1,
        "--unsafe-password",
        "pass word",
        "--keystore-dir",
    ]);
    assert!(
        cast.arg(directory.path())
            .output()
            .unwrap()
            .status
            .success()
    );
    let path = directory.path().join("k");

    assert_eq!(
        Wallet::from_keystore(&path, "pass word").unwrap().address(),
        ACCOUNTS[1].0
    );
    assert_eq!(
        Wallet::from_keystore(&path, "wrong").unwrap_err(),
        Error::Key("the password does not open the keystore")
    );
    std::fs::write(
        &path,
        std::fs::read_to_string(&path)
            .unwrap()
            .replace("\"dklen\":32", "\"dklen\":3"),
    )
    .unwrap();
    assert_eq!(
        Wallet::from_keystore(&path, "pass word").unwrap_err(),
        Error::Key("the file is not a version 3 JSON keystore")
    );
}

fn sample(name: &str) -> Value {
    serde_json::from_slice(
        &std::fs::read(format!(
            "{}/tests/keystores/{name}.json",
            env!("CARGO_MANIFEST_DIR")
        ))
        .unwrap(),
    )
    .unwrap()
}

fn open(keystore: &Value, password: &str) -> Result<Wallet, Error> {
    Wallet::from_keystore_json(keystore.to_string().as_bytes(), password)
}

#[test]
fn other_wallets_keystores_open_as_the_key_that_went_in() {
    for (name, password) in [
        ("cbc", "pw"),
        ("ethers", "pw"),
        ("ethers-normalised", "pe\u{301}\u{ff57}"),
        ("eth-keyfile-pbkdf2", "pw"),
        ("eth-keyfile-scrypt", "pw"),
        ("version-1", "pw"),
    ] {
        assert_eq!(
            open(&sample(name), password).unwrap().address(),
            ACCOUNTS[1].0,
            "{name}"
        );
        assert_eq!(
            open(&sample(name), "other").unwrap_err(),
            Error::Key("the password does not open the keystore")
        );
    }
}

#[test]
fn a_keystore_that_cannot_be_opened_is_refused_for_the_true_reason() {
    for (pointer, value, words) in [
        (
            "/crypto/cipher",
            json!("aes-256-gcm"),
            "its cipher, aes-256-gcm, is not supported",
        ),
        (
            "/crypto/cipher",
            json!("aes-128-ctr"),
            "not that of its address",
        ),
        (
            "/crypto/cipherparams/iv",
            json!("00".repeat(16)),
            "not that of its address",
        ),
        (
            "/crypto/kdf",
            json!("argon2id"),
            "its key derivation, argon2id,",
        ),
        ("/crypto/kdfparams/n", json!(1u64 << 40), "over 1 GiB"),
        ("/crypto/kdfparams/p", json!(1u64 << 40), "over 1 GiB"),
        ("/crypto/kdfparams/n", json!(1000), "not a version 3"),
        ("/version", json!(4), "of version 4"),
    ] {
        let mut keystore = sample("cbc");
        *keystore.pointer_mut(pointer).unwrap() = value;
        let error = open(&keystore, "pw").unwrap_err().to_string();
        assert!(error.contains(words), "{pointer}: {error}");
    }
}

#[test]
fn a_key_is_never_shown() {
    assert_eq!(
        format!("{:?}", Wallet::anvil(1)),
        format!("Wallet({:?})", ACCOUNTS[1].0)
    );
    for bad in [&ACCOUNTS[1].1[..60], &"f".repeat(64), &"0".repeat(64)] {
        assert!(
            !bad.parse::<Wallet>()
                .unwrap_err()
                .to_string()
                .contains(&bad[2..12])
        );
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None,
        ..Default::default()
    })]

    #[test]
    fn a_signature_with_a_bad_r_or_v_has_no_signer(r in prop_oneof![Just([0; 32]), Just([0xff; 32]), any::<[u8; 32]>()], s: [u8; 32], v in 0..40u8) {
        let signer = recover_signer(keccak256("m").as_slice(), &[&r[..], &s, &[v]].concat());
        prop_assert!(signer.is_none() || (r != [0; 32] && r != [0xff; 32] && [0, 1, 27, 28].contains(&v)));
    }
}
