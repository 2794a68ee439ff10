// Fails on `let (a, b) = (x, y)` and `(a, b) = (x, y)` in Rust sources: each value gets a line of its own.
// `if let` and `let … else` may match a tuple, because there the values are tested together.
import { execFileSync } from 'node:child_process'
import { existsSync, readFileSync } from 'node:fs'

const COMMENT_OR_LITERAL = /\/\/.*|\/\*[\s\S]*?\*\/|\b[bc]?r(#*)"[\s\S]*?"\1|"(?:\\[\s\S]|[^"\\])*"|'(?:\\.|[^'\\])'/g
// The end of a tuple, with or without a type, then `=` and an opening parenthesis.
const ASSIGNMENT = /\)(?:\s*:\s*_)?\s*=\s*\(/g

/** Walks from the parenthesis at `start` to its partner, and returns where that is if the two enclose a tuple. */
function otherEndOfTuple(code: string, start: number, step: 1 | -1): number | undefined {
  let depth = 0
  let hasComma = false
  for (let at = start; at >= 0 && at < code.length; at += step) {
    if ('([{'.includes(code[at])) depth += step
    if (')]}'.includes(code[at])) depth -= step
    if (depth === 1 && code[at] === ',') hasComma = true
    if (depth === 0) return hasComma ? at : undefined
  }
}

/** The numbers of the lines on which a tuple is assigned to a tuple. */
function* tupleAssignments(source: string): Generator<number> {
  const code = source.replace(COMMENT_OR_LITERAL, (text) => text.replace(/[^\n]/g, ' '))
  for (const match of code.matchAll(ASSIGNMENT)) {
    const start = otherEndOfTuple(code, match.index, -1)
    const end = otherEndOfTuple(code, match.index + match[0].length - 1, 1)
    if (start === undefined || end === undefined) continue
    const before = code.slice(0, start)
    const isTypeOfOneName = /\b(?:const|static|let|mut)\s+\w+\s*:\s*$/.test(before)
    const isWholeValue = /^\s*[;,)}]/.test(code.slice(end + 1))
    if (isWholeValue && !isTypeOfOneName) yield before.split('\n').length
  }
}

/** The examples in doc comments, each on the lines that it had. */
function docExamples(source: string): string {
  let isInExample = false
  return source.replace(/^.+/gm, (line) => {
    const text = line.match(/^\s*\/\/[/!](.*)/)?.[1] ?? ''
    if (text.trim().startsWith('```')) isInExample = !isInExample
    return isInExample ? text : ''
  })
}

const listing = ['ls-files', '-z', '--cached', '--others', '--exclude-standard', '*.rs']
for (const file of execFileSync('git', listing, { encoding: 'utf8' }).split('\0').filter(existsSync)) {
  const source = readFileSync(file, 'utf8')
  for (const line of [...tupleAssignments(docExamples(source)), ...tupleAssignments(source)]) {
    console.error(`${file}:${line}: give each value a line of its own, not a place in a tuple`)
    process.exitCode = 1
  }
}
