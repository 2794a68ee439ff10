//! Checking a factory that the user did not choose.
//!
//! ddokit's factory reports an NFT's owner, state and newest version, and any contract can imitate
//! that call. So the DID must be that NFT's, and the NFT's own code must name the factory.

use std::sync::{Arc, OnceLock};

use alloy_primitives::{Address, Bytes, hex};
use ddokit_ddo::AssetId;

use super::Factory;
use crate::Error;

/// What stands before and after the template's address in a clone's code, by ERC-1167.
const CLONE_START: [u8; 10] = hex!("363d3d373d3d3d363d73");
const CLONE_END: [u8; 15] = hex!("5af43d82803e903d91602b57fd5bf3");

/// Remembers the code of a clone that has passed, since all of a factory's NFTs have the same.
#[derive(Clone, Debug, Default)]
pub(super) struct CreatorCheck(Arc<OnceLock<Bytes>>);

impl Factory {
    /// Believes the factory only about NFTs that it created, at a request more for each.
    #[doc(hidden)]
    pub fn untrusted(self) -> Self {
        Self {
            creator_check: Some(CreatorCheck::default()),
            ..self
        }
    }

    pub(super) async fn check_creator(&self, id: AssetId, nft: Address) -> Result<(), Error> {
        let Some(check) = &self.creator_check else {
            return Ok(());
        };
        if AssetId::of(nft, self.chain.id()) == id && self.is_named_by(nft, check).await? {
            return Ok(());
        }
        Err(self
            .chain
            .wrong_contract(self.address, "the creator of this DID's NFT"))
    }

    /// A template has its factory as an immutable, which is part of its code.
    async fn is_named_by(&self, nft: Address, check: &CreatorCheck) -> Result<bool, Error> {
        let clone = self.chain.code_of(nft).await?;
        if check.0.get() == Some(&clone) {
            return Ok(true);
        }
        let Some(template) = template_of(&clone) else {
            return Ok(false);
        };
        let code = self.chain.code_of(template).await?;
        let immutable = self.address.into_word();
        let is_named = code.windows(32).any(|word| word == immutable);
        if is_named {
            check.0.get_or_init(|| clone);
        }
        Ok(is_named)
    }
}

fn template_of(clone: &[u8]) -> Option<Address> {
    let address = clone.strip_circumfix(&CLONE_START, &CLONE_END)?;
    address.try_into().ok()
}
