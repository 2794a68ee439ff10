//! Noticing that rows have moved between keys, as when keys are row numbers and the sheet is sorted.
//! Those who ordered a key's asset would get another row's data.

use std::collections::HashMap;

use super::{Digests, GIVE_ITS_DID, Record, locate::Item};
use crate::Error;

/// Sets `trades_files_with`. Files count as the same by their bytes, or by their paths.
pub(super) fn note_moved_files(items: &mut [Item<'_>], records: &[Record]) {
    let signs: [fn(&Digests) -> String; 2] = [|it| it.files.clone(), |it| it.locations.clone()];
    for sign in signs {
        let keys_before = records.iter().map(|it| (sign(&it.digests), &it.key));
        let keys_before: HashMap<_, _> = keys_before.collect();
        let keys_now = items.iter().map(|it| (sign(&it.digests), &it.entry.key));
        let keys_now: HashMap<_, _> = keys_now.collect();
        for item in items.iter_mut() {
            let now = sign(&item.digests);
            let before = item.record.as_ref().map(|record| sign(&record.digests));
            if let Some(before) = before.filter(|before| *before != now)
                && let Some(other) = keys_before.get(&now).or(keys_now.get(&before))
            {
                item.trades_files_with = Some((*other).clone());
            }
        }
    }
}

/// `parts` is what the item would change in the asset `did`.
pub(super) fn refuse_moved_row(item: &Item<'_>, parts: &[String], did: &str) -> Result<(), Error> {
    let is_renamed = parts.iter().any(|part| part == "name");
    match &item.trades_files_with {
        Some(other) if is_renamed && item.staged.draft.id().is_none() => {
            Err(Error::Input(format!(
                "a row seems to have moved between the keys {:?} and {other:?}, so all who have \
             ordered {did} would get other data. Keep each key with its row; to change that asset \
             all the same, {GIVE_ITS_DID}",
                item.entry.key
            )))
        }
        _ => Ok(()),
    }
}
