//! The metadata cache: raw events, and the assets that an indexer folds them into.

mod assets;
mod commit;
mod cursor;
mod doubts;
mod events;
mod queue;
mod search;
mod translate;

pub use self::{
    assets::{AssetRow, Listing},
    commit::{Commit, Order, Staged},
    cursor::Cursor,
    events::{AssetKey, Event, Status, Verdict},
    search::{Bucket, Figure, Hits},
};
