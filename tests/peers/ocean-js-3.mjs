// The ocean.js that the Pontus-X portal pins, with the ethers that it needs.
import { createRequire } from 'node:module'

const require = createRequire(import.meta.url)
export const { ProviderInstance } = require('@oceanprotocol/lib')
export const { ethers } = require('ethers')
