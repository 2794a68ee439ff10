import assert from 'node:assert/strict'
import { execFile } from 'node:child_process'
import { existsSync } from 'node:fs'
import { test } from 'node:test'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { ProviderInstance } from '@oceanprotocol/lib'
import * as version3 from '../peers/ocean-js-3.mjs'
import { draft, hostFile, stack } from './stack.mjs'

const peer = (path) => fileURLToPath(new URL(`../peers/${path}`, import.meta.url))
const python = peer('.venv/bin/python')
const skip = !existsSync(python) && 'ocean.py is not installed'

for (const contracts of ['ours', "Ocean's"]) {
  test(`ocean.py creates, searches, updates, pays and downloads on ${contracts}`, { skip }, async (t) => {
    const { cli, url, server, alice, bob } = await stack(t, contracts)
    const parameters = [peer('ocean_py.py'), url, server, await hostFile(t), alice.privateKey, bob.privateKey]
    const env = { ...cli.env, ADDRESS_FILE: process.env.ADDRESS_FILE }
    const { stdout } = await promisify(execFile)(python, parameters, { cwd: cli.cwd, env })

    const published = Object.entries(JSON.parse(stdout))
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
