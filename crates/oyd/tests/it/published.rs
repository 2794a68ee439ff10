//! The values that OwnYourData's tools and specification give.

use ddokit_oyd::{Draft, Generation, Id, Log, Written};
use serde_json::{Value, json};

use crate::key;

#[test]
fn identifiers_equal_those_of_ownyourdatas_tools() {
    let mut draft = Draft::new(json!({"hello": "world"}), key("pwd1"), key("pwd2"), 1);
    assert_eq!(
        draft.create().unwrap().id.identifier(),
        "zQmXPdCWMy3QaP9ebuSyB5brVob2Kg6dWm4v7wnCgdacFkW"
    );
    draft.generation = Generation::V03;
    assert_eq!(
        draft.create().unwrap().id.identifier(),
        "zQmSVsELyZxBH4LfbgTVzWkgmpTVXEp8wcFTtdZ7dj8o4ed"
    );
    assert_eq!(
        key("pwd1").export(Generation::Current),
        "z1S5YZkcXuoREbwym1CxHN81oMKKztiGcGTUukeQRX1A8fkL"
    );

    // True RFC 8785, where theirs prints a sixteenth digit.
    let draft = Draft::new(json!({"n": 9.3}), key("pwd1"), key("pwd2"), 1);
    assert_eq!(
        draft.create().unwrap().id.identifier(),
        "zQmPcu5fvWyqfZgL2LrSL7wQQUvR7Fyb9KfvPZf9So6Uw6u"
    );
    assert!(draft.has_fragile_numbers());
}

fn example_1() -> Written {
    let [document, revocation] = [
        "f6c1c26a1c0ac9230e974180bc38477d42209aaa9a26966e4da7b980f9784c5a0",
        "f38662ee18dc49019476c81ef0405b3f3b8b6c7356e593a72022574786f772dcd",
    ]
    .map(|seed| seed.parse().unwrap());
    let mut draft = Draft::new(json!({"foo": "bar"}), document, revocation, 1_633_298_265);
    draft.generation = Generation::V03;
    draft.create().unwrap()
}

#[test]
fn the_specifications_first_example_comes_from_its_keys() {
    let written = example_1();
    assert_eq!(
        written.id.identifier(),
        "zQmaV8M4Pazau8WWwsVeyMQWmmckHXr1L2UPtyEjqfy6wXe"
    );
    assert_eq!(
        written.change.entries()[0].hash(Generation::V03),
        "zQmZjEwrZZpRjEnVrykyZweN2nAR2q6Bw5Ct1RVfLuKF9Jw"
    );
    assert_eq!(
        written.revocation.hash(Generation::V03),
        "zQmSNQmMSZixRoDWAorp8FsSmonGn6R2EKhNbEZCZqQEL7J"
    );
}

#[test]
#[ignore = "needs DDOKIT_VECTORS"]
fn every_vector_gives_its_expected_result() {
    let vectors = ddokit_testkit::vectors("oyd", "");
    assert!(vectors.len() >= 20);
    for (name, bytes) in vectors {
        let vector: Value = serde_json::from_slice(&bytes).unwrap();
        let id: Id = vector["did"].as_str().unwrap().parse().unwrap();
        let log = Log::from_repository(vector.clone());
        let expected = &vector["expected"];
        let Ok(chain) = log.verify_for(&id) else {
            assert_eq!(
                expected["state"],
                "error",
                "{name}: {:?}",
                log.verify_for(&id)
            );
            continue;
        };
        assert_eq!(
            expected["state"],
            if chain.is_deactivated() {
                "deactivated"
            } else {
                "active"
            },
            "{name}"
        );
        assert_eq!(
            expected["versions"],
            chain
                .versions()
                .iter()
                .map(|link| link.id.identifier())
                .collect::<Value>()
        );
        assert_eq!(
            expected["serialisation"] == "ordered",
            chain.latest().generation == Generation::V03,
            "{name}"
        );

        // A repository takes it, a step at a time.
        let mut copy = Log::default();
        chain
            .steps()
            .into_iter()
            .for_each(|step| drop(copy.admit(step).unwrap()));
        assert_eq!(
            copy.verify().unwrap().latest().id,
            chain.latest().id,
            "{name}"
        );

        if name == "v03-spec-example1.json" {
            let written = example_1();
            let published = json!({"documents": vector["documents"], "log": vector["log"]});
            assert_eq!(written.change.to_json().to_string(), published.to_string());
            assert_eq!(
                written.revocation.to_json().to_string(),
                vector["privateRevocation"].to_string()
            );
        }
    }
}
