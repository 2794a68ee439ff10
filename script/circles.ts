// Fails if two Rust modules import each other. A module and its own submodules may, and so may tests.
import { execFileSync } from 'node:child_process'
import { existsSync, readFileSync } from 'node:fs'

const DEFINITION = /^pub(?:\([a-z ]+\))? (?:async )?(?:struct|enum|trait|type|fn|const|static) (\w+)/gm
const OWN_IMPORT = /^use (?:crate|super)::[^;]+;/gm

/** A source file's crate and module, such as `store::cache::cursor`. */
function moduleOf(file: string): string {
  return file
    .replace(/^crates\/|\/src(?=\/)|(?:\/(?:mod|lib|main))?\.rs$/g, '')
    .split('/')
    .join('::')
}

/** Whether one of the two is inside the other. */
function areNested(a: string, b: string): boolean {
  return `${a}::`.startsWith(`${b}::`) || `${b}::`.startsWith(`${a}::`)
}

/** The full paths that a `use` statement names. */
function importedPaths(statement: string, module: string): string[][] {
  const parts = module.split('::')
  const prefixes: string[][] = [[]]
  let path: string[] = []
  const paths = []
  for (const token of statement.slice('use '.length).match(/as \w+|\w+|[{},;]/g) ?? []) {
    if (token === 'crate') path = [parts[0]]
    else if (token === 'super') path = (path.length > 0 ? path : parts).slice(0, -1)
    else if (token === '{') prefixes.push([...path])
    else if ('},;'.includes(token)) {
      if (path.length > prefixes[prefixes.length - 1].length) paths.push(path)
      if (token === '}') prefixes.pop()
      path = [...prefixes[prefixes.length - 1]]
    } else if (!token.startsWith('as ')) path.push(token)
  }
  return paths
}

const listing = ['ls-files', '-z', '--cached', '--others', '--exclude-standard', 'crates/*/src/*.rs']
const files = execFileSync('git', listing, { encoding: 'utf8' }).split('\0').filter(existsSync)
const sources = new Map(files.map((file) => [moduleOf(file), readFileSync(file, 'utf8')]))
const definitions = [...sources].flatMap(([module, source]) =>
  [...source.matchAll(DEFINITION)].map(([, name]) => ({ module, name })),
)

/** The module that a path leads to. A re-export leads to the submodule that defines the item. */
function definingModule(path: string[]): string {
  const length = path.findLastIndex((_, index) => sources.has(path.slice(0, index + 1).join('::'))) + 1
  const named = path.slice(0, length).join('::')
  const inside = definitions.filter(
    ({ module, name }) => name === path[length] && `${module}::`.startsWith(`${named}::`),
  )
  return inside.length === 1 ? inside[0].module : named
}

const imports = new Map<string, Set<string>>()
for (const [module, source] of sources) {
  const paths = [...source.matchAll(OWN_IMPORT)].flatMap(([statement]) => importedPaths(statement, module))
  imports.set(module, new Set(paths.map(definingModule)))
}
for (const [module, others] of imports) {
  for (const other of others) {
    if (module < other && !areNested(module, other) && imports.get(other)?.has(module)) {
      console.error(`${module} and ${other} import each other; move what both need into a third module`)
      process.exitCode = 1
    }
  }
}
