// Stand-ins for Ocean's earlier servers, after their source: none of them was run.
import assert from 'node:assert/strict'
import { buffer } from 'node:stream/consumers'
import { test } from 'node:test'
import { decrypt, encrypt } from 'eciesjs'
import { getBytes, hexlify, id, sha256, toBeArray, verifyMessage, Wallet } from 'ethers'
import { CHAIN_ID } from './ocean.mjs'
import { draft, listen, stack } from './stack.mjs'

const classicMessage = (r) => `${r.dataNftAddress}${r.decrypterAddress}${r.chainId}${r.nonce}`
const earlyNode = { software: 'Ocean-Node', version: '0.0.1', chainIds: [`${CHAIN_ID}`] }
const GENERATIONS = {
  'Provider 1': { root: { chainId: CHAIN_ID }, ok: 201, firstNonce: 1, decrypt: classicMessage },
  'Provider 2': {
    root: { software: 'Provider', chainIds: [CHAIN_ID] },
    ok: 201,
    firstNonce: 1,
    decrypt: classicMessage,
  },
  'ocean-node 0': { root: earlyNode, ok: 200, firstNonce: '0', decrypt: classicMessage, encrypt: (r) => r.nonce },
}

async function standIn(t, generation) {
  const [key, nonces] = [Wallet.createRandom(), {}]
  const authentic = (request, address, message) => {
    const fresh = BigInt(request.nonce ?? 0) > BigInt(nonces[address] ?? generation.firstNonce)
    nonces[address] = request.nonce
    return fresh && verifyMessage(toBeArray(id(message(request))), request.signature) === address
  }
  const answer = (path, query, body) => {
    if (path === '/') return [200, JSON.stringify(generation.root)]
    if (path === '/api/services/nonce')
      return [200, JSON.stringify({ nonce: nonces[query.userAddress] ?? generation.firstNonce })]
    if (path === '/api/services/encrypt') {
      if (generation.encrypt && !authentic(query, query.consumerAddress, generation.encrypt)) return [401, 'refused']
      return [generation.ok, hexlify(encrypt(key.signingKey.publicKey, body))]
    }
    if (path !== '/api/services/decrypt') return [404, 'Not Found']
    const request = JSON.parse(body)
    if (!authentic(request, request.decrypterAddress, generation.decrypt)) return [401, 'refused']
    const plaintext = decrypt(key.privateKey, getBytes(request.encryptedDocument))
    return request.flags === 2 && sha256(plaintext) === request.documentHash
      ? [generation.ok, plaintext]
      : [400, 'no match']
  }
  const url = await listen(t, async (request, response) => {
    const url = new URL(request.url, 'http://localhost')
    const [status, body] = answer(url.pathname, Object.fromEntries(url.searchParams), await buffer(request))
    response.writeHead(status).end(body)
  })
  return `${url}/`
}

for (const [name, generation] of Object.entries(GENERATIONS)) {
  test(`ddokit publishes and resolves through ${name}`, async (t) => {
    const { cli } = await stack(t, 'ours')
    cli.env.DDOKIT_PROVIDER = await standIn(t, generation)
    const files = ['a', 'b', 'c'].map((file) => cli.write(file, draft(file)))
    const compressed = generation.encrypt && (await cli.run('publish', 'a', '--compress'))
    if (compressed) assert.match(compressed.stderr, /ocean-node cannot read a compressed document/)

    const { code, stdout, stderr } = await cli.run('publish', ...files)
    assert.equal(code, 0, stderr)
    const { did } = JSON.parse(stdout.split('\n')[1])
    assert.equal((await cli.json('resolve', did)).metadata.name, 'b')
    delete cli.env.DDOKIT_PRIVATE_KEY
    assert.equal((await cli.json('resolve', did)).metadata.name, 'b')
  })
}
