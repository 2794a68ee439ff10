// The two calls that forge makes to a solc binary, answered by solc-js.
import { text } from 'node:stream/consumers'
import solc from 'solc'

if (process.argv.includes('--version')) {
  console.log(`solc-js\nVersion: ${solc.version()}`)
} else if (process.argv.includes('--standard-json')) {
  process.stdout.write(solc.compile(await text(process.stdin)))
} else {
  console.error('usage: solc --version | --standard-json')
  process.exitCode = 2
}
