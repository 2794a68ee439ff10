import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { test } from 'node:test'
import { dataLength, Interface } from 'ethers'
import { artifact } from './ocean.mjs'

const CONTRACTS = {
  AssetFactory: {
    theirs: 'ERC721Factory',
    needed: `getCurrentNFTTemplateCount getNFTTemplate deployERC721Contract getCurrentTemplateCount getTokenTemplate
      createNftWithErc20 createNftWithErc20WithDispenser createNftWithErc20WithFixedRate
      erc721List erc20List NFTCreated TokenCreated InstanceDeployed`,
  },
  DataNft: {
    theirs: 'ERC721Template',
    needed: `getPermissions createERC20 setMetaData setMetaDataState getMetaData isDeployed getId getTokensList
      setTokenURI MetadataCreated MetadataUpdated MetadataState MetadataValidated TokenURIUpdate Transfer AddedManager`,
  },
  Datatoken: {
    theirs: 'ERC20Template',
    needed: `getPermissions permissions cap mint getId startOrder reuseOrder getERC721Address getPublishingMarketFee
      OrderStarted OrderReused ProviderFee AddedMinter isERC20Deployer createDispenser createFixedRate getDispensers
      getFixedRates NewDispenser NewFixedRate`,
  },
  Dispenser: {
    theirs: 'Dispenser',
    needed:
      'status dispense activate deactivate DispenserCreated DispenserActivated DispenserDeactivated TokensDispensed',
  },
  FixedRateExchange: {
    theirs: 'FixedRateExchange',
    needed: `getExchange getFeesInfo calcBaseInGivenOutDT buyDT setRate toggleExchangeState isActive getAllowedSwapper
      ExchangeCreated ExchangeRateChanged ExchangeActivated ExchangeDeactivated Swapped`,
  },
}

// Types, return types and what is indexed; not names or mutability, which callers cannot see.
const shape = (fragment) =>
  fragment
    .format('minimal')
    .replace(/ (view|pure|payable)/, '')
    // A struct of plain values is returned as those values are.
    .replace(/returns \(\(([\w,]+)\)\)$/, 'returns ($1)')
    .trim()
const members = (abi) => new Interface(abi).fragments.filter(({ type }) => type === 'function' || type === 'event')

test('AssetFactory fits the limit on creation code (EIP-3860), which forge does not enforce in tests', () => {
  const { bytecode } = JSON.parse(
    readFileSync(new URL('../../out/AssetFactory.sol/AssetFactory.json', import.meta.url)),
  )
  assert.ok(dataLength(bytecode.object) <= 49_152)
})

for (const [name, { theirs, needed }] of Object.entries(CONTRACTS)) {
  const path = new URL(`../../out/${name}.sol/${name}.json`, import.meta.url)
  const [ours, oceans] = [JSON.parse(readFileSync(path)).abi, artifact(theirs).abi].map(members)
  const shapes = (list, member) => list.filter((fragment) => fragment.name === member).map(shape)

  test(`${name} has what Ocean's clients and servers call on ${theirs}`, () => {
    for (const member of needed.split(/\s+/)) {
      assert.equal(shapes(oceans, member).length, 1, member)
      assert.deepEqual(shapes(ours, member), shapes(oceans, member))
    }
  })

  test(`whatever else ${name} shares by name with ${theirs} is the same`, () => {
    // Each factory has its own way of calling its clones.
    const internal = ['initialize', 'createToken']
    for (const fragment of oceans.filter(({ name }) => !internal.includes(name) && shapes(ours, name).length)) {
      assert.ok(shapes(ours, fragment.name).includes(shape(fragment)), shape(fragment))
    }
  })
}
