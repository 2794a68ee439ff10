//! The rules of `did:ockam`.
#![allow(clippy::unwrap_used)]

use std::{
    assert_matches,
    io::Write,
    process::{Command, Stdio},
};

use ddokit_did::{ErrorKind, Version};
use ddokit_ockam::{Error, Id, KeyType, Record, SecretKey};
use jiff::Timestamp;
use multibase::Base;
use proptest::prelude::*;
use serde_json::{Value, json};

const TIME: Timestamp = Timestamp::constant(1_800_000_000, 0);

fn new_key() -> SecretKey {
    SecretKey::generate(KeyType::Ed25519)
}

fn signed(record: &Record, document: Value, key: &SecretKey) -> Value {
    record.sign(document, key, "test", TIME).unwrap()
}

fn registered(key: &SecretKey) -> Record {
    let mut record = Record::new(Id::of(key, &["us", "east"]).unwrap());
    record
        .apply(signed(&record, record.with_key(&json!({}), key), key), TIME)
        .unwrap();
    record
}

/// Whether the DID takes a document whose only key is `entry`.
fn can_hand_over(record: &Record, key: &SecretKey, entry: Value) -> bool {
    let document = json!({"id": record.id().to_string(), "authentication": [entry]});
    let claim = record.sign(document, key, "test", TIME);
    claim.is_ok_and(|claim| record.clone().apply(claim, TIME).is_ok())
}

fn node(script: &str, input: &Value) -> String {
    let mut node = Command::new("node")
        .args(["-e", script])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    node.stdin
        .take()
        .unwrap()
        .write_all(input.to_string().as_bytes())
        .unwrap();
    String::from_utf8(node.wait_with_output().unwrap().stdout)
        .unwrap()
        .trim()
        .to_owned()
}

#[test]
fn the_grammar_has_zones_and_a_base58_idstring() {
    let id = "2PCd14L1pLMpfSfpgKe2HyYZFu2pf";
    for valid in [
        id.to_owned(),
        format!("us:east:{id}"),
        format!("0:{}", &id[1..]),
        format!("{id}ab"),
    ] {
        assert!(
            format!("did:ockam:{valid}").parse::<Id>().is_ok(),
            "{valid}"
        );
    }
    for invalid in [
        format!("US:{id}"),
        format!(":{id}"),
        format!("a-b:{id}"),
        format!("{id}abc"),
        id[2..].to_owned(),
        id.replace('1', "0"),
    ] {
        assert!(
            format!("did:ockam:{invalid}").parse::<Id>().is_err(),
            "{invalid}"
        );
    }
}

#[test]
fn openssl_agrees_on_each_kind_of_key_its_signature_and_its_jwk() {
    const CHECK: &str = r"
        const crypto = require('crypto'), { claim, pem, jwk } = JSON.parse(require('fs').readFileSync(0));
        const { signatureValue, ...signature } = claim.signature;
        const sorted = (_, v) => v && typeof v === 'object' && !Array.isArray(v) ? Object.fromEntries(Object.entries(v).sort()) : v;
        const text = `did:ockam claim 1\n${JSON.stringify({ ...claim, signature }, sorted)}`;
        const key = crypto.createPublicKey({ key: jwk, format: 'jwk' }), hash = jwk.kty === 'OKP' ? null : 'sha256';
        console.log(key.equals(crypto.createPublicKey(pem)), crypto.verify(hash, Buffer.from(text), { key, dsaEncoding: 'ieee-p1363' }, Buffer.from(signatureValue, 'hex')));";
    for kind in [KeyType::Ed25519, KeyType::Secp256k1, KeyType::Rsa] {
        let key: SecretKey = SecretKey::generate(kind)
            .export()
            .replace('\n', "\r\n")
            .parse()
            .unwrap();
        let record = registered(&key);
        let jwk = &record.resolve(&Version::Latest).unwrap().did_document["verificationMethod"][0]
            ["publicKeyJwk"];
        assert_eq!(
            node(
                CHECK,
                &json!({"claim": record.claims()[0].0, "pem": key.export(), "jwk": jwk})
            ),
            "true true",
            "{kind:?}"
        );

        // The same key as a JWK controls the DID too.
        let did = record.id().to_string();
        let mut record = record.clone();
        let mut entry =
            json!({"id": "#jwk", "type": record.document().unwrap()["publicKey"][0]["type"]});
        entry["publicKeyJwk"] = jwk.clone();
        record
            .apply(
                signed(&record, json!({"id": did, "authentication": [entry]}), &key),
                TIME,
            )
            .unwrap();
        record
            .apply(signed(&record, Value::Null, &key), TIME)
            .unwrap();
    }
}

#[test]
fn an_rsa_key_file_is_read_whatever_the_lengths_of_its_primes() {
    // Python's `rsa` makes primes of these lengths.
    const MAKE: &str = r"
        const crypto = require('crypto'), type = JSON.parse(require('fs').readFileSync(0)), e = 65537n;
        const prime = (bits) => crypto.generatePrimeSync(bits, { bigint: true });
        const inverse = (a, m) => a === 1n ? 1n : m - (m * inverse(m % a, a) - 1n) / a;
        const text = (number) => Buffer.from(number.toString(16).replace(/^.(..)*$/, '0$&'), 'hex').toString('base64url');
        let p, q;
        do [p, q] = [prime(1088), prime(960)]; while (p * q < 1n << 2047n || (p - 1n) * (q - 1n) % e === 0n);
        const d = inverse(e, (p - 1n) * (q - 1n));
        const parts = { n: p * q, e, d, p, q, dp: d % (p - 1n), dq: d % (q - 1n), qi: inverse(q, p) };
        const key = { kty: 'RSA', ...Object.fromEntries(Object.entries(parts).map(([name, it]) => [name, text(it)])) };
        console.log(crypto.createPrivateKey({ key, format: 'jwk' }).export({ type, format: 'pem' }));";
    for form in ["pkcs1", "pkcs8"] {
        let key: SecretKey = node(MAKE, &json!(form)).parse().unwrap();
        let again: SecretKey = key.export().parse().unwrap();
        assert_eq!(registered(&key).id(), registered(&again).id());
    }
}

#[test]
fn a_documents_rsa_key_has_2048_to_4096_bits() {
    let key = new_key();
    let record = registered(&key);
    for (bits, is_read) in [(2047, false), (2048, true), (4096, true), (4097, false)] {
        // All ones, after a zero byte that some libraries put first.
        let modulus = [vec![0, (1 << (bits % 8)) - 1], vec![0xff; bits / 8]].concat();
        let jwk = json!({"kty": "RSA", "n": Base::Base64Url.encode(modulus), "e": "AQAB"});
        let entry = json!({"id": "#rsa", "type": "RsaVerificationKey2018", "publicKeyJwk": jwk});
        assert_eq!(can_hand_over(&record, &key, entry), is_read, "{bits}");
    }
}

#[test]
fn a_key_that_is_only_for_rsa_pss_controls_nothing() {
    const MAKE: &str = r"
        const type = JSON.parse(require('fs').readFileSync(0));
        console.log(require('crypto').generateKeyPairSync(type, { modulusLength: 2048 }).publicKey.export({ type: 'spki', format: 'pem' }));";
    let key = new_key();
    let record = registered(&key);
    for (kind, is_read) in [("rsa", true), ("rsa-pss", false)] {
        let pem = node(MAKE, &json!(kind));
        let entry = json!({"id": "#rsa", "type": "RsaVerificationKey2018", "publicKeyPem": pem});
        assert_eq!(can_hand_over(&record, &key, entry), is_read, "{kind}");
    }
}

#[test]
fn replayed_and_reordered_claims_are_refused() {
    let key = new_key();
    let first = registered(&key);
    let mut record = first.clone();
    let document = first.document().unwrap().clone();
    let [second, rival] = [(); 2].map(|()| signed(&first, document.clone(), &key));
    record.apply(second.clone(), TIME).unwrap();
    let third = signed(&record, document, &key);

    assert_eq!(record.apply(second, TIME), Err(Error::OutOfOrder(3)));
    assert_eq!(
        first.clone().apply(third.clone(), TIME),
        Err(Error::OutOfOrder(2))
    );
    // The right number, after another second claim.
    let mut other = first.clone();
    other.apply(rival, TIME).unwrap();
    assert_eq!(other.apply(third, TIME), Err(Error::OutOfOrder(3)));
    let elsewhere = record
        .sign(Value::Null, &key, "another registry", TIME)
        .unwrap();
    assert_matches!(record.apply(elsewhere, TIME), Err(Error::Malformed(_)));
}

#[test]
fn nobody_registers_anothers_key_or_authorises_their_own_update() {
    let victim = new_key();
    let thief = new_key();
    let mut record = Record::new(Id::of(&victim, &["us", "east"]).unwrap());
    let both = record.with_key(&record.with_key(&json!({}), &victim), &thief);
    assert!(
        record
            .apply(signed(&record, both.clone(), &thief), TIME)
            .unwrap_err()
            .to_string()
            .contains("derived from")
    );

    // A record in which the thief may sign gives a claim that is right in all but its key.
    let mut owned = registered(&victim);
    let mut wished = record.clone();
    wished
        .apply(signed(&record, both.clone(), &victim), TIME)
        .unwrap();
    let mut takeover = signed(&wished, both, &thief);
    takeover["previous"] = owned.hashes()[0].clone().into();
    assert!(
        owned
            .apply(takeover, TIME)
            .unwrap_err()
            .to_string()
            .contains("not under the document's authentication")
    );
}

#[test]
fn an_update_cannot_lock_the_owner_out_and_a_rotated_key_is_powerless() {
    let old = new_key();
    let new = new_key();
    let mut record = registered(&old);
    // As the specification's own example does.
    let undefined =
        json!({"id": record.id().did(), "authentication": [{"type": "X", "publicKey": "#key2"}]});
    assert_eq!(
        record.apply(signed(&record, undefined, &old), TIME),
        Err(Error::LockedOut)
    );

    let rotated = record.without_key(record.with_key(record.document().unwrap(), &new), &old);
    record.apply(signed(&record, rotated, &old), TIME).unwrap();
    assert_matches!(
        record.sign(Value::Null, &old, "test", TIME),
        Err(Error::Unauthorised(_))
    );
    assert!(
        record
            .apply(signed(&record, Value::Null, &new), TIME)
            .is_ok()
    );
}

#[test]
fn revocation_is_final_and_ends_every_version() {
    let key = new_key();
    let mut record = registered(&key);
    let registration = record.claims()[0].0.clone();
    record
        .apply(
            signed(&record, Value::Null, &key),
            TIME + jiff::SignedDuration::from_secs(9),
        )
        .unwrap();
    assert_eq!(record.apply(registration, TIME), Err(Error::Revoked));
    for version in [
        Version::Latest,
        Version::Time(TIME),
        Version::Id("1".into()),
    ] {
        let failure = record.resolve(&version).unwrap_err();
        assert_eq!(failure.kind, ErrorKind::Deactivated);
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 1500, rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        ..Default::default()
    })]

    #[test]
    fn no_changed_byte_gives_another_claim(update: bool, at in any::<prop::sample::Index>(), byte in 0x20u8..0x7f) {
        static CASES: std::sync::LazyLock<[(Record, Value); 2]> = std::sync::LazyLock::new(|| {
            let key = new_key();
            let record = registered(&key);
            let update = signed(&record, record.with_key(&json!({"n": 10}), &key), &key);
            [(Record::new(record.id().clone()), record.claims()[0].0.clone()), (record, update)]
        });
        let (record, claim) = &CASES[usize::from(update)];
        let mut bytes = claim.to_string().into_bytes();
        let at = at.index(bytes.len());
        bytes[at] = byte;
        let changed: Value = serde_json::from_slice(&bytes).unwrap_or_default();
        prop_assert_eq!(record.clone().apply(changed.clone(), TIME).is_ok(), changed == *claim);
    }
}

#[test]
fn a_claim_with_digits_that_its_signature_does_not_cover_is_refused() {
    let key = new_key();
    let mut record = Record::new(Id::of(&key, &[]).unwrap());
    let claim = signed(&record, record.with_key(&json!({"n": 1}), &key), &key).to_string();
    let altered = claim.replace(r#""n":1"#, r#""n":1.00000000000000000001"#);
    let refusal = record
        .apply(ddokit_did::json::read(altered.as_bytes()).unwrap(), TIME)
        .unwrap_err();
    assert!(refusal.to_string().contains("more digits"), "{refusal}");
}

#[test]
fn a_tip_judges_every_next_claim_as_the_whole_record_does() {
    let mut key = new_key();
    let mut record = registered(&key);
    let mut claims = vec![record.claims()[0].0.clone()];
    for round in 0..5 {
        let next = new_key();
        let rotated = record.without_key(record.with_key(record.document().unwrap(), &next), &key);
        let proper = signed(&record, if round < 4 { rotated } else { Value::Null }, &key);
        let mut forged = proper.clone();
        forged["issued"] = "2020-01-01T00:00:00Z".into();
        claims.extend([forged, signed(&record, Value::Null, &key), proper.clone()]);
        for _ in 0..2 {
            for claim in &claims {
                let mut tip = Record::from_tip(record.id().clone(), record.tip()).unwrap();
                let mut whole = record.clone();
                assert_eq!(
                    tip.apply(claim.clone(), TIME),
                    whole.apply(claim.clone(), TIME)
                );
                assert_eq!(tip.tip(), whole.tip());
            }
            drop(record.apply(proper.clone(), TIME));
        }
        key = next;
    }
    assert!(record.is_revoked());
}

#[test]
fn claims_may_reach_each_limit_and_a_full_did_can_still_be_revoked() {
    let key = new_key();
    let first = registered(&key);
    let accepts = |record: &Record, document: &Value| {
        let claim = record.sign(document.clone(), &key, "test", TIME);
        claim
            .and_then(|claim| record.clone().apply(claim, TIME))
            .is_ok()
    };
    let with = |member: &str, value: usize| {
        let mut tip = first.tip();
        tip[member] = value.into();
        Record::from_tip(first.id().clone(), tip).unwrap()
    };
    let mut document = first.document().unwrap().clone();
    document["padding"] = "".into();
    let mut second = first.clone();
    second
        .apply(signed(&first, document.clone(), &key), TIME)
        .unwrap();
    let size = |record: &Record| record.tip()["bytes"].as_u64().unwrap() as usize;
    let bytes = size(&second) - size(&first);

    for extra in [0, 1] {
        for record in [
            with("count", 9_999 + extra),
            with("bytes", (48 << 20) - bytes + extra),
        ] {
            assert_eq!(accepts(&record, &document), extra == 0);
            assert!(accepts(&record, &Value::Null));
        }
        let mut large = document.clone();
        large["padding"] = "x".repeat((64 << 10) - bytes + extra).into();
        let mut deep = document.clone();
        // The claim and its two members above this one are levels too.
        deep["padding"] = (3..100 + extra).fold(json!(1), |inner, _| json!([inner]));
        let add_key = |document: Value, _| first.with_key(&document, &new_key());
        let crowded = (1..64 + extra).fold(document.clone(), add_key);
        for (index, document) in [large, deep, crowded].iter().enumerate() {
            assert_eq!(accepts(&first, document), extra == 0, "{index}");
        }
    }
}
