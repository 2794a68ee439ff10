// Ocean's side of script/bench. Usage: node peer.mjs RPC_URL MEASURE [ARGUMENT]. Prints the figure as JSON.
import { randomBytes } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { DDOManager } from '@oceanprotocol/ddo-js'
import { Contract, MaxUint256, parseEther, sha256, ZeroAddress } from 'ethers'
import { account, artifact, deployKeeper, deployV4 } from './ocean.mjs'

const [url, measure, argument] = process.argv.slice(2)
const gas = async (sending) => Number((await (await sending).wait()).gasUsed)

/** The factory's function for a draft's price, and its third argument if it has one. */
function bundledCall(factory, { dispenser, exchange }, seller, price) {
  if (!price) return [factory.createNftWithErc20]
  if (price === 'free') {
    return [factory.createNftWithErc20WithDispenser, [dispenser, parseEther('1'), MaxUint256, true, ZeroAddress]]
  }
  const terms = [exchange, [price.token, seller, seller, ZeroAddress], [6, 18, parseEther(price.amount), 0, 1]]
  return [factory.createNftWithErc20WithFixedRate, terms]
}

const MEASURES = {
  /** The two transactions of ocean.js's createAsset, for a payload of this size, this decryptor URL and this price. */
  async publishGas() {
    const { bytes, provider, price } = JSON.parse(argument)
    const alice = account(url, 1)
    const deployed = await deployV4(url)
    const factory = new Contract(deployed.factory, artifact('ERC721Factory').abi, alice)
    const nftData = ['Data NFT', 'DN-1', 1, 'https://example.com/nft', true, alice]
    const tokenData = [1, ['Datatoken', 'DT-1'], [alice, ZeroAddress, ZeroAddress, ZeroAddress], [MaxUint256, 0], []]
    const [create, ...offer] = bundledCall(factory, deployed, alice, price)
    // The first asset also pays for the factory's counters, which later ones do not.
    await gas(create(nftData, tokenData, ...offer))
    const [address] = await create.staticCall(nftData, tokenData, ...offer)
    const creation = await gas(create(nftData, tokenData, ...offer))
    const [nft, data] = [new Contract(address, artifact('ERC721Template').abi, alice), randomBytes(bytes)]
    return creation + (await gas(nft.setMetaData(0, provider, '', '0x02', data, sha256(data), [])))
  },

  /** A DID's first registration with this value, in a registry that is not empty. */
  async registrationGas() {
    const { registry, abi } = await deployKeeper(url)
    const register = () =>
      new Contract(registry, abi, account(url, 1)).registerAttribute(randomBytes(32), randomBytes(32), [], argument)
    await gas(register())
    return gas(register())
  },

  /** Documents a second, after a warm-up. */
  async validationRate() {
    const text = readFileSync(argument, 'utf8')
    const rate = async (seconds) => {
      const start = performance.now()
      let count = 0
      for (; performance.now() - start < seconds * 1000; count++) {
        const [valid] = await DDOManager.getDDOClass(JSON.parse(text)).validate()
        if (!valid) throw new Error('ddo-js refuses the sample')
      }
      return (count * 1000) / (performance.now() - start)
    }
    await rate(1)
    return rate(3)
  },
}

console.log(JSON.stringify(await MEASURES[measure]()))
process.exit(0)
