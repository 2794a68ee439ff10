//! Turning revert data into a message.

use alloy_primitives::hex;
use alloy_sol_types::{Panic, Revert, SolError};
use ddokit_ddo::AssetState;
use ddokit_fetch::printable;
use ethers_core::abi::AbiDecode;

use crate::bindings::{
    address, dispenser::DispenserErrors, exchange::FixedRateExchangeErrors,
    factory::AssetFactoryErrors, nft::DataNftErrors, registry::DidRegistryErrors,
    token::DatatokenErrors,
};

/// Follows an account in a message, whether a revert or an earlier check showed it.
pub const NOT_OWNER_OR_DELEGATE: &str = "is neither the DID's owner nor a delegate";
pub(crate) const PAST_THE_CAP: &str = "that would pass the datatoken's cap";
/// Follows an account in a message, whether a revert or an earlier check showed it.
pub const NEEDS_METADATA_ROLE: &str =
    "lacks the metadata role; the owner or a manager can grant it";
/// Follows an account in a message, whether a revert or an earlier check showed it.
pub const NEEDS_DATATOKEN_ROLE: &str =
    "lacks the datatoken role; the owner or a manager can grant it";
const PRICE_HAS_RISEN: &str = "would pay more than the price that it was quoted, since the seller \
                               has raised it; the same command asks for the new one";
const INEXACT_PAYMENT: &str =
    "cannot pay in a token that takes a fee on transfer, so the seller must choose another";

/// A distinctive part of each of Ocean's revert strings, and what it means.
const OCEAN_REASONS: [(&str, &str); 13] = [
    ("DID owner", "is not the DID's owner"),
    ("Invalid DataToken Minter", "is not the datatoken's minter"),
    ("NOT METADATA_ROLE", NEEDS_METADATA_ROLE),
    ("NOT ERC20DEPLOYER_ROLE", NEEDS_DATATOKEN_ROLE),
    ("not NFTOwner", "is not the NFT's owner"),
    ("not owner nor approved", "is not the NFT's owner"),
    ("NOT MANAGER", "is not a manager of the NFT"),
    ("NOT DEPLOYER ROLE", NEEDS_DATATOKEN_ROLE),
    ("invalid exchange owner", NEEDS_DATATOKEN_ROLE),
    ("Invalid owner", NEEDS_DATATOKEN_ROLE),
    ("Too many base tokens", PRICE_HAS_RISEN),
    ("Transfer amount is too low", INEXACT_PAYMENT),
    ("NOT MINTER", "is not a minter of the datatoken"),
];

pub(crate) fn explain(data: &[u8]) -> String {
    if let Ok(Revert { reason }) = Revert::abi_decode(data) {
        return match OCEAN_REASONS.iter().find(|(part, _)| reason.contains(part)) {
            Some((_, meaning)) => format!("this account {meaning} ({})", printable(&reason)),
            None => printable(&reason),
        };
    }
    if let Ok(panic) = Panic::abi_decode(data) {
        return panic.to_string();
    }
    match data.get(..4) {
        None => "it gives no reason".to_owned(),
        Some(selector) => (nft_error(data)
            .or_else(|| token_error(data))
            .or_else(|| offer_error(data))
            .or_else(|| factory_error(data))
            .or_else(|| registry_error(data)))
        .unwrap_or_else(|| format!("unknown error {}", hex::encode_prefixed(selector))),
    }
}

fn nft_error(data: &[u8]) -> Option<String> {
    use DataNftErrors as E;
    Some(match E::decode(data).ok()? {
        E::NotOwner(e) => format!("{} is not the NFT's owner", address(e.account)),
        E::NotManager(e) => format!("{} is not a manager of the NFT", address(e.account)),
        E::NotMetadataUpdater(e) => format!("{} {NEEDS_METADATA_ROLE}", address(e.account)),
        E::NotDatatokenDeployer(e) => format!("{} {NEEDS_DATATOKEN_ROLE}", address(e.account)),
        E::OwnerKeepsEveryRole(_) => {
            "the owner holds every role until the NFT is transferred".to_owned()
        }
        E::RoleForZeroAddress(_) => "the zero address cannot hold a role".to_owned(),
        E::NotTransferable(_) => "the NFT was created as not transferable".to_owned(),
        E::InvalidProof(e) => format!(
            "the proof of validator {} is not its signature",
            address(e.validator)
        ),
        E::TooManyProofs(e) => format!("a write has at most {} proofs", e.limit),
        E::UnknownState(e) => format!("{} is not a state", e.state),
        E::ERC721InsufficientApproval(e) => {
            format!("{} is not the NFT's owner", address(e.operator))
        }
        E::ERC721InvalidReceiver(e) => format!("{} cannot receive an NFT", address(e.receiver)),
        other => format!("{other:?}"),
    })
}

fn token_error(data: &[u8]) -> Option<String> {
    use DatatokenErrors as E;
    Some(match E::decode(data).ok()? {
        E::NotMinter(e) => format!("{} is not a minter of the datatoken", address(e.account)),
        E::CapExceeded(_) => PAST_THE_CAP.to_owned(),
        E::ERC20InsufficientBalance(e) => format!("{} holds too few tokens", address(e.sender)),
        E::ERC20InvalidReceiver(_) => "the zero address cannot hold tokens".to_owned(),
        E::InvalidProviderFee(_) => "the provider's fee is not signed by the provider".to_owned(),
        E::ERC20InsufficientAllowance(e) => {
            format!("{} may not spend that many tokens", address(e.spender))
        }
        E::InexactPayment(_) => format!("this account {INEXACT_PAYMENT}"),
        E::NotOrderable(e) => format!("the asset is {}", AssetState(e.state)),
        other => format!("{other:?}"),
    })
}

fn offer_error(data: &[u8]) -> Option<String> {
    use DispenserErrors as D;
    use FixedRateExchangeErrors as E;
    const ENDED: &str = "the offer has been ended";
    Some(match E::decode(data) {
        Ok(E::PriceAboveLimit(_)) => format!("this account {PRICE_HAS_RISEN}"),
        Ok(E::NoExchange(_)) => ENDED.to_owned(),
        Ok(E::NotAllowedSwapper(e)) => format!("the offer is not for {}", address(e.account)),
        Ok(E::UnfitBaseToken(e)) => format!("{} is no token to pay in", address(e.token)),
        Ok(other) => format!("{other:?}"),
        Err(_) => match D::decode(data).ok()? {
            D::NoDispenser(_) => ENDED.to_owned(),
            other => format!("{other:?}"),
        },
    })
}

fn registry_error(data: &[u8]) -> Option<String> {
    use DidRegistryErrors as E;
    Some(match E::decode(data).ok()? {
        E::NotDidOwner(e) => format!("{} is not the DID's owner", address(e.account)),
        E::NotOwnerOrDelegate(e) => format!("{} {NOT_OWNER_OR_DELEGATE}", address(e.account)),
        E::ValueTooLong(e) => format!("a value has at most {} bytes", e.limit),
        E::ZeroAccount(_) => "the zero address can be neither owner nor delegate".to_owned(),
        other => format!("{other:?}"),
    })
}

fn factory_error(data: &[u8]) -> Option<String> {
    use AssetFactoryErrors as E;
    Some(match E::decode(data).ok()? {
        E::AlreadyPublished(e) => {
            format!("this asset is already published, as NFT {}", address(e.nft))
        }
        E::TemplatesMissing(_) => "the factory's deploy is unfinished; run it again".to_owned(),
        E::FailedDeployment(_) => "a contract could not be created with the gas that the node or \
                                   a block allows"
            .to_owned(),
        E::TooManyDatatokens(e) => format!("an asset has at most {} datatokens", e.limit),
        other => format!("{other:?}"),
    })
}
