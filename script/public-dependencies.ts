// Fails if a dependency whose types are in a released crate's API has moved to an incompatible version. A program that
// passes such a type would no longer compile, and cargo-semver-checks does not see it.
// The arguments are the released crate's rustdoc JSON, and the released and the current Cargo.lock.
import { readFileSync } from 'node:fs'
import { type Crate, isShown, read } from './rustdoc.ts'

/** The members of rustdoc's JSON that list an item's children. */
const CHILDREN = new Set(['fields', 'impls', 'items', 'tuple', 'variants'])

/** The ids of the items that a part of the JSON contains or names. */
function* idsIn(part: unknown): Generator<number> {
  if (typeof part !== 'object' || part === null) return
  for (const [key, value] of Object.entries(part)) {
    if (key === 'id' && typeof value === 'number') yield value
    if (CHILDREN.has(key) && Array.isArray(value)) yield* value.filter((id) => typeof id === 'number')
    yield* idsIn(value)
  }
}

/** The other crates that the documented API names, each with one of its items. */
function publicDependencies(crate: Crate): Map<string, string> {
  const found = new Map<string, string>()
  // A set's iterator also gives what is added meanwhile.
  const reached = new Set([crate.root])
  for (const id of reached) {
    const named = crate.paths[id]
    const item = crate.index[id]
    if (named && named.crate_id !== 0) found.getOrInsert(named.path[0], named.path.join('::'))
    if (item?.crate_id !== 0 || !isShown(item)) continue
    // Every type gets these from its dependencies.
    if (item.inner.impl?.is_synthetic || item.inner.impl?.blanket_impl) continue
    for (const next of idsIn(item.inner)) reached.add(next)
  }
  return found
}

/** The direct dependencies of a package, each with the part of its version that marks a break, such as 1 or 0.2. */
function majorVersions(lockFile: string, dependent: string): Map<string, string> {
  const packages = readFileSync(lockFile, 'utf8')
    .replaceAll(/(?<=\w)-(?=\w)/g, '_')
    .split('[[package]]')
  const entryOf = (name: string) => packages.find((entry) => entry.includes(`\nname = "${name}"`)) ?? ''
  const versions = new Map<string, string>()
  // A dependency's version is given only if the file has several.
  for (const [, name, given] of entryOf(dependent).matchAll(/^ "(\w+) ?([^"]*)",$/gm)) {
    const version = given || (entryOf(name).match(/^version = "(.*)"/m)?.[1] ?? '')
    versions.set(name, version.replace(/(?<=^(?:0\.)*[1-9]\d*)\..*/, ''))
  }
  return versions
}

const [json, releasedLock, currentLock] = process.argv.slice(2)
const crate = read(json)
const { name } = crate.index[crate.root]
const released = majorVersions(releasedLock, name)
const current = majorVersions(currentLock, name)
if (released.size === 0) throw new Error(`${releasedLock} gives no dependencies of ${name}`)
for (const [dependency, example] of publicDependencies(crate)) {
  const before = released.get(dependency)
  const now = current.get(dependency)
  if (before && now !== before) {
    console.error(`${name} was released with ${example} of ${dependency} ${before}, and now has ${now ?? 'none'}`)
    process.exitCode = 1
  }
}
