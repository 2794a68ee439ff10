//! Which contracts a command works on.

use ddokit_client::{
    AssetId, Chain, Did, Error, Factory, Registry, Resolver, V3Metadata, cache::ServedContracts,
    events::Events,
};
use ddokit_ddo::earlier::v3_datatoken;
use eyre::WrapErr;

use crate::{context::Context, failure::bad_input, settings::ContractSettings};

/// The contracts on one chain: those in the settings, or else the provider's factory, or else
/// Ocean's.
#[derive(Clone)]
pub(crate) struct Contracts {
    chain_id: u64,
    pub(crate) factory: Option<Factory>,
    /// Where else an asset may be, if no factory is set.
    other_factories: Vec<Factory>,
    /// What the provider gave, if it was asked and gave no factory.
    provider_outcome: Option<Result<(), Error>>,
    pub(crate) registry: Option<Registry>,
    pub(crate) v3: Option<V3Metadata>,
}

impl Context {
    pub(crate) async fn contracts(&self) -> eyre::Result<Contracts> {
        let chain = self.chain().await?;
        let flags = self.flags.contracts;
        let saved = match self.file.chain_id.filter(|id| *id != chain.id()) {
            Some(id) if flags.has_no_address() && !self.file.contracts().has_no_address() => {
                return Err(bad_input(format!(
                    "what {} names is on chain {id}, and the node serves chain {}; change the RPC \
                     URL, or give --factory",
                    self.settings_path.display(),
                    chain.id(),
                )));
            }
            Some(_) => ContractSettings::default(),
            None => self.file.contracts(),
        };
        let mut contracts = Contracts::on(chain, flags, saved);
        let is_open = flags.factory.or(saved.factory).is_none() && !self.is_server;
        if is_open && let Some(served) = self.providers_contracts().await? {
            contracts.add_providers_factories(served, flags.start_block);
        }
        Ok(contracts)
    }

    /// The chain that is set, if one is, as `None`, and the index of each of the file's
    /// `[[chains]]`.
    pub(crate) fn served_chains(&self) -> Vec<Option<usize>> {
        let ContractSettings {
            factory, registry, ..
        } = self.flags.contracts;
        let names_a_contract = factory.or(registry).is_some();
        let has_own = self.rpc_url().is_some() || (names_a_contract && self.file.chains.is_empty());
        let entries = (0..self.file.chains.len()).map(Some);
        has_own.then_some(None).into_iter().chain(entries).collect()
    }

    /// The contracts of one of those chains, checked.
    pub(crate) async fn served_contracts(&self, entry: Option<usize>) -> eyre::Result<Contracts> {
        let contracts = match entry {
            None => self.contracts().await?,
            Some(index) => {
                let place = format!("entry {} of [[chains]]", index + 1);
                let entry = &self.file.chains[index];
                let from_environment = entry
                    .rpc_url_env
                    .as_ref()
                    .and_then(|name| std::env::var(name).ok());
                let url = from_environment.or(entry.rpc_url.clone());
                let url = url.ok_or_else(|| {
                    bad_input(format!(
                        "{place} needs rpc_url, or an rpc_url_env that is set"
                    ))
                })?;
                // Send no headers: they may hold the API key of another node.
                let chain = self.connect(url.trim(), Vec::new()).await.wrap_err(place)?;
                Contracts::on(&chain, entry.contracts(), ContractSettings::default())
            }
        };
        contracts.check().await.map(|()| contracts)
    }

    /// Whether the user has chosen the factory, and not left that to the provider.
    pub(crate) fn names_a_factory(&self) -> bool {
        self.flags
            .contracts
            .factory
            .or(self.file.contracts().factory)
            .is_some()
    }

    /// The factory that has this asset, or the one to publish on.
    pub(crate) async fn factory(&self, did: Option<&Did>) -> eyre::Result<Factory> {
        let contracts = self.contracts().await?;
        if let Some(did) = did
            && let Some(factory) = contracts.factory_of(did).await?
        {
            return Ok(factory);
        }
        let lack = || contracts.lack("factory", "--factory, or run `ddokit deploy`");
        contracts.factory.clone().ok_or_else(lack)
    }

    pub(crate) async fn registry(&self) -> eyre::Result<Registry> {
        let contracts = self.contracts().await?;
        contracts.registry.ok_or_else(|| {
            missing(
                "registry",
                contracts.chain_id,
                "--registry, or run `ddokit deploy`",
            )
        })
    }

    pub(crate) async fn v3_metadata(&self) -> eyre::Result<V3Metadata> {
        let contracts = self.contracts().await?;
        contracts
            .v3
            .ok_or_else(|| missing("v3 Metadata contract", contracts.chain_id, "--v3-metadata"))
    }
}

impl Contracts {
    /// What `preferred` leaves out comes from `saved`, and is otherwise Ocean's.
    fn on(chain: &Chain, preferred: ContractSettings, saved: ContractSettings) -> Self {
        macro_rules! contract {
            ($type:ident, $field:ident) => {{
                let address = preferred.$field.or(saved.$field);
                // The saved start block applies only to the saved contract.
                let is_saved = address.is_some() && address == saved.$field;
                let start_block = preferred
                    .start_block
                    .or(saved.start_block.filter(|_| is_saved));
                let contract = address
                    .map(|address| $type::new(chain, address))
                    .or_else(|| $type::ocean(chain));
                contract.map(|contract| {
                    start_block
                        .into_iter()
                        .fold(contract, $type::with_start_block)
                })
            }};
        }
        Self {
            chain_id: chain.id(),
            factory: contract!(Factory, factory),
            other_factories: Vec::new(),
            provider_outcome: None,
            registry: contract!(Registry, registry),
            v3: contract!(V3Metadata, v3_metadata),
        }
    }

    /// New assets go to the provider's factory, since it serves no other's. Ocean's stays first if
    /// it is among them.
    fn add_providers_factories(
        &mut self,
        served: Result<ServedContracts, Error>,
        start_block: Option<u64>,
    ) {
        let served = match served.map(|served| served.factories) {
            Ok(served) if !served.is_empty() => served,
            outcome => {
                self.provider_outcome = Some(outcome.map(drop));
                return;
            }
        };
        let from_start = |factory| {
            start_block
                .into_iter()
                .fold(factory, Factory::with_start_block)
        };
        let mut all: Vec<_> = served.into_iter().map(from_start).collect();
        if let Some(oceans) = self.factory.take() {
            match all.iter().position(|it| it.address() == oceans.address()) {
                Some(position) => all.swap(0, position),
                None => all.push(oceans),
            }
        }
        self.other_factories = all.split_off(1);
        self.factory = all.pop();
    }

    /// The factory that has this asset, if there is any doubt. Fails for an earlier generation.
    async fn factory_of(&self, did: &Did) -> eyre::Result<Option<Factory>> {
        let earlier = || Err(Error::earlier_generation(did).into());
        let Ok(id) = AssetId::try_from(did) else {
            return v3_datatoken(did).map_or(Ok(None), |_| earlier());
        };
        // A registry that cannot be read must not keep anyone from a v4 asset.
        let is_registered = match &self.registry {
            Some(registry) => matches!(registry.find(id).await, Ok(Some(_))),
            None => false,
        };
        if is_registered || !self.other_factories.is_empty() {
            for factory in self.factories() {
                if factory.find(id).await?.is_some() {
                    return Ok(Some(factory));
                }
            }
        }
        if is_registered { earlier() } else { Ok(None) }
    }

    fn factories(&self) -> Vec<Factory> {
        self.factory
            .iter()
            .chain(&self.other_factories)
            .cloned()
            .collect()
    }

    /// The error for a contract that is not set, and that the provider did not give.
    fn lack(&self, what: &str, flags: &str) -> eyre::Report {
        match &self.provider_outcome {
            None => missing(what, self.chain_id, flags),
            Some(Ok(())) => {
                let advice = format!("{flags} (the provider names none for this chain)");
                missing(what, self.chain_id, &advice)
            }
            Some(Err(error)) => eyre::Report::new(error.clone()).wrap_err(format!(
                "the provider does not say which {what} to use on chain {}, and no --factory is \
                 given",
                self.chain_id
            )),
        }
    }

    pub(crate) fn events(self) -> eyre::Result<Events> {
        self.require_any()?;
        let events = self
            .factories()
            .into_iter()
            .fold(Events::new(), Events::factory);
        let events = self.registry.into_iter().fold(events, Events::registry);
        Ok(self.v3.into_iter().fold(events, Events::v3))
    }

    pub(crate) fn resolver(self) -> eyre::Result<Resolver> {
        self.require_any()?;
        let resolver = self
            .factories()
            .into_iter()
            .fold(Resolver::new(), Resolver::factory);
        let resolver = self.registry.into_iter().fold(resolver, Resolver::registry);
        Ok(self.v3.into_iter().fold(resolver, Resolver::v3))
    }

    /// Checks that there are contracts, and that they are what they should be.
    pub(crate) async fn check(&self) -> eyre::Result<()> {
        self.require_any()?;
        if let Some(factory) = &self.factory {
            factory.flavor().await?;
        }
        if let Some(registry) = &self.registry {
            registry.flavor().await?;
        }
        Ok(())
    }

    fn require_any(&self) -> eyre::Result<()> {
        let any = self.factory.is_some() || self.registry.is_some() || self.v3.is_some();
        if any {
            Ok(())
        } else {
            Err(self.lack(
                "contracts",
                "--factory or --registry, or run `ddokit deploy`",
            ))
        }
    }
}

fn missing(what: &str, chain_id: u64, advice: &str) -> eyre::Report {
    bad_input(format!(
        "Ocean has no {what} on chain {chain_id}; give {advice}"
    ))
}
