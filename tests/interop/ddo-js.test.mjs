import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { test } from 'node:test'
import { DDOManager } from '@oceanprotocol/ddo-js'
import { workspace } from './stack.mjs'

const sample = JSON.parse(readFileSync(new URL('sample.json', import.meta.url)))
const VALUES = [undefined, 7, true, '', 'abc', 'two\nlines long', 'two\r\nlines long', [], {}]
const LENGTHS = [257, 513, 1025, 7001]

function* paths(value, path = []) {
  if (path.length) yield path
  if (typeof value === 'object') for (const key of Object.keys(value)) yield* paths(value[key], [...path, key])
}

async function oceanAccepts(ddo) {
  try {
    return (await DDOManager.getDDOClass(ddo).validate())[0]
  } catch {
    return false
  }
}

test('whatever ddokit passes without a word, ddo-js accepts', async (t) => {
  const cli = workspace(t)
  const [places, values] = [[...paths(sample)], [...VALUES, ...LENGTHS.map((length) => 'a'.repeat(length))]]
  // These are filled in on publishing, so their absence from a draft says nothing.
  const derived =
    /^(@context|id|version|chainId|nftAddress|metadata,(created|updated|license)|services,0,(id|datatokenAddress|serviceEndpoint|timeout))$/
  let [seed, passed] = [1, 0]
  const pick = (list) => {
    seed = (seed * 48271) % 2147483647
    return list[seed % list.length]
  }
  for (let round = 0; round < 500; round++) {
    const ddo = { ...structuredClone(sample), version: pick(['4.1.0', '4.3.0', '4.5.0']) }
    const [path, value] = [pick(places), pick(values)]
    if (!value && derived.test(`${path}`)) continue
    path.slice(0, -1).reduce((parent, key) => parent[key], ddo)[path.at(-1)] = value

    const report = JSON.parse((await cli.run('validate', cli.write('a.json', ddo))).stdout)
    if (report.valid && report.warnings.length === 0) {
      passed++
      const where = `${ddo.version} ${path.join('.')} = ${JSON.stringify(value)?.slice(0, 30)}`
      assert.ok(await oceanAccepts(JSON.parse(JSON.stringify(ddo))), where)
    }
  }
  assert.ok(passed > 50, `only ${passed} documents were compared`)
})
