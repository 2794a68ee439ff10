import assert from 'node:assert/strict'
import { test } from 'node:test'
import { setTimeout } from 'node:timers/promises'
import { Aquarius, Nft } from '@oceanprotocol/lib'
import { hexlify } from 'ethers'
import { CHAIN_ID } from './ocean.mjs'
import { draft, stack } from './stack.mjs'

for (const contracts of ['ours', "Ocean's"]) {
  test(`ocean.js waits for, resolves, validates and searches the cache on ${contracts}`, async (t) => {
    const { cli, server, alice } = await stack(t, contracts)
    const aquarius = new Aquarius(server)
    const { did, nftAddress, transactions } = await cli.json('publish', cli.write('a.json', draft('Rain')))
    const indexed = await aquarius.waitForIndexer(did, transactions.at(-1), undefined, 50, 400)
    assert.equal(indexed.metadata.name, 'Rain')
    assert.deepEqual(await aquarius.resolve(did), indexed)

    const { nft, datatokens, event, stats, purgatory, indexedMetadata, ...ddo } = indexed
    ddo.metadata.name = 'Snow'
    const { valid, hash, proof } = await aquarius.validate(ddo, alice, server)
    assert.equal(valid, true)
    const data = hexlify(Buffer.from(JSON.stringify(ddo)))
    const update = await new Nft(alice, CHAIN_ID).setMetadata(
      nftAddress,
      alice.address,
      0,
      server,
      '',
      '0x00',
      data,
      hash,
      [proof],
    )
    assert.equal((await aquarius.waitForIndexer(did, update.hash, undefined, 50, 400)).metadata.name, 'Snow')

    // The shape of the market's search.
    const fields = [
      'id',
      'indexedMetadata.nft.owner',
      'indexedMetadata.stats.name',
      'metadata.name^10',
      'metadata.tags',
    ]
    const should = [
      {
        query_string: {
          query: 'sno',
          fields,
          minimum_should_match: '2<75%',
          default_operator: 'AND',
          phrase_slop: 2,
          boost: 5,
        },
      },
      { match_phrase: { content: { query: 'sno', boost: 10 } } },
      { query_string: { query: '*sno*', fields, lenient: true, default_operator: 'AND' } },
    ]
    const filter = [
      { terms: { chainId: [CHAIN_ID] } },
      { term: { _index: 'aquarius' } },
      { term: { 'indexedMetadata.purgatory.state': false } },
      { term: { 'indexedMetadata.nft.owner': alice.address.toLowerCase() } },
      {
        bool: {
          must_not: [
            { term: { 'indexedMetadata.nft.state': 5 } },
            false,
            { term: { 'indexedMetadata.stats.prices.type': 'pool' } },
          ],
        },
      },
    ]
    const { hits } = await aquarius.querySearch({
      from: 0,
      size: 9,
      query: { bool: { must: [{ bool: { should } }], filter } },
      sort: { _score: 'desc' },
    })
    assert.deepEqual([hits.total.value, hits.hits[0]._source.id], [1, did])

    await (await new Nft(alice, CHAIN_ID).setMetadataState(nftAddress, alice.address, 3)).wait()
    for (let tries = 0; tries < 400 && (await aquarius.resolve(did)).metadata; tries++) await setTimeout(50)
    assert.equal((await aquarius.resolve(did)).indexedMetadata.nft.state, 3)
  })
}
