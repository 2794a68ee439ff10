// Ocean's published bytecode on a local chain.
import { createRequire } from 'node:module'
import { setTimeout } from 'node:timers/promises'
import { Contract, ContractFactory, HDNodeWallet, JsonRpcProvider, ZeroAddress } from 'ethers'

export const CHAIN_ID = 8996
const require = createRequire(import.meta.url)
const FOLDERS = {
  ERC721Factory: '',
  ERC721Template: 'templates/',
  ERC20Template: 'templates/',
  ERC20TemplateEnterprise: 'templates/',
  ERC20Template4: 'templates/',
  FactoryRouter: 'pools/',
  Dispenser: 'pools/dispenser/',
  FixedRateExchange: 'pools/fixedRate/',
  AccessList: 'accesslists/',
  AccessListFactory: 'accesslists/',
  MockERC20Decimals: 'utils/mock/',
  OPFCommunityFeeCollector: 'communityFee/',
}

export const artifact = (name) =>
  require(`@oceanprotocol/contracts/artifacts/contracts/${FOLDERS[name]}${name}.sol/${name}.json`)

/**
 * Returns a transaction only once it is mined. If that happens while ethers' `wait` is setting up, it waits for the
 * next block, and these chains make none unasked.
 */
class MiningProvider extends JsonRpcProvider {
  async broadcastTransaction(signed) {
    const transaction = await super.broadcastTransaction(signed)
    const deadline = Date.now() + 60_000
    while (!(await this.getTransactionReceipt(transaction.hash))) {
      if (Date.now() > deadline) throw new Error(`${transaction.hash} was not mined`)
      await setTimeout(5)
    }
    return transaction
  }
}

/** One of anvil's accounts, on a connection that caches nothing. */
export function account(url, index) {
  const provider = new MiningProvider(url, undefined, {
    staticNetwork: true,
    cacheTimeout: -1,
    pollingInterval: 20,
    batchMaxCount: 1,
  })
  return HDNodeWallet.fromPhrase(`${'test '.repeat(11)}junk`, '', `m/44'/60'/0'/0/${index}`).connect(provider)
}

async function create(signer, { abi, bytecode }, ...parameters) {
  const contract = await new ContractFactory(abi, bytecode, signer).deploy(...parameters)
  await contract.deploymentTransaction().wait()
  return contract
}

export async function deployV4(url) {
  const admin = account(url, 0)
  const nft = await create(admin, artifact('ERC721Template'))
  const token = await create(admin, artifact('ERC20Template'))
  const fees = await create(admin, artifact('OPFCommunityFeeCollector'), admin, admin)
  // There are no pools here, so any contract will do for the router's OCEAN token and pool template.
  const router = await create(admin, artifact('FactoryRouter'), admin, token, token, fees, [])
  const factory = await create(admin, artifact('ERC721Factory'), nft, token, router)
  await (await router.addFactory(factory)).wait()
  await (await factory.addTokenTemplate(await create(admin, artifact('ERC20TemplateEnterprise')))).wait()
  const dispenser = await create(admin, artifact('Dispenser'), router)
  await (await router.addDispenserContract(dispenser)).wait()
  const exchange = await create(admin, artifact('FixedRateExchange'), router)
  await (await router.addFixedRateContract(exchange)).wait()
  return { factory: factory.target, dispenser: dispenser.target, exchange: exchange.target }
}

/** Adds the datatoken template whose id is 4, as the third, and gives the factory of access lists that it needs. */
export async function addTemplate4(url, factory) {
  const admin = account(url, 0)
  const template = await create(admin, artifact('ERC20Template4'))
  await (await new Contract(factory, artifact('ERC721Factory').abi, admin).addTokenTemplate(template)).wait()
  return (await create(admin, artifact('AccessListFactory'), await create(admin, artifact('AccessList')))).target
}

/** A token to pay with, all of which `holder` has. */
export const deployMoney = (holder, symbol, decimals) =>
  create(holder, artifact('MockERC20Decimals'), symbol, symbol, decimals)

/** keeper-contracts' registry, without its upgrade proxy. */
export async function deployKeeper(url) {
  const admin = account(url, 0)
  const keeper = (name) => require(`@oceanprotocol/keeper-contracts/artifacts/${name}.development.json`)
  const library = await create(admin, keeper('DIDRegistryLibrary'))
  const { abi, bytecode } = keeper('DIDRegistry')
  const registry = await create(admin, {
    abi,
    bytecode: bytecode.replace(/__DIDRegistryLibrary_+/g, library.target.slice(2)),
  })
  await (await registry['initialize(address)'](admin)).wait()
  return { registry: registry.target, abi }
}

/** v3's Metadata contract, and two datatokens that account 1 mints. */
export async function deployV3(url) {
  const [admin, alice] = [account(url, 0), account(url, 1)]
  const v3 = (name) => require(`contracts-v3/artifacts/${name}.json`)
  const template = await create(admin, v3('DataTokenTemplate'), 'T', 'T', admin, 1000, 'blob', admin)
  const factory = (await create(admin, v3('DTFactory'), template, admin)).connect(alice)
  const datatokens = []
  for (const name of ['A', 'B']) {
    datatokens.push(await factory.createToken.staticCall('blob', name, name, 1000))
    await (await factory.createToken('blob', name, name, 1000)).wait()
  }
  return { metadata: (await create(admin, v3('Metadata'))).target, datatokens, abi: v3('Metadata').abi }
}

/** The file that ocean.js reads a local chain's contracts from. */
export const addressFile = ({ factory, dispenser, exchange, accessLists }) =>
  JSON.stringify({
    development: {
      chainId: CHAIN_ID,
      startBlock: 0,
      Ocean: ZeroAddress,
      ERC721Factory: factory,
      Dispenser: dispenser,
      FixedPrice: exchange,
      AccessListFactory: accessLists,
    },
  })
