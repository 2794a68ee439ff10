import assert from 'node:assert/strict'
import { execFile } from 'node:child_process'
import { test } from 'node:test'
import { promisify } from 'node:util'
import { DDOManager } from '@oceanprotocol/ddo-js'
import { stack } from './stack.mjs'

test("the library's example publishes and resolves an asset whose DID is ddo-js's", async (t) => {
  const { cli } = await stack(t, 'ours')
  const asset = JSON.parse((await promisify(execFile)('publish', { env: cli.env })).stdout)
  assert.equal(asset.metadata.name, 'Daily rainfall')
  assert.equal(asset.id, DDOManager.getDDOClass(asset).makeDid(asset.nftAddress, `${asset.chainId}`))
})
