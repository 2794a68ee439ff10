//! Ocean Protocol's DID documents (DDOs): model, validation, hashes and the envelope that they
//! travel in. No I/O.
//!
//! ```
//! use ddokit_ddo::Draft;
//!
//! let draft = Draft::parse(br#"{"metadata": {"type": "dataset", "name": 7}, "services": []}"#)?;
//! let report = draft.validate();
//! assert!(report.errors().any(|problem| problem.path == "$.metadata.name"));
//! # Ok::<(), ddokit_ddo::json::Error>(())
//! ```

mod access;
mod amount;
mod asset;
pub mod cache;
pub mod compute;
mod dates;
mod draft;
pub mod earlier;
pub mod envelope;
mod files;
mod id;
pub mod json;
pub mod model;
mod parameters;
mod pin;
mod price;
mod served_file;
mod state;
mod validate;
mod view;
mod widening;
mod wire;

pub use access::Denial;
pub use asset::{Asset, Datatoken, Event, Nft};
pub use draft::{Completion, Draft, NftSettings, ServiceDraft, ServiceValues, TokenSettings};
pub use files::{BadFiles, FILE_MEMBERS, File, S3Object, Upload};
pub use id::{AssetId, InvalidAddress, parse_address};
pub use model::Ddo;
pub use parameters::{BadParameters, consumer_parameters};
pub use price::{BadPrice, Price};
pub use state::{AssetState, UnknownState};
pub use validate::{Problem, Report, Severity};
#[doc(hidden)]
pub use {
    amount::{DATATOKEN_DECIMALS, format_tokens, parse_tokens},
    dates::parse_time,
    draft::{
        Succession,
        spelling::{letters, near_miss},
    },
    files::gateway_path,
    parameters::default_parameters,
    pin::{Content, ContentHasher, PINS_MEMBER, Pin, PinSecret},
    served_file::ServedFile,
};
