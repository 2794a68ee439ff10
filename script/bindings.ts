// Copies the ABIs and bytecode that the Rust crates embed out of forge's build. With --check it only compares.
import { readFileSync, writeFileSync } from 'node:fs'

const root = new URL('..', import.meta.url)

const artifact = (name: string) => JSON.parse(readFileSync(new URL(`out/${name}.sol/${name}.json`, root), 'utf8'))
const abi = (name: string) =>
  `[\n${artifact(name)
    .abi.map((item: object) => JSON.stringify(item))
    .join(',\n')}\n]\n`

const bytecode = (name: string) => `${artifact(name).bytecode.object}\n`

const files = {
  'AssetFactory.json': abi('StagedAssetFactory'),
  'DataNft.json': abi('DataNft'),
  'Datatoken.json': abi('Datatoken'),
  'Dispenser.json': abi('Dispenser'),
  'FixedRateExchange.json': abi('FixedRateExchange'),
  'DidRegistry.json': abi('DidRegistry'),
  'IERC1271.json': abi('IERC1271'),
  'StagedAssetFactory.hex': bytecode('StagedAssetFactory'),
  'DataNft.hex': bytecode('DataNft'),
  'Datatoken.hex': bytecode('Datatoken'),
  'OfferContracts.hex': bytecode('OfferContracts'),
  'DidRegistry.hex': bytecode('DidRegistry'),
}

for (const [name, content] of Object.entries(files)) {
  const path = new URL(`crates/chain/artifacts/${name}`, root)
  if (!process.argv.includes('--check')) {
    writeFileSync(path, content)
  } else if (readFileSync(path, 'utf8') !== content) {
    console.error(`crates/chain/artifacts/${name} is stale: run forge build && node script/bindings.ts`)
    process.exitCode = 1
  }
}
