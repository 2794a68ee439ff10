// Selling and buying between ddokit and Ocean's unmodified clients.
import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import {
  AccessListContract,
  AccesslistFactory,
  Aquarius,
  ConfigHelper,
  createAsset,
  Datatoken,
  generateDid,
  getEventFromTx,
  Nft,
  NftFactory,
  orderAsset,
  ProviderInstance,
} from '@oceanprotocol/lib'
import { hexlify, parseUnits, sha256, ZeroAddress } from 'ethers'
import { addTemplate4, CHAIN_ID, deployMoney } from './ocean.mjs'
import { oceanPy, skip } from './ocean-py.mjs'
import { draft, hostFile, oceanDraft, stack } from './stack.mjs'

/** A stack in which Bob has all of a token, and ddokit's commands for both parties. */
async function market(t, contracts, decimals) {
  const world = await stack(t, contracts)
  const { cli, alice, bob, server } = world
  const money = await deployMoney(bob, 'USDC', decimals)
  const files = [{ type: 'url', url: await hostFile(t), method: 'GET' }]
  const sell = async (price, service) => {
    const file = { ...draft('Rain'), services: [{ type: 'access', files, price, ...service }] }
    cli.env.DDOKIT_PRIVATE_KEY = alice.privateKey
    return (await cli.json('publish', cli.write('a.json', file))).did
  }
  /** What it cost, in units. */
  const buy = async (did) => {
    cli.env.DDOKIT_PRIVATE_KEY = bob.privateKey
    const before = await money.balanceOf(bob)
    await cli.json('download', did, '--output', did.slice(7), '--max-spend', `${money.target}=3`)
    assert.equal(readFileSync(join(cli.cwd, did.slice(7)), 'utf8'), 'rain at /a')
    return before - (await money.balanceOf(bob))
  }
  const indexed = (did) => new Aquarius(server).waitForIndexer(did, undefined, undefined, 50, 400)
  // Ocean's exchange adds 0.2 % for its community.
  const cost = parseUnits(contracts === 'ours' ? '2' : '2.004', decimals)
  const prices = ['free', { amount: '2', token: money.target }]
  return { ...world, money, files, sell, buy, indexed, cost, prices }
}

/** As Ocean's market publishes: one of the factory's bundled calls, and then the document. */
async function publishWithOceanJs({ factory, deployed, server, alice, money, files }, token, rate) {
  const me = alice.address
  const nfts = new NftFactory(factory, alice, CHAIN_ID)
  const nftData = { name: 'N', symbol: 'S', templateIndex: 1, tokenURI: 'uri', transferable: true, owner: me }
  const none = { feeAmount: '0', feeToken: ZeroAddress, mpFeeAddress: ZeroAddress }
  const tokenData = { cap: '100', paymentCollector: me, minter: me, ...none, ...token }
  const sent = rate
    ? await nfts.createNftWithDatatokenWithFixedRate(nftData, tokenData, {
        fixedRateAddress: deployed.exchange,
        baseTokenAddress: money.target,
        owner: me,
        marketFeeCollector: me,
        baseTokenDecimals: Number(await money.decimals()),
        datatokenDecimals: 18,
        fixedRate: rate,
        marketFee: '0',
        withMint: true,
      })
    : await nfts.createNftWithDatatokenWithDispenser(nftData, tokenData, {
        dispenserAddress: deployed.dispenser,
        maxTokens: '1',
        maxBalance: '1',
        withMint: true,
        allowedSwapper: ZeroAddress,
      })
  const receipt = await sent.wait()
  const created = (event) => getEventFromTx(receipt, event).args.newTokenAddress
  const [nftAddress, datatokenAddress] = [created('NFTCreated'), created('TokenCreated')]
  const ddo = { ...oceanDraft(server), id: generateDid(nftAddress, CHAIN_ID), nftAddress }
  const sealed = await ProviderInstance.encrypt({ nftAddress, datatokenAddress, files }, CHAIN_ID, server, alice)
  Object.assign(ddo.services[0], { datatokenAddress, files: sealed })
  const data = hexlify(Buffer.from(JSON.stringify(ddo)))
  await (await new Nft(alice, CHAIN_ID).setMetadata(nftAddress, me, 0, server, '', '0x00', data, sha256(data))).wait()
  return { did: ddo.id, datatokenAddress }
}

for (const [contracts, template] of [
  ["Ocean's", 1],
  ["Ocean's", 2],
  ["Ocean's", 4],
  ['ours', 1],
]) {
  test(`ddokit buys what ocean.js gives away and sells on ${contracts}, template ${template}`, async (t) => {
    const world = await market(t, contracts, 6)
    const { url, factory, bob, buy, indexed, cost } = world
    let token = { templateIndex: template }
    if (template === 4) {
      const lists = { allowAccessList: ZeroAddress, denyAccessList: ZeroAddress }
      token = { templateIndex: 3, filesObject: {}, accessListFactory: await addTemplate4(url, factory), ...lists }
    }
    for (const [rate, paid] of [
      [undefined, 0n],
      ['2', cost],
    ]) {
      const { did, datatokenAddress } = await publishWithOceanJs(world, token, rate)
      assert.equal(await new Datatoken(bob, CHAIN_ID).getId(datatokenAddress), template)
      assert.equal((await indexed(did)).stats.price.value, Number(rate ?? 0))
      assert.equal(await buy(did), paid)
    }
  })
}

for (const contracts of ['ours', "Ocean's"]) {
  for (const decimals of [6, 18]) {
    test(`ocean.js's orderAsset buys from ddokit on ${contracts}, with ${decimals} decimals`, async (t) => {
      const { server, alice, bob, money, sell, indexed, cost, prices } = await market(t, contracts, decimals)
      const config = new ConfigHelper().getConfig(CHAIN_ID)
      const start = await money.balanceOf(bob)
      for (const price of prices) {
        const asset = await indexed(await sell(price))
        const order = await (await orderAsset(asset, bob, config, new Datatoken(bob, CHAIN_ID), server)).wait()
        const link = await ProviderInstance.getDownloadUrl(asset.id, '0', 0, order.hash, server, bob)
        assert.equal(await (await fetch(link)).text(), 'rain at /a')
      }
      assert.deepEqual(
        [start - (await money.balanceOf(bob)), await money.balanceOf(alice)],
        [cost, parseUnits('2', decimals)],
      )
    })
  }

  test(`ocean.js's createAsset makes the offer in its template on ${contracts}`, async (t) => {
    const { server, alice, money, files, buy, cost } = await market(t, contracts, 18)
    for (const [value, paid] of [
      ['0', 0n],
      ['2', cost],
    ]) {
      const ddo = { ...oceanDraft(server), stats: { price: { value } } }
      const lists = [undefined, undefined, undefined]
      // On Ocean's template 1 it would let only the seller buy.
      const rest = [
        files,
        contracts === 'ours' ? 1 : 2,
        ddo,
        true,
        server,
        ZeroAddress,
        new Aquarius(server),
        ...lists,
        money.target,
        18,
      ]
      // It reads the token's decimals through `this.signer`.
      assert.equal(await buy(await createAsset.call({ signer: alice }, 'N', 'S', alice, ...rest)), paid)
    }
  })

  test(`ocean.js adds and removes a minter on ${contracts}`, async (t) => {
    const { alice, bob, sell, indexed } = await market(t, contracts, 18)
    const [{ datatokenAddress }] = (await indexed(await sell('free'))).services
    const tokens = new Datatoken(alice, CHAIN_ID)
    for (const [change, isMinter] of [
      ['addMinter', true],
      ['removeMinter', false],
    ]) {
      await (await tokens[change](datatokenAddress, alice.address, bob.address)).wait()
      assert.equal((await tokens.getPermissions(datatokenAddress, bob.address)).minter, isMinter)
    }
  })

  test(`ocean.py and ddokit buy from each other on ${contracts}`, { skip }, async (t) => {
    const world = await market(t, contracts, 18)
    const { cli, url, server, alice, bob, providerKey, money, files, sell, indexed, cost, prices } = world
    const given = []
    for (const price of prices) given.push((await indexed(await sell(price))).id)
    const start = await money.balanceOf(bob)
    const parameters = [url, server, files[0].url, alice.privateKey, bob.privateKey, money.target]
    const templates = contracts === 'ours' ? [1] : [1, 2]
    const published = await oceanPy(cli, 'ocean_py_prices.py', ...parameters, `${templates}`, ...given)
    assert.equal(start - (await money.balanceOf(bob)), BigInt(1 + templates.length) * cost)

    // A third account, since the other two have orders or datatokens by now.
    await (await money.transfer(providerKey, 2n * cost)).wait()
    cli.env.DDOKIT_PRIVATE_KEY = providerKey.privateKey
    const paid = []
    for (const did of published) {
      paid.push((await cli.json('order', did, '--max-spend', `${money.target}=3`)).price?.amount)
    }
    assert.deepEqual(
      paid,
      templates.flatMap(() => [undefined, `${cost}`]),
    )
  })
}

test("Ocean's access list decides who downloads, and ocean.js does so with an auth token", async (t) => {
  const { cli, url, factory, server, alice, bob, sell, buy } = await market(t, "Ocean's", 18)
  const lists = new AccesslistFactory(await addTemplate4(url, factory), alice, CHAIN_ID)
  const accessList = await lists.deployAccessListContract('L', 'L', ['uri'], false, alice.address, [alice.address])
  const credentials = { allow: [{ type: 'accessList', chainId: CHAIN_ID, accessList }] }
  const did = await sell('free', { credentials })
  await assert.rejects(buy(did), /allow list/)
  await (await new AccessListContract(accessList, alice, CHAIN_ID).mint(bob.address, 'uri')).wait()
  await buy(did)

  const { order } = await cli.json('order', did)
  const token = await ProviderInstance.generateAuthToken(bob, server)
  const download = async () =>
    fetch(await ProviderInstance.getDownloadUrl(did, '0', 0, order, server, token), {
      headers: { Authorization: token },
    })
  assert.equal(await (await download()).text(), 'rain at /a')
  assert.deepEqual(await ProviderInstance.invalidateAuthToken(bob, token, server), { success: true })
  assert.equal((await download()).status, 401)
})
