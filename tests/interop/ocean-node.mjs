// A stand-in for ocean-node 3.1.0 on Typesense. Each answer is one that the real node was seen to give.
import { buffer } from 'node:stream/consumers'
import { decrypt, encrypt } from 'eciesjs'
import { getBytes, hexlify, Interface, id, sha256, toBeArray, verifyMessage, Wallet } from 'ethers'
import { artifact, CHAIN_ID } from './ocean.mjs'
import { listen } from './stack.mjs'

const NFT = new Interface(artifact('ERC721Template').abi)
const WRITES = ['MetadataCreated', 'MetadataUpdated'].map((name) => NFT.getEvent(name).topicHash)

/** It indexes when `index` is called, and refuses the next `limited` requests for its rate limit. */
export async function oceanNode(t, chain) {
  const key = Wallet.createRandom()
  const [nonces, assets, verdicts] = [{}, {}, {}]
  const node = { limited: 0, indexed: 0 }
  const open = (data) => Buffer.from(decrypt(key.privateKey, getBytes(data)))

  async function read(log) {
    const { args } = NFT.parseLog(log)
    if (args.flags === '0x00') {
      if (sha256(Buffer.from(args.data)) === args.metaDataHash) return JSON.parse(Buffer.from(getBytes(args.data)))
      throw new Error('Unencrypted DDO hash does not match metadata hash.')
    }
    const receipt = await chain.getTransactionReceipt(log.transactionHash)
    if (receipt.logs[0].index === log.index) return JSON.parse(open(args.data))
    throw new Error('Provider exception on decrypt DDO. Status: Provider validation failed: Bad Request')
  }

  node.index = async () => {
    const head = await chain.getBlockNumber()
    for (const log of await chain.getLogs({ fromBlock: node.indexed + 1, toBlock: head, topics: [WRITES] })) {
      const did = `did:op:${sha256(Buffer.from(log.address + CHAIN_ID)).slice(2)}`
      const verdict = { chainId: CHAIN_ID, did, id: did, nft: log.address, txId: ' ', valid: true, error: ' ' }
      try {
        const event = { txid: log.transactionHash, from: NFT.parseLog(log).args[0] }
        const indexedMetadata = { event, nft: { state: 0 }, stats: [{ orders: 0 }] }
        assets[did] = { ...(await read(log)), indexedMetadata }
        verdicts[did] = verdict
      } catch ({ message }) {
        verdicts[did] = { ...verdict, txId: log.transactionHash, valid: false, error: message }
      }
    }
    node.indexed = head
  }

  const signed = (request, address, command, answer) => {
    const message = toBeArray(id(`${address}${request.nonce}${command}`))
    if (Number(request.nonce) <= (nonces[address] ?? 0) || verifyMessage(message, request.signature) !== address) {
      return [401, 'consumer address and nonce signature mismatch']
    }
    nonces[address] = Number(request.nonce)
    return [200, answer()]
  }
  const collection = (documents) => ({ found: documents.length, hits: documents.map((document) => ({ document })) })
  const routes = {
    '/': () => [200, { chainIds: [`${CHAIN_ID}`], nodePublicKey: { 0: 3 }, software: 'Ocean-Node', version: '0.0.1' }],
    '/directCommand': () => [200, { indexer: [{ chainId: `${CHAIN_ID}`, block: `${node.indexed}` }] }],
    '/api/services/nonce': (query) => [200, { nonce: `${nonces[query.userAddress] ?? 0}` }],
    '/api/services/encrypt': (query, body) =>
      signed(query, query.consumerAddress, 'encrypt', () => hexlify(encrypt(key.signingKey.publicKey, body))),
    '/api/services/decrypt': (_, body) => {
      const request = JSON.parse(body)
      return signed(request, request.decrypterAddress, 'decryptDDO', () => `${open(request.encryptedDocument)}`)
    },
    '/api/services/fileinfo': (_, body) =>
      assets[JSON.parse(body).did]
        ? [200, [{ valid: true, type: 'url' }]]
        : [500, 'Unable to decrypt files, files not served by the current node!'],
    '/api/aquarius/state/ddo': (query) => {
      // Typesense forgives a wrong character.
      const [[field, value]] = Object.entries(query)
      const verdict = Object.values(verdicts).find((each) => each[field].slice(0, -1) === value.slice(0, -1))
      return verdict ? [200, verdict] : [404, 'Not found']
    },
    // A filter on any field fails in the collection that lacks it.
    '/api/aquarius/assets/metadata/query': (_, body) => [
      200,
      JSON.parse(body).query.bool.filter?.length ? [] : [collection([]), collection(Object.values(assets).reverse())],
    ],
  }
  const answer = (url, body) => {
    if (node.limited > 0 && node.limited--) return [429, 'Rate limit exceeded. Try again in 1 seconds.']
    const did = url.pathname.split('/api/aquarius/assets/ddo/')[1]
    if (did) return assets[did] ? [200, assets[did]] : [404, 'DDO not found']
    return routes[url.pathname]?.(Object.fromEntries(url.searchParams), body) ?? [404, '<!DOCTYPE html>']
  }
  node.url = await listen(t, async (request, response) => {
    const [status, body] = answer(new URL(request.url, 'http://localhost'), await buffer(request))
    response.writeHead(status).end(typeof body === 'string' ? body : JSON.stringify(body))
  })
  return node
}
