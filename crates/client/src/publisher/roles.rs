//! Giving and ending roles, and handing an asset over.

use alloy_primitives::{Address, B256, U256};
use ddokit_chain::{Appointment, Call, DatatokenContract, Fee, NftContract, Right, Role};
use ddokit_did::Did;

use super::Publisher;
use crate::Error;

/// What an account has of one of an asset's datatokens. No transfer of the asset and no change of
/// roles takes it away.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Holding {
    /// The account.
    pub account: Address,
    /// The datatoken.
    pub datatoken: Address,
    /// The account's balance. This and the next two are in the token's smallest unit.
    pub balance: U256,
    /// What all accounts hold.
    pub supply: U256,
    /// The most that they may hold.
    pub cap: U256,
    /// What the account gets of every order, if it is the publishing market.
    pub market_fee: Option<Fee>,
}

/// The ending of one role and of all that came of it.
struct Revocation<'a> {
    publisher: &'a Publisher,
    nft: NftContract,
    owner: Address,
    datatokens: Vec<Address>,
    /// Whether the sender has taken the datatoken role only to do this.
    has_borrowed_role: bool,
    /// On Ocean's NFT, two managers may each have appointed the other.
    visited_managers: Vec<Address>,
    transactions: Vec<B256>,
}

impl Publisher {
    /// Gives `account` a role. Sends nothing if it has the role already.
    pub async fn grant(
        &self,
        did: &Did,
        role: Role,
        account: Address,
    ) -> Result<Option<B256>, Error> {
        let nft = NftContract(self.find(did).await?.record.nft.address);
        let is_held = self.holds(nft, role, account).await?;
        let call = nft.grant(role, account);
        Ok(self.sender.send_unless(is_held, &call).await?)
    }

    /// As [`revoke_listing`](Self::revoke_listing), and returns only the last transaction.
    pub async fn revoke(
        &self,
        did: &Did,
        role: Role,
        account: Address,
    ) -> Result<Option<B256>, Error> {
        Ok(self.revoke_listing(did, role, account).await?.pop())
    }

    /// Takes a role from `account`, ends all that the role gave, and lists the transactions.
    ///
    /// With the datatoken role go the account's own rights to mint and to collect payments, and
    /// those that it gave to others. With the manager role go the roles that it granted. A second
    /// call finishes one that was interrupted, and sends nothing if all is done.
    pub async fn revoke_listing(
        &self,
        did: &Did,
        role: Role,
        account: Address,
    ) -> Result<Vec<B256>, Error> {
        let record = self.find(did).await?.record;
        let mut revocation = Revocation {
            publisher: self,
            nft: NftContract(record.nft.address),
            owner: record.nft.owner,
            datatokens: record
                .datatokens
                .iter()
                .map(|token| token.address)
                .collect(),
            has_borrowed_role: false,
            visited_managers: Vec::new(),
            transactions: Vec::new(),
        };
        let outcome = revocation.end(role, account).await;
        // Also after a failure, since a later run cannot tell that the role was borrowed.
        if revocation.has_borrowed_role {
            let returned = revocation
                .take(Role::Datatoken, self.sender.address())
                .await;
            return outcome.and(returned).map(|()| revocation.transactions);
        }
        outcome.map(|()| revocation.transactions)
    }

    /// Transfers an asset's NFT, which clears every role, and every minter but its offers. Sends
    /// nothing if `to` owns it already. The seller keeps its [`holdings`](Self::holdings).
    pub async fn transfer(&self, did: &Did, to: Address) -> Result<Option<B256>, Error> {
        let nft = self.find(did).await?.record.nft;
        let call = NftContract(nft.address).transfer(nft.owner, to);
        Ok(self.sender.send_unless(nft.owner == to, &call).await?)
    }

    /// What an account has of each of the asset's datatokens that has been minted or pays it a fee.
    /// The account is by default the asset's owner.
    pub async fn holdings(
        &self,
        did: &Did,
        account: Option<Address>,
    ) -> Result<Vec<Holding>, Error> {
        let record = self.find(did).await?.record;
        let account = account.unwrap_or(record.nft.owner);
        let chain = self.factory.chain();
        let mut holdings = Vec::new();
        for token in &record.datatokens {
            let token = DatatokenContract(token.address);
            let (market, fee) = token.market_fee(chain).await?;
            let market_fee = (market == account).then_some(fee);
            let supply = token.supply(chain).await?;
            if !supply.is_zero() || market_fee.is_some() {
                holdings.push(Holding {
                    account,
                    datatoken: token.0,
                    balance: token.balance(chain, account).await?,
                    supply,
                    cap: token.cap(chain).await?,
                    market_fee,
                });
            }
        }
        Ok(holdings)
    }

    async fn holds(&self, nft: NftContract, role: Role, account: Address) -> Result<bool, Error> {
        let roles = nft.roles(self.factory.chain(), account).await?;
        Ok(roles.contains(&role))
    }
}

impl Revocation<'_> {
    async fn end(&mut self, role: Role, account: Address) -> Result<(), Error> {
        // The role goes first, so that its holder cannot appoint anew. But the sender needs its own
        // role until the rest is done.
        let is_sender = account == self.publisher.sender.address();
        if !is_sender {
            self.take(role, account).await?;
        }
        // What the owner has and gives does not come of a role.
        if account != self.owner {
            match role {
                Role::Manager => self.end_grants_by(account).await?,
                Role::Datatoken => self.end_token_rights(account).await?,
                _ => {}
            }
        }
        if is_sender {
            self.take(role, account).await?;
        }
        Ok(())
    }

    async fn end_grants_by(&mut self, manager: Address) -> Result<(), Error> {
        self.visited_managers.push(manager);
        let factory = &self.publisher.factory;
        for appointment in self.nft.appointments(factory, &[]).await? {
            let Appointment { account, right, .. } = appointment;
            if let Right::Role(role) = right
                && self.was_made_by(&appointment, &[manager]).await?
                && (account, role) != (manager, Role::Manager)
                && account != self.owner
            {
                if self.publisher.holds(self.nft, role, account).await? {
                    tracing::info!("{account} loses the {role} role, which {manager} gave it");
                }
                if role != Role::Manager || !self.visited_managers.contains(&account) {
                    Box::pin(self.end(role, account)).await?;
                }
            }
        }
        Ok(())
    }

    async fn end_token_rights(&mut self, holder: Address) -> Result<(), Error> {
        let factory = &self.publisher.factory;
        // Its own rights need no scan, so they end even if the node has pruned the logs.
        for token in self.datatokens.clone() {
            // A payment manager could make itself the collector again, so that right goes first.
            for right in DatatokenContract(token)
                .rights(factory, holder)
                .await?
                .into_iter()
                .rev()
            {
                self.remove(right, holder).await?;
            }
            self.end_offers_for(holder, token).await?;
        }
        let mut appointments = self.nft.appointments(factory, &self.datatokens).await?;
        appointments.sort_by_key(|each| std::cmp::Reverse(each.right));
        let mut authors = vec![holder];
        for appointment in appointments {
            let Appointment { account, right, .. } = appointment;
            let (Right::Minter(token) | Right::Collector(token) | Right::PaymentManager(token)) =
                right
            else {
                continue;
            };
            if account == self.owner || !self.was_made_by(&appointment, &authors).await? {
                continue;
            }
            if matches!(right, Right::PaymentManager(_)) {
                authors.push(account);
            }
            if DatatokenContract(token)
                .rights(factory, account)
                .await?
                .contains(&right)
            {
                self.remove(right, account).await?;
            }
        }
        Ok(())
    }

    /// An offer for one account is much like a right to mint. No log tells who has changed the others.
    async fn end_offers_for(&mut self, holder: Address, token: Address) -> Result<(), Error> {
        let offers = DatatokenContract(token).offers(&self.publisher.factory);
        for offer in offers.await?.iter().filter(|offer| offer.serves(holder)) {
            if offer.only_for.is_some() {
                self.send_as_deployer(&offer.switch(false)).await?;
                tracing::info!("{holder} loses the offer of {token} that was for it alone");
            } else {
                let price = offer.price;
                tracing::warn!(
                    "{token} stays on offer ({price}), on terms that {holder} could set"
                );
            }
        }
        Ok(())
    }

    async fn was_made_by(
        &self,
        appointment: &Appointment,
        authors: &[Address],
    ) -> Result<bool, Error> {
        let author = appointment
            .author(&self.publisher.factory, self.nft.0)
            .await?;
        Ok(authors.contains(&author))
    }

    async fn take(&mut self, role: Role, account: Address) -> Result<(), Error> {
        let is_gone = !self.publisher.holds(self.nft, role, account).await?;
        let call = self.nft.revoke(role, account);
        let tx = self.publisher.sender.send_unless(is_gone, &call).await?;
        self.transactions.extend(tx);
        Ok(())
    }

    async fn remove(&mut self, right: Right, account: Address) -> Result<(), Error> {
        self.send_as_deployer(&right.removal(self.nft, account))
            .await?;
        tracing::info!("{account} is no longer {right}");
        Ok(())
    }

    /// Only the datatoken role may change a datatoken's rights, so a manager first takes that role.
    async fn send_as_deployer(&mut self, call: &Call) -> Result<(), Error> {
        let sender = &self.publisher.sender;
        if sender.address() != self.owner
            && !self
                .publisher
                .holds(self.nft, Role::Datatoken, sender.address())
                .await?
        {
            let call = self.nft.grant(Role::Datatoken, sender.address());
            self.transactions
                .push(sender.send(&call).await?.transaction_hash);
            self.has_borrowed_role = true;
        }
        self.transactions
            .push(sender.send(call).await?.transaction_hash);
        Ok(())
    }
}
