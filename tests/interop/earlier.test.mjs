// OEP-7 and v3 documents as other tools write and read them, on Ocean's published bytecode.
import assert from 'node:assert/strict'
import { createHash } from 'node:crypto'
import { once } from 'node:events'
import { createServer } from 'node:http'
import { test } from 'node:test'
import { Contract, getBytes, hashMessage, id, verifyMessage } from 'ethers'
import lzma from 'lzma'
import { deployKeeper, deployV3 } from './ocean.mjs'
import { stack } from './stack.mjs'

const sha3 = (text) => createHash('sha3-256').update(text).digest('hex')
const MAIN = { author: 'Test', files: [{ checksum: 'c1' }], license: 'MIT', name: 'Rain', type: 'dataset' }
const service = [{ index: 0, type: 'metadata', attributes: { main: MAIN } }]

test("each client's dialect resolves from keeper-contracts' registry, and is named", async (t) => {
  const { cli, url, alice } = await stack(t, 'ours')
  const { registry, abi } = await deployKeeper(url)
  const documents = {}
  const host = createServer((request, response) => response.end(JSON.stringify(documents[request.url.slice(1)])))
  await once(host.listen(0, '127.0.0.1'), 'listening')
  t.after(() => host.close())

  const summary = (digits) => `c1RainTestMITdid:op:${digits}`
  const map = (main) => ({ 0: sha3(JSON.stringify(main)) })
  const squid09 = (main, message) => {
    const digits = sha3(JSON.stringify(map(main)))
    const service = [{ index: 0, type: 'metadata', attributes: { main } }]
    return ['squid-py 0.9.3', digits, `0x${digits}`, service, message(getBytes(`0x${digits}`)), map(main)]
  }
  const [one, two] = ['1'.repeat(64), '2'.repeat(64)]
  for (const [dialect, digits, registered, services, message, checksum] of [
    squid09({ name: 'Once' }, (bytes) => bytes),
    squid09({ name: 'Twice' }, (bytes) => getBytes(hashMessage(bytes))),
    [
      'squid-py 0.6.15',
      one,
      id(sha3(summary(one))),
      [{ type: 'Metadata', metadata: { base: MAIN } }],
      `0x${sha3(summary(one))}`,
    ],
    ['squid-js 2.2.0', two, id(summary(two)), service, getBytes(id(summary(two)))],
  ]) {
    const did = `did:op:${digits}`
    const proof = { creator: alice.address, signatureValue: alice.signMessageSync(message), checksum }
    documents[did] = { id: did, service: services, proof }
    const value = `http://127.0.0.1:${host.address().port}/${did}`
    await (await new Contract(registry, abi, alice).registerAttribute(`0x${digits}`, registered, [], value)).wait()

    const { stdout, stderr } = await cli.run('resolve', did, '--registry', registry)
    assert.match(stderr, new RegExp(`${dialect} dialect, which leaves unprotected`))
    assert.equal(stdout.trim(), JSON.stringify(documents[did]))
  }
})

test('what ddokit registers has the checksums and signature that the specification describes', async (t) => {
  const { cli, alice } = await stack(t, 'ours')
  const { did } = await cli.json('registry', 'register', cli.write('ddo.json', { service }))
  const { proof } = await cli.json('resolve', did)
  assert.deepEqual(proof.checksum, { 0: `0x${sha3(JSON.stringify(MAIN))}` })
  assert.equal(did, `did:op:${sha3(JSON.stringify(proof.checksum))}`)
  assert.equal(verifyMessage(did, proof.signatureValue), alice.address)
})

test("v3 documents pass both ways between ddokit and the LZMA library of v3's ocean.js", async (t) => {
  const { cli, url, alice } = await stack(t, 'ours')
  const { metadata, datatokens, abi } = await deployV3(url)
  const [contract, [dataToken]] = [new Contract(metadata, abi, alice), datatokens]
  cli.env.DDOKIT_V3_METADATA = metadata

  const theirs = { id: `did:op:${dataToken.slice(2)}`, dataToken, service, note: 'São Paulo' }
  await (await contract.create(dataToken, '0x01', Buffer.from(lzma.compress(JSON.stringify(theirs), 9)))).wait()
  assert.deepEqual(await cli.json('resolve', theirs.id), theirs)

  await cli.json('v3', 'update', cli.write('ddo.json', { ...theirs, note: '東京' }))
  const [{ args }] = await contract.queryFilter('MetadataUpdated')
  assert.deepEqual([args.flags, JSON.parse(lzma.decompress(getBytes(args.data))).note], ['0x01', '東京'])
})
