// The parts of rustdoc's JSON that the checks of the public API read.
import { readFileSync } from 'node:fs'
import { dirname } from 'node:path'

export interface Item {
  name: string
  crate_id: number
  visibility: string | object
  attrs: unknown[]
  /** One member, which is named for the item's kind. */
  inner: {
    module?: { items: number[] }
    use?: { id: number; name: string; source: string; is_glob: boolean }
    impl?: { is_synthetic: boolean; blanket_impl: object | null }
  }
}

export interface Crate {
  root: number
  index: Record<number, Item>
  paths: Record<number, { crate_id: number; path: string[] }>
  /** Where its JSON is, beside that of its workspace's other crates. */
  folder: string
}

export function read(file: string): Crate {
  return { ...JSON.parse(readFileSync(file, 'utf8')), folder: dirname(file) }
}

/** Whether `cargo doc` shows an item whose parent it shows. Variants and a trait's items have their parent's visibility. */
export function isShown(item: Item): boolean {
  const isVisible = item.visibility === 'public' || item.visibility === 'default'
  return isVisible && !JSON.stringify(item.attrs).includes('doc(hidden)')
}
