//! A stream of `DIDAttributeRegistered` and Metadata events, from ddokit's contracts and from
//! Ocean's.
//!
//! ```no_run
//! # use ddokit_chain::{Error, Factory, feed::{EventKind, Events, Notification}};
//! # use futures_util::StreamExt;
//! # async fn example(factory: Factory) -> Result<(), Error> {
//! let query = Events::new().factory(factory).kind(EventKind::MetadataCreated).follow();
//! let mut stream = query.stream().await?;
//! while let Some(notification) = stream.next().await {
//!     match notification? {
//!         Notification::Event(event) => println!("{} published {}", event.owner, event.did),
//!         Notification::Reorg { from_block } => println!("undo from block {from_block}"),
//!         _ => {}
//!     }
//! }
//! # Ok(()) }
//! ```

mod decode;
mod event;
mod owners;
mod query;
mod reader;
mod sources;

pub use self::{
    event::{Event, EventData, EventKind, Notification},
    query::{EventStream, Events},
};
