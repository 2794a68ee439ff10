// Fails if a crate no longer exports a name that it took from another crate, which cargo-semver-checks does not see.
// The arguments are the rustdoc JSON of the released crate and of the current one, each beside its workspace's others.
import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { type Crate, isShown, read } from './rustdoc.ts'

type Export = { path: string; isForeign: boolean }

/** The paths that `cargo doc` shows in a module, by default the crate's root, and whether each is another crate's item. */
function* exportsOf(crate: Crate, module = crate.index[crate.root], prefix = module.name): Generator<Export> {
  for (const id of module.inner.module?.items ?? []) {
    const item = crate.index[id]
    if (!isShown(item)) continue
    const use = item.inner.use
    const target = use ? crate.index[use.id] : item
    const isForeign = target?.crate_id !== 0
    const path = use?.is_glob ? prefix : `${prefix}::${use?.name ?? item.name}`

    if (use?.is_glob && isForeign) {
      yield* foreignGlob(crate.folder, use.source, prefix)
      continue
    }
    yield { path, isForeign }
    if (!isForeign && target.inner.module) yield* exportsOf(crate, target, path)
  }
}

/** What `pub use source::*` exports. Unless the source is one of the workspace's crates, the glob stands for itself. */
function foreignGlob(folder: string, source: string, prefix: string): Export[] {
  const file = join(folder, `${source}.json`)
  if (!existsSync(file)) return [{ path: `${prefix}::{${source}::*}`, isForeign: true }]
  return exportsOf(read(file), undefined, prefix)
    .map(({ path }) => ({ path, isForeign: true }))
    .toArray()
}

const current = new Set(exportsOf(read(process.argv[3])).map(({ path }) => path))
for (const { path, isForeign } of exportsOf(read(process.argv[2]))) {
  if (isForeign && !current.has(path)) {
    console.error(`${path} was released, and is no longer exported`)
    process.exitCode = 1
  }
}
