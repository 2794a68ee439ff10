import assert from 'node:assert/strict'
import { readFileSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { setTimeout } from 'node:timers/promises'
import { oceanNode } from './ocean-node.mjs'
import { draft, stack } from './stack.mjs'

async function start(t, contracts) {
  const { cli, server, alice } = await stack(t, contracts)
  const node = await oceanNode(t, alice.provider)
  cli.env.DDOKIT_PROVIDER = node.url
  const publish = (name, ...flags) => cli.json('publish', cli.write(name, draft(name)), ...flags)
  return { cli, server, alice, node, publish }
}

for (const contracts of ['ours', "Ocean's", "the first release's"]) {
  test(`ocean-node indexes what ddokit publishes on ${contracts}, and ddokit what it encrypted`, async (t) => {
    const { cli, server, node, publish } = await start(t, contracts)
    const { did, transactions } = await publish('Rain')
    assert.equal(transactions.length, 2)
    await node.index()
    const status = await cli.json('status', did)
    assert.deepEqual([status.status, status.txId], ['indexed', transactions[1]])
    assert.equal((await cli.json('resolve', did)).metadata.name, 'Rain')

    // No twin, whichever provider the same draft comes through next.
    for (const flags of [[], ['--provider', server]]) assert.deepEqual((await publish('Rain', ...flags)).did, did)
    while ((await cli.run('status', did, '--provider', server)).stdout.includes('awaiting')) await setTimeout(100)
    assert.equal((await cli.json('status', did, '--provider', server)).status, 'indexed')
  })
}

test('on our factory the same draft is the same asset without a journal, also after half a publish', async (t) => {
  const { cli, alice, publish } = await start(t, 'ours')
  const first = await publish('Rain')
  await cli.rollBack(1)
  rmSync(join(cli.cwd, '.local'), { recursive: true, force: true })
  const second = await publish('Rain')
  assert.deepEqual([second.did, second.transactions.length, await alice.getNonce()], [first.did, 1, 2])
})

test('search and status work on a node that can neither search nor say how far it is', async (t) => {
  const { cli, node, publish } = await start(t, 'ours')
  const [rain, snow] = [await publish('Rainfall'), await publish('Snow', '--plain', '--ocean-node-hash')]
  await node.index()
  const found = async (...words) => (await cli.json('search', ...words)).assets.map((asset) => asset.id)

  assert.deepEqual(await found('rainfall'), [rain.did, snow.did])
  assert.deepEqual(await found('sno*', '--type', 'dataset'), [snow.did])
  assert.deepEqual(await found('"daily rainfall" -snow'), [rain.did])
  assert.deepEqual([await found('"rainfall daily"'), await found('--type', 'algorithm')], [[], []])
  assert.deepEqual(await found('paulo', '--limit', '1', '--page', '2'), [rain.did])

  for (const subject of [snow.nftAddress, snow.transactions[0]]) {
    assert.equal((await cli.json('status', subject)).did, snow.did)
  }
  assert.equal((await cli.run('status', rain.did.slice(0, -1) + (rain.did.endsWith('0') ? '1' : '0'))).code, 3)
  assert.equal((await cli.json('status')).chains[8996].indexed, node.indexed)
})

test('an encoding that it cannot read gets a warning, and a buyer the reason before paying', async (t) => {
  const { cli, node } = await start(t, 'ours')
  const file = cli.write('a', draft('Rain'))
  assert.match((await cli.run('publish', file, '--compress')).stderr, /ocean-node cannot read a compressed document/)
  const { stdout, stderr } = await cli.run('publish', file, '--plain')
  assert.match(stderr, /cannot read a document in this encoding/)

  const [{ did }, indexing] = [JSON.parse(stdout), setTimeout(1500).then(node.index)]
  const refusal = (await cli.run('download', did, '--output', 'data')).stderr
  assert.match(refusal, /waiting for the provider.*has not indexed this asset: Unencrypted DDO hash/s)
  await indexing
  assert.equal((await cli.json('status', did)).status, 'rejected')
})

test('its rate limit is waited out', async (t) => {
  const { cli, node, publish } = await start(t, 'ours')
  node.limited = 4
  assert.equal((await cli.json('resolve', (await publish('Rain')).did)).metadata.name, 'Rain')
})

test("ocean-cli's template is published as it is, through the provider that is set", async (t) => {
  const { cli, node } = await start(t, 'ours')
  const template = readFileSync(new URL('cli-template.json', import.meta.url), 'utf8')
  const { did } = await cli.json('publish', cli.write('a.json', template))
  const { nft, services } = await cli.json('resolve', did)
  assert.deepEqual([nft.name, nft.symbol, services[0].serviceEndpoint], ['Harbour Collection', 'HRB', node.url])
})

const table = (cli, ...rows) => cli.write('t.csv', ['key,name,file', ...rows].join('\n'))
const row = (key, name) => `${key},${name},https://files.example.com/${name}.csv`
const apply = async (cli, ...rows) => {
  const { code, stdout, stderr } = await cli.run('apply', table(cli, ...rows))
  assert.equal(code, 0, stderr)
  const lines = stdout.trim().split('\n')
  return lines.map((line) => JSON.parse(line)).map(({ did, action }) => [did, action])
}
const loseLock = (cli) => {
  for (const name of ['ddokit.lock', '.local']) rmSync(join(cli.cwd, name), { recursive: true, force: true })
}

for (const contracts of ['ours', "Ocean's"]) {
  test(`on ${contracts}, a renamed key makes no twin without the lock, however far the node has indexed`, async (t) => {
    const { cli, node } = await start(t, contracts)
    const [[rain], [wind]] = await apply(cli, row('a', 'Rain'), row('b', 'Wind'))
    // It lists the version from before the renaming.
    await node.index()
    const renamed = [row('a', 'Rain'), row('c', 'Wind')]
    await apply(cli, ...renamed)
    const unchanged = [rain, wind].map((did) => [did, 'unchanged'])

    loseLock(cli)
    assert.deepEqual(await apply(cli, ...renamed), unchanged)
    // A lock that has only some of the keys, as a killed run leaves it.
    loseLock(cli)
    await apply(cli, renamed[0])
    assert.deepEqual(await apply(cli, ...renamed), unchanged)
    await node.index()
    loseLock(cli)
    assert.deepEqual(await apply(cli, ...renamed), unchanged)
  })
}

test('before ocean-node lists anything, an old lock and a corrected name make no twin', async (t) => {
  const { cli } = await start(t, 'ours')
  const [[wind], [rain]] = await apply(cli, row('a', 'Wind'), row('', 'Rian'))
  const old = readFileSync(join(cli.cwd, 'ddokit.lock'), 'utf8')
  await apply(cli, row('b', 'Wind'), row('', 'Rian'))
  cli.write('ddokit.lock', old)
  assert.deepEqual((await apply(cli, row('b', 'Wind').replace('.csv', '.json')))[0], [wind, 'update'])

  loseLock(cli)
  await apply(cli, row('b', 'Wind'))
  const refusal = await cli.run('apply', table(cli, row('b', 'Wind'), row('', 'Rian').replace('Rian', 'Rain')))
  assert.match(refusal.stderr, new RegExp(`same files as your asset ${rain}`))
})

test('publish and apply notice a namesake among the assets that ocean-node lists', async (t) => {
  const { cli, node, publish } = await start(t, 'ours')
  await apply(cli, row('a', 'Wind'))
  const { did } = await publish('Rain')
  await node.index()
  const refusal = await cli.run('apply', table(cli, row('a', 'Wind'), row('', 'Rain')))
  assert.match(refusal.stderr, new RegExp(`same name as your asset ${did}`))
  const { stderr } = await cli.run('publish', cli.write('b.json', draft('rain')))
  assert.match(stderr, new RegExp(`same name as your asset ${did}`))
})

test('an asset that cannot be read is named, and holds up no new row', async (t) => {
  const { cli } = await start(t, 'ours')
  const other = await cli.serve()
  const { did } = await cli.json('publish', cli.write('a.json', draft('Rain')), '--provider', other.url)
  other.stop()
  const { code, stderr } = await cli.run('apply', table(cli, row('', 'Wind')))
  assert.equal(code, 0, stderr)
  assert.match(stderr, new RegExp(`your asset ${did} cannot be read`))
})
