// Uploaded and pinned files, with Ocean's validator and its unmodified client.
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { DDOManager } from '@oceanprotocol/ddo-js'
import { Aquarius, ConfigHelper, Datatoken, downloadFile, orderAsset, ProviderInstance } from '@oceanprotocol/lib'
import { CHAIN_ID } from './ocean.mjs'
import { draft, stack } from './stack.mjs'

test("ddo-js accepts an upload's document, and ocean.js downloads the file under its name", async (t) => {
  const { cli, server, bob } = await stack(t, 'ours')
  const services = [{ type: 'access', files: [cli.write('São Paulo.csv', 'rain')], price: 'free' }]
  let did
  for (const version of ['4.7.0', '4.5.0', '4.3.0', '4.1.0']) {
    const file = { ...draft(`Rainfall in version ${version}`), version, services }
    did = (await cli.json('publish', cli.write('a.json', file))).did
    const { nft, datatokens, event, ...document } = await cli.json('resolve', did)
    assert.equal(document.services[0].additionalInformation.filePins[0].size, 4)
    const [isValid, problems] = await DDOManager.getDDOClass(document).validate()
    assert.ok(isValid, `${version}: ${JSON.stringify(problems)}`)
  }

  const asset = await new Aquarius(server).waitForIndexer(did, undefined, undefined, 50, 400)
  const config = { ...new ConfigHelper().getConfig(CHAIN_ID), oceanNodeUri: server }
  const order = await (await orderAsset(asset, bob, config, new Datatoken(bob, CHAIN_ID), server)).wait()
  const url = await ProviderInstance.getDownloadUrl(did, '0', 0, order.hash, server, bob)
  const { data, filename } = await downloadFile(url)
  assert.deepEqual([Buffer.from(data).toString(), filename], ['rain', 'S_o_Paulo.csv'])
})
