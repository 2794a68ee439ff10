//! Checking a downloaded file against its pin.

use std::{fs::File, path::Path};

use alloy_primitives::B256;
use ddokit_ddo::{ContentHasher, Pin};
use ddokit_fetch::Response;

use crate::{Error, disk::blocking};

/// The header in which a provider gives a buyer the salt of a file's pin.
pub const SALT_HEADER: &str = "ddokit-pin-salt";

/// What a file must be.
#[derive(Clone, Copy)]
pub(super) struct Expected {
    pin: Pin,
    salt: B256,
}

impl Expected {
    /// Fails without the salt, since leaving it out must not turn the check off.
    pub(super) fn of(pin: Pin, response: &Response) -> Result<Self, Error> {
        let salt = response.header(SALT_HEADER).and_then(|it| it.parse().ok());
        let salt = salt.ok_or_else(|| {
            mismatch("it is pinned, and the provider does not give the salt to check it with")
        })?;
        Ok(Self { pin, salt })
    }

    /// Fails for a file that has announced another size, or has grown past its own.
    pub(super) fn check_size(self, done: u64, total: Option<u64>) -> Result<(), Error> {
        let pinned = self.pin.size;
        if done > pinned || total.is_some_and(|total| total != pinned) {
            return Err(mismatch(&format!(
                "it does not have the {pinned} bytes that its publisher pinned"
            )));
        }
        Ok(())
    }

    pub(super) async fn check(self, path: &Path) -> Result<(), Error> {
        let owned = path.to_owned();
        let hasher = blocking(move || ContentHasher::of(File::open(owned)?)).await;
        let hasher = hasher
            .map_err(|error| Error::File(format!("{} cannot be read: {error}", path.display())))?;
        if hasher.content().pin(self.pin.index, self.salt) == self.pin {
            Ok(())
        } else {
            Err(mismatch(
                "its bytes are not those that its publisher pinned",
            ))
        }
    }
}

fn mismatch(reason: &str) -> Error {
    Error::WrongFile(format!("{reason}, so it was not kept"))
}
