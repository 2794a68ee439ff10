//! Noticing that a row has moved to another row's key, as when keys are row numbers and the sheet
//! is sorted. Those who ordered that key's asset would get the row's data.

use std::collections::HashMap;

use super::{GIVE_ITS_DID, Record, locate::Item};
use crate::Error;

/// Gives `files_of` to each item whose files have changed to those of another record.
pub(super) fn note_moved_files(items: &mut [Item<'_>], records: &[Record]) {
    let keys = records.iter().map(|it| (&it.digests.file_names, &it.key));
    let keys: HashMap<_, _> = keys.collect();
    for item in items {
        let names = &item.digests.file_names;
        let has_changed = |own: &Record| own.digests.file_names != *names;
        if item.record.as_ref().is_some_and(has_changed) {
            item.files_of = keys.get(names).map(|key| (*key).clone());
        }
    }
}

/// `parts` is what the item would change in the asset `did`.
pub(super) fn refuse_moved_row(item: &Item<'_>, parts: &[String], did: &str) -> Result<(), Error> {
    let is_renamed = parts.iter().any(|part| part == "name");
    match &item.files_of {
        Some(other) if is_renamed && item.staged.draft.id().is_none() => {
            Err(Error::Input(format!(
                "key {:?} gets another name and the files of key {other:?}, and all who have ordered \
             its asset {did} would get those. Keep each key with its row; to change that asset \
             all the same, {GIVE_ITS_DID}",
                item.entry.key
            )))
        }
        _ => Ok(()),
    }
}
