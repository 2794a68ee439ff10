// A Hardhat node on a free port. Usage: node hardhat.mjs CHAIN_ID HARDFORK.
// Through the library, because Hardhat's command line reports home.
import { createHardhatRuntimeEnvironment } from 'hardhat/hre'

const [chainId, hardfork] = process.argv.slice(2)
const node = {
  type: 'edr-simulated',
  chainId: Number(chainId),
  hardfork,
  blockGasLimit: 200_000_000,
  transactionGasCap: false,
  loggingEnabled: false,
}
const hardhat = await createHardhatRuntimeEnvironment({ networks: { node } }, {}, import.meta.dirname)
const server = await hardhat.network.createServer('node', '127.0.0.1', 0)
console.log(`Listening on 127.0.0.1:${(await server.listen()).port}`)
