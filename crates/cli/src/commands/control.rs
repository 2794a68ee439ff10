//! `state`, `roles` and `transfer`: changes to an asset that leave its document alone.

use alloy_primitives::{Address, U256};
use clap::{Args, Subcommand, ValueEnum};
use ddokit_chain::{DATATOKEN_DECIMALS, format_tokens};
use ddokit_client::{AssetState, Did, Holding, Resolver, Role};
use ddokit_ddo::parse_address;
use serde_json::{Value, json};

use crate::{
    context::{Context, Sending},
    output::table,
};

#[derive(Args)]
pub(crate) struct State {
    /// The asset
    did: Did,
    /// active, end-of-life, deprecated, revoked, ordering-paused or unlisted, or its number from 0
    /// to 5
    state: AssetState,
    #[command(flatten)]
    sending: Sending,
}

#[derive(Args)]
pub(crate) struct Transfer {
    /// The asset
    did: Did,
    /// The new owner
    #[arg(value_parser = parse_address)]
    address: Address,
    #[command(flatten)]
    sending: Sending,
}

#[derive(Args)]
pub(crate) struct Roles {
    #[command(subcommand)]
    action: RoleAction,
}

#[derive(Subcommand)]
enum RoleAction {
    /// Show who holds which role, and who mints and collects payments
    #[command(after_help = example!("roles list $DID"))]
    List {
        /// The asset
        did: Did,
        /// Only this account, which needs no scan of the logs
        #[arg(value_parser = parse_address)]
        address: Option<Address>,
    },
    /// Give an account a role
    #[command(after_help = example!("roles grant $DID metadata $ADDRESS"))]
    Grant(RoleChange),
    /// Take a role from an account, and end all that the role gave
    #[command(after_help = example!("roles revoke $DID manager $ADDRESS"))]
    Revoke(RoleChange),
}

#[derive(Args)]
struct RoleChange {
    /// The asset
    did: Did,
    /// The role
    role: RoleName,
    /// The account
    #[arg(value_parser = parse_address)]
    address: Address,
    #[command(flatten)]
    sending: Sending,
}

#[derive(Clone, Copy, ValueEnum)]
enum RoleName {
    /// Grants and revokes the other two
    Manager,
    /// Writes the document and the state
    Metadata,
    /// Creates datatokens and chooses their minters
    Datatoken,
}

impl State {
    pub(crate) async fn run(self, context: &Context) -> eyre::Result<()> {
        let tx = context
            .publisher(&self.did, &self.sending)
            .await?
            .set_state(&self.did, self.state)
            .await?;
        context.output.done(
            json!({"did": self.did, "state": self.state}),
            &format!("{} is {}", self.did, self.state),
            tx,
        )
    }
}

impl Transfer {
    pub(crate) async fn run(self, context: &Context) -> eyre::Result<()> {
        let publisher = context.publisher(&self.did, &self.sending).await?;
        let mut holdings = publisher.holdings(&self.did, None).await?;
        holdings.retain(|holding| holding.account != self.address);
        let tx = publisher.transfer(&self.did, self.address).await?;
        holdings.iter().for_each(warn_of_holding);
        let kept = holdings.iter().map(|holding| {
            json!({
                "datatoken": holding.datatoken.to_string(),
                "balance": holding.balance.to_string(),
                "supply": holding.supply.to_string(),
                "cap": holding.cap.to_string(),
                "marketFee": holding.market_fee.is_some(),
            })
        });
        let json = json!({
            "did": self.did,
            "owner": self.address.to_string(),
            "sellerKeeps": kept.collect::<Value>(),
        });
        let fact = format!("{} belongs to {}", self.did, self.address);
        context.output.done(json, &fact, tx)
    }
}

fn warn_of_holding(holding: &Holding) {
    let Holding {
        account, datatoken, ..
    } = holding;
    let tokens = |units| format_tokens(units, DATATOKEN_DECIMALS);
    if !holding.balance.is_zero() {
        tracing::warn!(
            "{account} keeps {} tokens of {datatoken}, and each is good for an order",
            tokens(holding.balance)
        );
    }
    if !holding.supply.is_zero() && holding.cap != U256::MAX {
        tracing::warn!(
            "{} tokens of {datatoken} are minted, so its cap leaves {} to mint",
            tokens(holding.supply),
            tokens(holding.cap.saturating_sub(holding.supply))
        );
    }
    if holding.market_fee.is_some() {
        tracing::warn!("{account} stays the market of {datatoken}, and gets its fee of each order");
    }
}

impl Roles {
    pub(crate) async fn run(self, context: &Context) -> eyre::Result<()> {
        let (change, held) = match self.action {
            RoleAction::List { did, address } => return list(context, &did, address).await,
            RoleAction::Grant(change) => (change, true),
            RoleAction::Revoke(change) => (change, false),
        };
        let RoleChange {
            did,
            role,
            address,
            sending,
        } = change;
        let role = match role {
            RoleName::Manager => Role::Manager,
            RoleName::Metadata => Role::Metadata,
            RoleName::Datatoken => Role::Datatoken,
        };
        let publisher = context.publisher(&did, &sending).await?;
        let transactions = if held {
            Vec::from_iter(publisher.grant(&did, role, address).await?)
        } else {
            publisher.revoke_listing(&did, role, address).await?
        };
        if !held && role != Role::Metadata && !transactions.is_empty() {
            let holdings = publisher.holdings(&did, Some(address)).await?;
            holdings.iter().for_each(warn_of_holding);
        }
        let json = json!({
            "did": did,
            "address": address.to_string(),
            "role": role.to_string(),
            "held": held,
        });
        context.output.done(
            json,
            &format!(
                "{address} {} the {role} role",
                if held { "has" } else { "lacks" }
            ),
            transactions,
        )
    }
}

async fn list(context: &Context, did: &Did, address: Option<Address>) -> eyre::Result<()> {
    let holders = Resolver::new()
        .factory(context.factory(Some(did)).await?)
        .roles(did, address)
        .await?;
    let names = |roles: &[Role]| roles.iter().map(Role::to_string).collect::<Vec<_>>();
    let addresses = |tokens: &[Address]| tokens.iter().map(Address::to_string).collect::<Vec<_>>();
    let json = holders.iter().map(|holder| {
        json!({
            "address": holder.address.to_string(),
            "owner": holder.is_owner,
            "roles": names(&holder.roles),
            "minterOf": addresses(&holder.minter_of),
            "collectorOf": addresses(&holder.collector_of),
            "paymentManagerOf": addresses(&holder.payment_manager_of),
        })
    });
    let rows = holders.iter().map(|holder| {
        let roles = holder
            .is_owner
            .then(|| "owner".to_owned())
            .into_iter()
            .chain(names(&holder.roles))
            .collect::<Vec<_>>();
        let rights = [
            ("minter", &holder.minter_of),
            ("collector", &holder.collector_of),
            ("payment manager", &holder.payment_manager_of),
        ];
        let rights = rights
            .iter()
            .filter(|(_, tokens)| !tokens.is_empty())
            .map(|(name, tokens)| format!("{name} of {}", addresses(tokens).join(", ")));
        vec![
            holder.address.to_string(),
            if roles.is_empty() {
                "none".to_owned()
            } else {
                roles.join(", ")
            },
            rights.collect::<Vec<_>>().join("; "),
        ]
    });
    context.output.result(&json.collect(), table(rows))
}
