// anvil, a factory and a ddokit server for one test. script/test puts the binaries on PATH.
import { execFile, spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempDisposableSync, readFileSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { setTimeout } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { ZeroAddress } from 'ethers'
import { account, addressFile, CHAIN_ID, deployV4 } from './ocean.mjs'

const RELEASED = new URL('../released/a2e6add/', import.meta.url)
const SERVING = /^serving at ([^\s;]+)/

const cleanUps = new WeakMap()

/** A test's resources, which end last to first. So a server is gone before its directory is removed. */
function resources(t) {
  return cleanUps.getOrInsertComputed(t, () => {
    const held = new AsyncDisposableStack()
    t.after(() => held.disposeAsync())
    return held
  })
}

function start(t, command, parameters, options, pattern) {
  const child = spawn(command, parameters, { ...options, stdio: ['ignore', 'pipe', 'ignore'] })
  resources(t).defer(() => child.kill('SIGKILL') && once(child, 'exit'))
  return new Promise((resolve, reject) => {
    child.on('error', reject).on('exit', () => reject(new Error(`${command} stopped`)))
    createInterface({ input: child.stdout }).on('line', (line) => pattern.test(line) && resolve(line.match(pattern)[1]))
  })
}

/** A directory of its own, and `run` for ddokit commands in it. */
export function workspace(t) {
  const cwd = resources(t).use(mkdtempDisposableSync(join(tmpdir(), 'ddokit-'))).path
  const env = { PATH: process.env.PATH, HOME: cwd }
  const run = (...parameters) =>
    new Promise((resolve) => {
      execFile('ddokit', [...parameters, '--json'], { cwd, env }, (error, stdout, stderr) =>
        resolve({ code: error?.code ?? 0, stdout, stderr }),
      )
    })
  const json = async (...parameters) => {
    const { code, stdout, stderr } = await run(...parameters)
    if (code !== 0) throw new Error(`ddokit ${parameters.join(' ')}: ${stderr}`)
    return JSON.parse(stdout)
  }
  const write = (name, content) => {
    writeFileSync(join(cwd, name), typeof content === 'string' ? content : JSON.stringify(content))
    return join(cwd, name)
  }
  return { cwd, env, run, json, write }
}

export async function stack(t, contracts) {
  const cli = workspace(t)
  const isReleased = contracts === "the first release's"
  const state = isReleased ? ['--load-state', fileURLToPath(new URL('anvil-state.json', RELEASED))] : []
  const anvil = ['--port', '0', '--chain-id', `${CHAIN_ID}`, ...state]
  const url = `http://${await start(t, 'anvil', anvil, {}, /^Listening on (.+)/)}`
  const [admin, alice, bob, providerKey] = [0, 1, 2, 3].map((index) => account(url, index))

  Object.assign(cli.env, { ETH_RPC_URL: url, DDOKIT_PRIVATE_KEY: admin.privateKey })
  const deploy = () => (contracts === 'ours' ? cli.json('deploy') : deployV4(url))
  const deployed = isReleased ? JSON.parse(readFileSync(new URL('answers.json', RELEASED))) : await deploy()
  const { factory } = deployed
  process.env.ADDRESS_FILE = cli.write('address.json', addressFile(deployed))

  Object.assign(cli.env, { DDOKIT_FACTORY: factory, DDOKIT_PRIVATE_KEY: providerKey.privateKey })
  const serve = ['serve', '--listen', '127.0.0.1:0', '--allow-private-hosts', '--storage', 'storage']
  const server = await start(t, 'ddokit', serve, { cwd: cli.cwd, env: cli.env }, SERVING)
  Object.assign(cli.env, { DDOKIT_PROVIDER: server, DDOKIT_PRIVATE_KEY: alice.privateKey })
  cli.rpc = (method, ...parameters) => admin.provider.send(method, parameters)
  cli.rollBack = async (blocks) => {
    // anvil gives a receipt before it clears its pool, and would then drop the next transaction.
    while ((await cli.rpc('txpool_status')).pending !== '0x0') await setTimeout(10)
    await cli.rpc('anvil_rollback', blocks)
  }
  /** Starts a second provider, with another key. */
  cli.serve = async (settings) => {
    const stopper = new AbortController()
    const env = { ...cli.env, DDOKIT_PRIVATE_KEY: bob.privateKey, ...settings }
    const url = await start(
      t,
      'ddokit',
      serve,
      { cwd: cli.cwd, env, signal: stopper.signal, killSignal: 'SIGKILL' },
      SERVING,
    )
    return { url, stop: () => stopper.abort() }
  }
  return { cli, url, factory, deployed, server, alice, bob, providerKey }
}

/** Serves on a free port until the test ends, and gives the URL. */
export async function listen(t, handler) {
  const server = createServer(handler)
  await once(server.listen(0, '127.0.0.1'), 'listening')
  t.after(() => server.close())
  return `http://127.0.0.1:${server.address().port}`
}

/** The URL of a file whose content tells what was asked for. */
export const hostFile = async (t) => `${await listen(t, (request, reply) => reply.end(`rain at ${request.url}`))}/a`

export const FILES = [{ type: 'url', url: 'https://files.example.com/rain.csv', method: 'GET' }]

export const draft = (name) => ({
  metadata: { type: 'dataset', name, description: 'Daily rainfall ― São Paulo 🌧', author: 'Test' },
  services: [{ type: 'access', files: FILES }],
})

/** A document as ocean.js's createAsset takes it. */
export const oceanDraft = (serviceEndpoint) => ({
  '@context': ['https://w3id.org/did/v1'],
  id: 'did:op:',
  version: '4.1.0',
  chainId: CHAIN_ID,
  nftAddress: ZeroAddress,
  metadata: { ...draft('From ocean.js').metadata, created: '2024-01-01', updated: '2024-01-01', license: 'MIT' },
  services: [{ id: '0', type: 'access', files: '', datatokenAddress: ZeroAddress, serviceEndpoint, timeout: 0 }],
})
