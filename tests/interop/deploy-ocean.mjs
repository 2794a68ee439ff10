// Usage: node deploy-ocean.mjs RPC_URL GENERATION. Prints the addresses as JSON.
import { deployKeeper, deployV3, deployV4 } from './ocean.mjs'

const [url, generation] = process.argv.slice(2)
console.log(JSON.stringify(await { v1: deployKeeper, v3: deployV3, v4: deployV4 }[generation](url)))
process.exit(0)
