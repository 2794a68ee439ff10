// Runs the scripts of tests/peers that use ocean.py.
import { execFile } from 'node:child_process'
import { existsSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'

const peer = (path) => fileURLToPath(new URL(`../peers/${path}`, import.meta.url))
const python = peer('.venv/bin/python')

export const skip = !existsSync(python) && 'ocean.py is not installed'

/** The JSON that the script prints. */
export async function oceanPy(cli, script, ...parameters) {
  const env = { ...cli.env, ADDRESS_FILE: process.env.ADDRESS_FILE }
  const { stdout } = await promisify(execFile)(python, [peer(script), ...parameters], { cwd: cli.cwd, env })
  return JSON.parse(stdout)
}
