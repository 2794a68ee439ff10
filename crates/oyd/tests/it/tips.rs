//! A tip must admit only what its whole log would.

use ddokit_oyd::{Draft, Log, Tip};
use proptest::prelude::*;
use serde_json::json;

use crate::{draft, key, next, versions};

fn tip_of(log: &Log) -> Tip {
    let (_, tip) = Log::default().admit_with_tip(log.clone()).unwrap();
    tip.unwrap()
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 400, rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        ..Default::default()
    })]

    #[test]
    fn what_a_tip_admits_the_whole_log_admits(
        steps in prop::collection::vec((0..6u8, any::<prop::sample::Index>(), 0x20u8..0x7f), 1..5),
    ) {
        let (_, mut log) = versions(1);
        let mut earlier = vec![log.clone()];
        let mut tip = tip_of(&log).to_json();
        for (time, (kind, at, byte)) in (10..).zip(steps) {
            let base = if kind == 0 { at.get(&earlier) } else { &log };
            let chain = base.verify().unwrap();
            let n = chain.versions().len() as u64;
            let open = &earlier[n as usize - 1];
            let keys = draft(n + 1);
            let rival = Draft::new(json!(time), keys.document_key, key(&format!("rev{}", n + 1)), time);
            let update = next(open, n, &rival).change;
            let change = match kind {
                1 => Log::from(update.entries()[0].clone()),
                2 | 3 => {
                    let mut bytes = update.to_json().to_string().into_bytes();
                    *at.get_mut(&mut bytes) = byte;
                    Log::from_repository(serde_json::from_slice(&bytes).unwrap_or_default())
                }
                _ => update,
            };
            let was_open = !chain.is_deactivated();
            let by_tip = Tip::from_json(tip.clone()).unwrap().admit(change.clone());
            let by_log = log.admit(change);
            prop_assert!(by_tip.is_some() || kind < 4 || !was_open);
            tip = match by_tip {
                Some((new, tip)) => {
                    prop_assert_eq!(by_log.map(|new| new.to_json()), Ok(new.to_json()));
                    tip.to_json()
                }
                None => tip_of(&log).to_json(),
            };
            if log.verify().unwrap().versions().len() > earlier.len() {
                earlier.push(log.clone());
            }
        }
    }
}

#[test]
fn a_tip_leaves_what_passes_a_limit_to_the_whole_log() {
    let (_, log) = versions(1);
    let change = next(&log, 1, &draft(2)).change;
    let bytes = change.to_json().to_string().len();
    for (index, room) in [10_000 - 1, 40_000 - 3, (64 << 20) - bytes]
        .into_iter()
        .enumerate()
    {
        for extra in [0, 1] {
            let mut tip = tip_of(&log).to_json();
            tip["sizes"][index] = (room + extra).into();
            let admitted = Tip::from_json(tip).unwrap().admit(change.clone());
            assert_eq!(admitted.is_some(), extra == 0, "{index}");
        }
    }
}
