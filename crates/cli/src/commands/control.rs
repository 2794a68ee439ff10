//! `state`, `roles` and `transfer`: changes to an asset that leave its document alone.

use alloy_primitives::Address;
use clap::{Args, Subcommand, ValueEnum};
use ddokit_client::{AssetState, Did, Resolver, Role};
use ddokit_ddo::parse_address;
use serde_json::json;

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
    /// Show who holds which role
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
    /// Take a role from an account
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
            .publisher(&self.sending)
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
        let tx = context
            .publisher(&self.sending)
            .await?
            .transfer(&self.did, self.address)
            .await?;
        context.output.done(
            json!({"did": self.did, "owner": self.address.to_string()}),
            &format!("{} belongs to {}", self.did, self.address),
            tx,
        )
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
        let publisher = context.publisher(&sending).await?;
        let tx = if held {
            publisher.grant(&did, role, address).await?
        } else {
            publisher.revoke(&did, role, address).await?
        };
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
            tx,
        )
    }
}

async fn list(context: &Context, did: &Did, address: Option<Address>) -> eyre::Result<()> {
    let holders = Resolver::new()
        .factory(context.factory().await?)
        .roles(did, address)
        .await?;
    let names = |roles: &[Role]| roles.iter().map(Role::to_string).collect::<Vec<_>>();
    let json = holders.iter().map(|holder| {
        json!({
            "address": holder.address.to_string(),
            "owner": holder.is_owner,
            "roles": names(&holder.roles),
        })
    });
    let rows = holders.iter().map(|holder| {
        let roles = holder
            .is_owner
            .then(|| "owner".to_owned())
            .into_iter()
            .chain(names(&holder.roles))
            .collect::<Vec<_>>();
        vec![
            holder.address.to_string(),
            if roles.is_empty() {
                "none".to_owned()
            } else {
                roles.join(", ")
            },
        ]
    });
    context.output.result(&json.collect(), table(rows))
}
