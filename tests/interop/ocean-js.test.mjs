import assert from 'node:assert/strict'
import { test } from 'node:test'
import { DDOManager } from '@oceanprotocol/ddo-js'
import { Aquarius, createAsset, Datatoken, Nft, NftFactory, ProviderInstance } from '@oceanprotocol/lib'
import { decrypt } from 'eciesjs'
import { Contract, getBytes, sha256, ZeroAddress } from 'ethers'
import { artifact, CHAIN_ID } from './ocean.mjs'
import { draft, FILES, hostFile, oceanDraft, stack } from './stack.mjs'

for (const contracts of ['ours', "Ocean's"]) {
  test(`ddokit resolves what ocean.js published on ${contracts}`, async (t) => {
    const { cli, server, alice } = await stack(t, contracts)
    const aquarius = new Aquarius(server)
    for (const encrypt of [true, false]) {
      const ddo = oceanDraft(server)
      const did = await createAsset('N', 'S', alice, FILES, 1, ddo, encrypt, server, ZeroAddress, aquarius)
      const { nft, datatokens, event, ...document } = await cli.json('resolve', did)

      assert.deepEqual(document, ddo)
      assert.deepEqual([nft.name, nft.owner, event.from], ['N', alice.address, alice.address])
      assert.equal(datatokens[0].address, ddo.services[0].datatokenAddress)
    }
  })

  test(`ocean.js publishes, mints, orders and downloads on ${contracts}`, async (t) => {
    const { server, alice, bob } = await stack(t, contracts)
    const file = { type: 'url', url: await hostFile(t), method: 'GET' }
    const [aquarius, ddo] = [new Aquarius(server), oceanDraft(server)]
    ddo.services[0].consumerParameters = [
      { name: 'year', type: 'number', label: 'Y', description: 'Y', required: true, default: '0' },
    ]
    assert.equal((await ProviderInstance.getFileInfo(file, server))[0].valid, true)

    const did = await createAsset('N', 'S', alice, [file], 1, ddo, true, server, ZeroAddress, aquarius)
    const [{ id, datatokenAddress }] = (await aquarius.waitForIndexer(did, undefined, undefined, 50, 400)).services
    const [info] = await ProviderInstance.checkDidFiles(did, id, server, true)
    // The host was asked with the parameter's default, and a dataset gets no checksum.
    assert.deepEqual([info.contentLength, info.checksum], [`${'rain at /a?year=0'.length}`, undefined])
    await (await new Datatoken(alice, CHAIN_ID).mint(datatokenAddress, alice.address, '1', bob.address)).wait()

    const { providerFee } = await ProviderInstance.initialize(did, id, 0, bob.address, server)
    const tokens = new Datatoken(bob, CHAIN_ID)
    const order = await (await tokens.startOrder(datatokenAddress, bob.address, 0, providerFee)).wait()
    const reuse = await (await tokens.reuseOrder(datatokenAddress, order.hash, providerFee)).wait()
    const download = async (tx, signer) =>
      fetch(await ProviderInstance.getDownloadUrl(did, id, 0, tx.hash, server, signer, undefined, { year: 2024 }))
    for (const tx of [order, reuse]) assert.equal(await (await download(tx, bob)).text(), 'rain at /a?year=2024')
    assert.equal((await download(order, alice)).status, 403)
  })

  test(`ocean.js creates, writes and mints step by step on ${contracts}`, async (t) => {
    const { cli, factory, alice, bob } = await stack(t, contracts)
    const [me, none, nfts] = [alice.address, ZeroAddress, new Nft(alice, CHAIN_ID)]
    const settings = { name: 'N', symbol: 'S', templateIndex: 1, tokenURI: 'uri', transferable: true, owner: me }
    const nft = await new NftFactory(factory, alice, CHAIN_ID).createNFT(settings)
    const token = await nfts.createDatatoken(nft, me, me, none, none, none, '0', '100', 'T', 'T-1', 1)
    await (await new Datatoken(alice, CHAIN_ID).mint(token, me, '7', bob.address)).wait()
    assert.equal(await new Datatoken(bob, CHAIN_ID).balance(token, bob.address), '7.0')

    const id = `did:op:${sha256(Buffer.from(nft + CHAIN_ID)).slice(2)}`
    const data = Buffer.from(JSON.stringify({ ...oceanDraft('https://example.com'), id, nftAddress: nft }))
    await (await nfts.setMetadata(nft, me, 0, '', '', '0x00', `0x${data.toString('hex')}`, sha256(data))).wait()
    await (await nfts.setMetadataState(nft, me, 4)).wait()
    assert.equal((await cli.json('resolve', id)).nft.state, 4)
  })

  test(`what ddokit publishes on ${contracts} reads back through Ocean's ABI and passes ddo-js`, async (t) => {
    const { cli, server, alice, providerKey } = await stack(t, contracts)
    const open = (hex) => Buffer.from(decrypt(providerKey.privateKey, getBytes(hex)))
    const awkward = { additionalInformation: { b: 1e21, 10: 1e-7, 9: 'é' } }
    for (const flags of [[], ['--plain'], ['--plain', '--ocean-node-hash']]) {
      const file = draft(`Flags ${flags}`)
      const text = JSON.stringify({ ...file, metadata: { ...file.metadata, ...awkward } }).replace(
        '{',
        '{"x":1.0,"2":0,',
      )
      const published = await cli.json('publish', cli.write('a.json', text), ...flags)
      const nft = new Contract(published.nftAddress, artifact('ERC721Template').abi, alice)
      const [{ args: event }] = await nft.queryFilter('MetadataCreated')
      const bytes = flags.length ? Buffer.from(getBytes(event.data)) : open(event.data)
      const ddo = JSON.parse(bytes)

      assert.equal(bytes.toString(), JSON.stringify(ddo))
      assert.equal(event.metaDataHash, sha256(flags.length === 2 ? Buffer.from(event.data) : bytes))
      assert.deepEqual([...(await nft.getMetaData())], [server, '', 0n, true])
      const [{ datatokenAddress, files }] = ddo.services
      assert.equal(await nft.isDeployed(datatokenAddress), true)
      assert.deepEqual(JSON.parse(open(files)), { nftAddress: nft.target, datatokenAddress, files: FILES })
      const instance = DDOManager.getDDOClass(ddo)
      assert.equal(instance.makeDid(nft.target, `${CHAIN_ID}`), published.did)
      assert.equal((await instance.validate())[0], true)
    }
  })
}
