// A Ganache node on a free port, with anvil's accounts. Usage: node ganache.mjs CHAIN_ID HARDFORK.
import ganache from 'ganache'

const [chainId, hardfork] = process.argv.slice(2)
const server = ganache.server({
  chain: { chainId: Number(chainId), hardfork },
  wallet: { mnemonic: `${'test '.repeat(11)}junk` },
  logging: { quiet: true },
})
await server.listen(0, '127.0.0.1')
console.log(`Listening on 127.0.0.1:${server.address().port}`)
