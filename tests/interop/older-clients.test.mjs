import assert from 'node:assert/strict'
import { test } from 'node:test'
import { ProviderInstance } from '@oceanprotocol/lib'
import * as version3 from '../peers/ocean-js-3.mjs'
import { oceanPy, skip } from './ocean-py.mjs'
import { draft, hostFile, stack } from './stack.mjs'

for (const contracts of ['ours', "Ocean's"]) {
  test(`ocean.py creates, searches, updates, pays and downloads on ${contracts}`, { skip }, async (t) => {
    const { cli, url, server, alice, bob } = await stack(t, contracts)
    const published = Object.entries(
      await oceanPy(cli, 'ocean_py.py', url, server, await hostFile(t), alice.privateKey, bob.privateKey),
    )
    assert.equal(published.length, 6)
    for (const [did, name] of published) {
      assert.equal((await cli.json('resolve', did)).metadata.name, name)
      const cached = await fetch(`${server}/api/aquarius/assets/ddo/${did}`)
      await cli.json('verify', cli.write('cached.json', await cached.text()))
    }
  })
}

test('ocean.js 3.1 downloads a hundred times, and ocean.js 8 and ddokit go on from there', async (t) => {
  const { cli, url, server, alice } = await stack(t, 'ours')
  const file = { ...draft('Rain'), services: [{ type: 'access', files: [{ type: 'url', url: await hostFile(t) }] }] }
  const { did } = await cli.json('publish', cli.write('a.json', file))
  await cli.json('mint', did, '--to', alice.address, '--amount', '1')
  const { order: tx } = await cli.json('order', did)
  const download = async (client, signer) =>
    (await fetch(await client.getDownloadUrl(did, '0', 0, tx, server, signer))).text()

  const { Wallet, providers } = version3.ethers
  const oldSigner = new Wallet(alice.privateKey, new providers.StaticJsonRpcProvider(url))
  // It logs each nonce.
  t.mock.method(console, 'log', () => {})
  for (let count = 0; count < 100; count++) {
    assert.equal(await download(version3.ProviderInstance, oldSigner), 'rain at /a', `download ${count}`)
  }
  for (const _ of [1, 2]) assert.equal(await download(ProviderInstance, alice), 'rain at /a')
  await cli.json('download', did, '--output', 'data')
})
