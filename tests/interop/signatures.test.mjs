// Our provider, signed to by ethers in each way that Ocean's clients and indexers sign.
import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { test } from 'node:test'
import { ContractFactory, getBytes, id, Wallet } from 'ethers'
import { CHAIN_ID } from './ocean.mjs'
import { draft, stack } from './stack.mjs'

test('the provider accepts every form of signature, and none by another key', async (t) => {
  const { cli, server, alice, bob } = await stack(t, 'ours')
  const { did, nftAddress: nft, transactions } = await cli.json('publish', cli.write('a.json', draft('Rain')))
  const [tx] = transactions
  const { abi, bytecode } = JSON.parse(
    readFileSync(new URL('../../out/Fixtures.sol/SmartWallet.json', import.meta.url)),
  )
  const smart = await (await new ContractFactory(abi, bytecode, bob).deploy()).waitForDeployment()

  const messages = {
    classic: (address, nonce) => `${tx}${address}${CHAIN_ID}${nonce}`,
    'ocean-node 0.2.3': (address, nonce) => `${tx}${nft}${address}${CHAIN_ID}${nonce}`,
    current: (address, nonce) => `${address}${nonce}decryptDDO`,
  }
  const digest = (key, text) => key.signMessageSync(getBytes(id(text)))
  const pythonV = (key, text) => digest(key, text).replace(/1b$/, '00').replace(/1c$/, '01')
  const forms = [
    [bob.address, digest],
    [bob.address.toLowerCase(), pythonV],
    [bob.address, (key, text) => key.signMessageSync(id(text))],
    [smart.target, digest],
    [smart.target, (key, text) => key.signMessageSync(text)],
    [smart.target, (key, text) => key.signingKey.sign(id(text)).serialized],
  ]
  let nonce = 0
  for (const [name, message] of Object.entries(messages)) {
    for (const [address, sign] of forms) {
      nonce++
      const send = (key) => {
        const signature = sign(key, message(address, nonce))
        const body = {
          decrypterAddress: address,
          chainId: CHAIN_ID,
          dataNftAddress: nft,
          transactionId: tx,
          nonce,
          signature,
        }
        const headers = { Authorization: 'undefined' }
        return fetch(`${server}/api/services/decrypt`, { method: 'POST', headers, body: JSON.stringify(body) })
      }
      assert.equal((await send(alice)).status, 401, `${name} ${nonce}`)
      const reply = await send(bob)
      assert.deepEqual([reply.status, (await reply.json()).id], [201, did], `${name} ${nonce}`)
    }
  }
})

test("encrypt accepts no signature, the nonce's alone, and ocean.js's over a shortened digest", async (t) => {
  const { server } = await stack(t, 'ours')
  const key = new Wallet(`0x${'1'.padStart(64, '0')}`)
  const status = async (nonce, signature) => {
    const query = new URLSearchParams({
      chainId: CHAIN_ID,
      ...(nonce && { consumerAddress: key.address, nonce, signature }),
    })
    return (await fetch(`${server}/api/services/encrypt?${query}`, { method: 'POST', body: 'x' })).status
  }
  // What ocean.js 8.6.2 signs for nonce 731, whose digest starts with a zero byte.
  const shortened =
    '0x2d7e3067590f2df80b0de2680a3130e462646a500bcf96427506c8c870f4a6cf4e6e9ad211beaac383cdbe6356edfee599346760c0ab5c502e768fabaed984391c'
  assert.equal(await status(), 201)
  assert.equal(await status('5', key.signMessageSync(getBytes(id('5')))), 201)
  assert.equal(await status('730', shortened), 401)
  assert.equal(await status('731', shortened), 201)
  assert.equal(await status('731', shortened), 401)
})
