use serde_json::{Value, json};

use super::*;
use crate::fixtures::{Logs, Memory, STRANGER, TOKEN, document, rules};

fn reply(commit: &Commit) -> &str {
    commit.assets[0]
        .listing
        .as_ref()
        .map_or("", |listing| &listing.reply)
}

fn keyless() -> Rules {
    Rules::new(ddokit_client::Opener::new(ddokit_client::Hosts::Public))
}

#[test]
fn revoking_erases_the_plaintext_and_changes_no_other_verdict() {
    let logs = Logs::new()
        .plain(&document("Old"))
        .encrypted(&document("New"), 1);
    let mut store = Memory::default();
    store.fold(&rules(), &logs);
    assert_eq!(store.plaintexts.len(), 1);

    let commit = store.fold(&rules(), &logs.state(3));
    assert_eq!(
        Vec::from_iter(commit.verdicts.iter().map(|(event, _)| event.block)),
        [3]
    );
    assert!(store.plaintexts.is_empty());
}

#[test]
fn a_state_that_allows_decryption_again_ends_the_backoff() {
    let logs = Logs::new().encrypted(&document("Rain"), 2).state(1);
    let mut store = Memory::default();
    store.fold(&rules(), &logs);
    store.verdict(2).retry_at = 1 << 60;
    store.fold(&rules(), &logs.state(0));
    assert_eq!(store.verdict(2).retry_at, 0);
}

/// The other tests say what is right. This one only notices that the fold has changed.
#[test]
fn what_is_derived_changes_only_together_with_the_fold_version() {
    let mut rich = document("Rain");
    rich["metadata"]["tags"] = json!(["weather", "São Paulo"]);
    rich["metadata"]["categories"] = json!(["climate"]);
    rich["metadata"]["created"] = json!("2024-01-01T00:00:00Z");
    let mut invalid = document("Snow");
    invalid["services"] = json!(7);
    let samples = [
        Logs::new(),
        Logs::new()
            .plain(&rich)
            .order(TOKEN)
            .transfer(STRANGER)
            .state(5),
        Logs::new()
            .encrypted(&rich, 1)
            .plain(&invalid)
            .plain(&json!({}))
            .encrypted(&invalid, 2),
        Logs::new().encrypted(&rich, 2).encrypted(&invalid, 2),
        Logs::new().encrypted(&rich, 1).state(3),
    ];
    let mut derived = String::new();
    for logs in samples {
        let commit = Memory::default().fold(&rules(), &logs);
        let verdicts: Vec<_> = commit.events.iter().map(|event| &event.verdict).collect();
        derived += &format!("{:?} {verdicts:?}", commit.assets);
    }
    let digest = format!("{:x}", alloy_primitives::keccak256(derived));
    assert_eq!(
        (FOLD_VERSION, &digest[..16]),
        (4, "73c89a1e0bff0e6f"),
        "the fold's output has changed: raise FOLD_VERSION, and put both new values here"
    );
}

#[test]
fn an_outdated_asset_is_judged_again_without_a_provider() {
    let invalid = json!({"id": document("")["id"]});
    let logs = Logs::new().plain(&document("Good")).plain(&json!({}));
    let logs = logs
        .encrypted(&document("Ours"), 1)
        .encrypted(&document("Theirs"), 2);
    let logs = logs
        .encrypted(&invalid, 2)
        .encrypted(&document("Queued"), 2);
    let mut store = Memory::default();
    store.fold(&rules(), &logs);
    // As if an earlier version had had other rules, and had asked the other provider.
    *store.verdict(2) = Verdict::new(Status::Rejected, "an old rule");
    *store.verdict(4) = Verdict::new(Status::Rejected, "an old rule");
    for block in [3, 5, 6] {
        *store.verdict(block) = Verdict::new(Status::Indexed, "");
    }
    store.keep(&document("Theirs"));
    store.keep(&invalid);
    store.verdict(7).attempts = 9;

    let commit = store.refold(&rules(), &logs);
    let changed = commit
        .verdicts
        .iter()
        .map(|(event, verdict)| (event.block, verdict.status));
    use Status::{Indexed, Rejected};
    assert_eq!(
        Vec::from_iter(changed),
        [(2, Indexed), (3, Rejected), (4, Indexed), (6, Rejected)]
    );
    assert!(reply(&commit).contains("Theirs"));
}

#[test]
fn folding_block_by_block_gives_what_folding_at_once_does() {
    let rules = rules();
    let mut random = fastrand::Rng::with_seed(12);
    for _ in 0..20 {
        let mut logs = Logs::new();
        let mut stepwise = Memory::default();
        for step in 0..8 {
            let document = document(&format!("Version {step}"));
            logs = match random.u8(..6) {
                0 => logs.plain(&document),
                1 => logs.encrypted(&document, random.u8(1..=2)),
                2 => logs.plain(&json!({})),
                3 => logs.state(random.u8(..=5)),
                4 => logs.transfer(STRANGER),
                _ => logs.order(TOKEN),
            };
            let mut at_once = Memory::default();
            assert_eq!(
                reply(&stepwise.fold(&rules, &logs)),
                reply(&at_once.fold(&rules, &logs))
            );
            assert_eq!(stepwise.events, at_once.events);
        }
    }
}

#[test]
fn a_document_that_grows_past_the_limit_when_it_is_kept_is_still_served() {
    let mut large = document("Large");
    large["metadata"]["additionalInformation"] = json!({"numbers": "NUMBERS"});
    let numbers = format!("[{}0]", "1e5,".repeat(220_000));
    let bytes = large
        .to_string()
        .replace("\"NUMBERS\"", &numbers)
        .into_bytes();
    let logs = Logs::new().write_bytes(STRANGER, bytes, Some(1));
    let mut store = Memory::default();
    store.fold(&rules(), &logs);
    assert!(
        store
            .plaintexts
            .values()
            .all(|document| document.len() > 1 << 20)
    );

    // Without the key, only the kept plaintext can give the document.
    assert!(reply(&store.fold(&keyless(), &logs.state(5))).contains("Large"));
}

#[test]
fn a_plaintext_that_cannot_be_read_is_asked_of_its_provider_again() {
    for damaged in [&b"{\"id\": "[..], b"{}"] {
        let logs = Logs::new().encrypted(&document("Rain"), 1);
        let mut store = Memory::default();
        store.fold(&rules(), &logs);
        store
            .plaintexts
            .values_mut()
            .for_each(|document| *document = damaged.to_vec());
        store.fold(&keyless(), &logs.state(5));
        assert_eq!(store.verdict(2).status, Status::Awaiting);
    }
}

#[test]
fn a_kept_document_is_served_when_its_event_comes_again() {
    let theirs: Value = document("Theirs");
    let mut store = Memory::default();
    store.keep(&theirs);
    assert!(reply(&store.fold(&rules(), &Logs::new().encrypted(&theirs, 2))).contains("Theirs"));
}

#[test]
fn an_old_rejection_without_a_plaintext_is_asked_of_its_provider_again() {
    let logs = Logs::new().encrypted(&document("Rain"), 2);
    let mut store = Memory::default();
    store.fold(&rules(), &logs);
    *store.verdict(2) = Verdict::new(Status::Rejected, "an old rule");
    store.refold(&rules(), &logs);
    let verdict = store.verdict(2);
    assert!(verdict.status == Status::Rejected && verdict.is_queued());
    assert_eq!(verdict.provider, "https://provider.example.com");
}

#[test]
fn a_revocation_erases_the_plaintext_of_a_version_that_a_reorg_has_removed() {
    let mut store = Memory::default();
    store.keep(&document("Undone"));
    store.fold(&rules(), &Logs::new().plain(&document("Rain")).state(3));
    assert!(store.plaintexts.is_empty());
}

#[test]
fn versions_that_fail_verification_count_among_the_eight_that_are_asked_for() {
    let add = |logs: Logs, number: u8| logs.encrypted(&document(&number.to_string()), 2);
    let logs = (0..20).fold(Logs::new(), add);
    let mut store = Memory::default();
    store.fold(&rules(), &logs);
    let mut asked = 0;
    for block in (2..22).rev() {
        let verdict = store.verdict(block);
        if verdict.retry_at != Verdict::ON_DEMAND {
            asked += 1;
            verdict.status = Status::Rejected;
            verdict.attempts = 1;
            verdict.retry_at = 1000;
            store.fold(&rules(), &logs);
        }
    }
    assert_eq!(asked, 8);
}
