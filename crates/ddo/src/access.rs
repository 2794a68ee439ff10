//! Who may use a service. The consumer and the provider both decide by this.

use std::collections::BTreeSet;

use alloy_primitives::Address;

use crate::{
    Asset, AssetState, Datatoken, Ddo,
    model::{Credential, Credentials, Service},
};

pub(crate) const ACCESS_LIST: &str = "accessList";
/// Each costs a request to a node. Further ones cannot be checked.
const MAX_ACCESS_LISTS: usize = 16;

/// Whether the consumer is on the access list at an address. `None` if that is not known.
pub(crate) type Membership<'a> = &'a dyn Fn(Address) -> Option<bool>;

/// Why a consumer may not use a service.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Denial {
    /// The asset's state allows no orders.
    #[error("the asset is {0}, so it cannot be ordered or downloaded")]
    State(AssetState),
    /// The document is invalid. Its access rules cannot be relied on, so it grants no access.
    #[error(
        "the asset's document is invalid, so its access rules cannot be read; its publisher can \
         update it"
    )]
    Invalid,
    /// The asset's or the service's deny list names the consumer.
    #[error("{1} is on the {0}'s deny list")]
    Denied(&'static str, Address),
    /// The asset's or the service's allow list does not name the consumer.
    #[error("{1} is not on the {0}'s allow list")]
    NotAllowed(&'static str, Address),
    /// A deny list has a type of credential that cannot be checked, so anyone might be on it.
    #[error(
        "the {0}'s deny list has a type of credential that cannot be checked, so it admits no one"
    )]
    Unprovable(&'static str),
    /// The document names a token that the NFT did not create, which may be worth far more.
    #[error("the service's datatoken is not one of its NFT's")]
    ForeignDatatoken,
}

impl Ddo {
    /// A service and its position: the one with that id, or with no id, the first of that type.
    pub fn service(&self, id: Option<&str>, kind: &str) -> Option<(usize, Service<'_>)> {
        let fits = |service: &Service<'_>| {
            id.map_or(service.kind() == Some(kind), |id| service.id() == Some(id))
        };
        self.services()?
            .into_iter()
            .enumerate()
            .find(|(_, service)| fits(service))
    }

    /// Whether `consumer` may order and use `service`, one of this document's, while the asset is
    /// in `state`. An access list takes a chain to ask, so here it lets nobody in.
    pub fn admits(
        &self,
        state: AssetState,
        service: Service<'_>,
        consumer: Address,
    ) -> Result<(), Denial> {
        self.admits_member(state, service, consumer, &|_| None)
    }

    /// The access lists to ask about a consumer of that service. An entry that names another chain
    /// has none.
    #[doc(hidden)]
    pub fn access_lists(&self, service: Service<'_>) -> Vec<Address> {
        let lists = self
            .credential_entries(service)
            .filter_map(|entry| self.list_of(entry));
        let distinct: BTreeSet<_> = lists.collect();
        distinct.into_iter().take(MAX_ACCESS_LISTS).collect()
    }

    /// Whether a service has an access list that [`access_lists`](Self::access_lists) leaves out.
    #[doc(hidden)]
    pub fn has_unaskable_list(&self, service: Service<'_>) -> bool {
        let asked = self.access_lists(service);
        self.credential_entries(service)
            .filter(|entry| entry.kind() == Some(ACCESS_LIST))
            .any(|entry| {
                self.list_of(entry)
                    .is_none_or(|list| !asked.contains(&list))
            })
    }

    /// As [`admits`](Self::admits), given whether the consumer is on each access list.
    #[doc(hidden)]
    pub fn admits_member(
        &self,
        state: AssetState,
        service: Service<'_>,
        consumer: Address,
        is_member: Membership<'_>,
    ) -> Result<(), Denial> {
        if !state.is_orderable() {
            return Err(Denial::State(state));
        }
        if !self.validate().is_valid() {
            return Err(Denial::Invalid);
        }
        self.check_credentials(service, consumer, is_member)
    }

    pub(crate) fn check_credentials(
        &self,
        service: Service<'_>,
        consumer: Address,
        is_member: Membership<'_>,
    ) -> Result<(), Denial> {
        let matches = |entry: &Credential<'_>| match entry.kind()? {
            "address" => Some(
                entry
                    .values()
                    .is_some_and(|values| lists(&values, consumer)),
            ),
            _ => is_member(self.list_of(*entry)?),
        };
        for (whose, credentials) in [
            ("asset", self.credentials()),
            ("service", service.credentials()),
        ] {
            if let Some(credentials) = credentials {
                check(whose, credentials, consumer, &matches)?;
            }
        }
        Ok(())
    }

    fn credential_entries<'a>(
        &'a self,
        service: Service<'a>,
    ) -> impl Iterator<Item = Credential<'a>> {
        let both = [self.credentials(), service.credentials()]
            .into_iter()
            .flatten();
        both.flat_map(|credentials| [credentials.deny(), credentials.allow()])
            .flatten()
            .flatten()
    }

    fn list_of(&self, entry: Credential<'_>) -> Option<Address> {
        let json = entry.as_json();
        let chain = ddokit_did::json::text(&json["chainId"]);
        let is_here = chain.is_empty() || chain.parse().ok() == self.chain_id();
        let list = json["accessList"].as_str()?.parse().ok();
        list.filter(|_| entry.kind() == Some(ACCESS_LIST) && is_here)
    }
}

impl Asset {
    /// The datatoken that pays for `service`, one of this asset's.
    pub fn datatoken_of(&self, service: Service<'_>) -> Result<&Datatoken, Denial> {
        let named = service.datatoken_address();
        self.datatokens
            .iter()
            .find(|token| Some(token.address) == named)
            .ok_or(Denial::ForeignDatatoken)
    }
}

impl Service<'_> {
    /// Whether its data is only computed on, and never downloaded. A type that was misspelt on
    /// chain counts as `compute`, because the mistake must not hand the data out.
    pub fn is_compute(self) -> bool {
        let kind = self.kind().unwrap_or_default().trim();
        kind.eq_ignore_ascii_case("compute")
            || (self.compute().is_some() && !kind.eq_ignore_ascii_case("access"))
    }
}

/// `matches` gives `None` for an entry that cannot be checked.
fn check(
    whose: &'static str,
    credentials: Credentials<'_>,
    consumer: Address,
    matches: &dyn Fn(&Credential<'_>) -> Option<bool>,
) -> Result<(), Denial> {
    let names = |entry: &Credential<'_>| matches(entry) == Some(true);
    let may_name = |entry: &Credential<'_>| {
        let has_values = entry.values().is_some_and(|values| !values.is_empty());
        matches(entry).is_none() && (has_values || entry.kind() == Some(ACCESS_LIST))
    };
    let allow = credentials.allow().unwrap_or_default();
    let deny = credentials.deny().unwrap_or_default();
    // ocean-node's option. Without it, one entry is enough, as the specification says.
    let allowed = if credentials.as_json()["match_allow"] == "all" {
        allow.iter().all(names)
    } else {
        allow.is_empty() || allow.iter().any(names)
    };

    if deny.iter().any(names) {
        Err(Denial::Denied(whose, consumer))
    } else if deny.iter().any(may_name) {
        Err(Denial::Unprovable(whose))
    } else if allowed {
        Ok(())
    } else {
        Err(Denial::NotAllowed(whose, consumer))
    }
}

/// Whether a list of addresses, in any letter case, has this one or `*`.
pub(crate) fn lists(values: &[&str], account: Address) -> bool {
    values
        .iter()
        .any(|value| *value == "*" || value.trim().to_ascii_lowercase().parse() == Ok(account))
}
