// The explorer in headless Chromium. CHROMIUM names another browser, and DDOKIT_SCREENSHOTS a folder for pictures.
import assert from 'node:assert/strict'
import { existsSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { test } from 'node:test'
import { setTimeout } from 'node:timers/promises'
import { chromium } from 'playwright-core'
import { deployMoney } from './ocean.mjs'
import { draft, stack } from './stack.mjs'

const HOSTILE = '<img src=x onerror="document.title=1"></title><script>document.title=2</script>'
const onPath = (name) => process.env.PATH.split(delimiter).map((folder) => join(folder, name))
const executablePath = process.env.CHROMIUM ?? ['chromium', 'chromium-browser'].flatMap(onPath).find(existsSync)

function asset(name, metadata = {}) {
  const whole = draft(name)
  return { ...whole, metadata: { ...whole.metadata, ...metadata } }
}

test('the explorer', { skip: !executablePath && 'install Chromium, or set CHROMIUM to a browser' }, async (t) => {
  const { cli, server, url, alice, bob } = await stack(t, 'ours')
  const publish = (content, ...flags) => cli.json('publish', cli.write('draft.json', content), ...flags)
  const about = {
    description:
      'Rainfall in **millimetres** from 312 gauges in the state of São Paulo, since 1990.\n\n' +
      '- One row for each station and hour\n- See the [method](https://example.com/method)',
    author: 'Example Weather Service',
    license: 'CC-BY-4.0',
    tags: ['weather', 'rainfall', 'brazil'],
    links: ['https://example.com/sample.csv'],
  }
  const upload = [
    { type: 'access', files: [cli.write('rain.csv', 'x'.repeat(1_500_000))], price: 'free', timeout: 3600 },
  ]
  const rain = await publish({ ...asset('Daily rainfall', { ...about, tags: ['weather'] }), services: upload })
  const hourly = { ...asset('Hourly rainfall, São Paulo', about), services: upload }
  await cli.json('update', rain.did, cli.write('draft.json', hourly))
  const orders = []
  for (const hours of [2, 2, 48, 2, 120, 2, 2, 2]) {
    await cli.rpc('evm_increaseTime', hours * 3600)
    await cli.rpc('evm_mine')
    orders.push((await cli.json('order', rain.did)).order)
  }
  const money = await deployMoney(bob, 'USDC', 6)
  const sold = await publish({
    ...asset('River levels', { tags: ['water'] }),
    credentials: { allow: [{ type: 'address', values: [bob.address] }] },
    services: [
      { ...draft('').services[0], id: 'full', price: { amount: '2.5', token: money.target } },
      { ...draft('').services[0], id: '$(touch x)' },
    ],
  })
  const markdown = `${HOSTILE}\n\n[a](javascript:document.title=4) ![b](https://example.com/b.png)\n\n|${'wide|'.repeat(40)}\n|${'-:|'.repeat(40)}`
  const links = ['javascript:document.title=3', 'https://example.com/"onclick="x']
  const hostile = await publish(asset(HOSTILE, { description: markdown, author: HOSTILE, tags: [HOSTILE], links }))
  const revoked = await publish(asset('Withdrawn'))
  await cli.json('state', revoked.did, 'revoked')
  const fillers = Array.from({ length: 21 }, (_, n) => cli.write(`${n}.json`, asset(`Gauge ${n}`)))
  assert.equal((await cli.run('publish', ...fillers)).code, 0)
  const logged = (await cli.json('oyd', 'create', cli.write('payload.json', { note: HOSTILE }))).did
  await cli.json('oyd', 'update', logged, cli.write('payload.json', { note: HOSTILE, more: 1 }))
  const claimed = (await cli.json('ockam', 'create')).did

  // An asset whose provider is gone by the time that it is asked.
  const away = await cli.serve({ DDOKIT_DATABASE: 'away.db' })
  await cli.rpc('evm_setAutomine', false)
  const sent = cli.json('publish', cli.write('away.json', asset('Away')), '--provider', away.url)
  while (Number((await cli.rpc('txpool_status')).pending) === 0) await setTimeout(20)
  away.stop()
  await cli.rpc('evm_mine')
  const awaiting = await sent
  await cli.rpc('evm_setAutomine', true)
  const queued = async () => (await (await fetch(`${server}/api/aquarius/state/retryQueue`)).json())[0]?.attempts
  while (!(await queued())) await setTimeout(50)

  const browser = await chromium.launch({ executablePath, args: ['--disable-gpu'] })
  t.after(() => browser.close())
  const page = await browser.newPage({ viewport: { width: 1180, height: 900 } })
  const [complaints, hosts] = [[], new Set()]
  page.on('console', (message) => /Content Security Policy/.test(message.text()) && complaints.push(message.text()))
  page.on('request', (request) => hosts.add(new URL(request.url()).origin))
  const find = (text) => page.goto(`${server}/explorer?${new URLSearchParams({ q: text })}`)
  const shown = () => page.locator('main').innerText()
  const picture = (name) =>
    process.env.DDOKIT_SCREENSHOTS && page.screenshot({ path: join(process.env.DDOKIT_SCREENSHOTS, `${name}.png`) })

  await t.test('is usable by keyboard, from the box to an asset with its checks and timeline', async () => {
    await page.goto(`${server}/explorer`)
    await picture('results')
    for (let stop = 0; stop < 3; stop++) await page.keyboard.press('Tab')
    await page.keyboard.type('hourly paulo')
    await page.keyboard.press('Enter')
    await page.getByRole('heading', { name: '1 asset' }).waitFor()
    await page.getByRole('link', { name: 'Hourly rainfall' }).press('Enter')
    await page.getByRole('heading', { name: 'What was verified' }).waitFor()
    assert.match(await shown(), /have the hash that is on chain.*Version 2 verified\s+Changed: metadata\.name/s)
    assert.doesNotMatch(await page.content(), /files\.example\.com/)
    await picture('asset')
  })

  await t.test('helps to choose and get an asset', async () => {
    await find(rain.did)
    assert.equal(await page.locator('.prose strong').innerText(), 'millimetres')
    assert.match(await shown(), /Price\s+free\s+Files\s+1\.4 MiB pinned\s+Admitted\s+anyone\s+An order lasts\s+1 hour/)
    assert.match(await page.getByRole('img').getAttribute('aria-label'), /^8 in all/)
    assert.deepEqual(await page.locator('del, ins').allInnerTexts(), [
      'Daily rainfall',
      'Hourly rainfall, São Paulo',
      'rainfall',
      'brazil',
    ])
    const [, ...command] = (await page.locator('.command').innerText()).split(' ')
    assert.deepEqual((await cli.json(...command)).files, ['./rain.csv'])

    await find(sold.did)
    assert.match(await shown(), new RegExp(`2\\.5 USDC.*Admitted\\s+only ${bob.address}`, 's'))
    const commands = await page.locator('.command').allInnerTexts()
    assert.equal(commands.length, 1)
    assert.ok(commands[0].endsWith(`--service full --max-spend ${money.target}=2.5`), commands[0])
    await picture('sold')
    await page.getByRole('link', { name: alice.address }).click()
    await page.getByRole('heading', { name: 'Publisher' }).waitFor()
    assert.match(await shown(), /24 assets · orders: 8/)
    await picture('publisher')
    await find(revoked.did)
    assert.match(await shown(), /set revoked\s+20\d\d-/i)
  })

  await t.test('has facets and sorts', async () => {
    const names = () => page.locator('.cards h2').allInnerTexts()
    await page.goto(`${server}/explorer`)
    await page.getByRole('link', { name: 'dataset 24' }).click()
    await page.getByRole('link', { name: '8996 24' }).click()
    await page.getByRole('link', { name: 'paid 1' }).click()
    await page.getByRole('heading', { name: '1 asset' }).waitFor()
    assert.deepEqual(await names(), ['River levels'])
    await page.getByRole('link', { name: 'Remove paid' }).click()
    await page.getByRole('link', { name: 'brazil 1' }).click()
    await page.getByRole('link', { name: 'Remove brazil' }).waitFor()
    assert.deepEqual(await names(), ['Hourly rainfall, São Paulo'])
    for (const [order, first] of [
      ['orders', ['Hourly rainfall, São Paulo']],
      ['price', ['Hourly rainfall, São Paulo', 'River levels']],
      ['name', [HOSTILE, 'Gauge 0', 'Gauge 1']],
    ]) {
      await page.goto(`${server}/explorer?sort=${order}`)
      assert.deepEqual((await names()).slice(0, first.length), first)
    }
  })

  await t.test('takes a DID of any method, an NFT and a transaction', async () => {
    for (const text of [
      ` ${rain.did.toUpperCase()} `,
      rain.nftAddress.toLowerCase(),
      rain.transactions[0],
      orders[0],
    ]) {
      await find(text)
      assert.equal(await page.locator('h1').innerText(), 'Hourly rainfall, São Paulo')
    }
    await find(claimed)
    assert.match(await shown(), /derived from the key/)
    await find(logged)
    assert.match(await shown(), /hashes to its identifier.*Changed: doc\.more/s)
    await picture('oyd')
  })

  await t.test('pages and filters', async () => {
    await find('gauge')
    assert.equal(await page.locator('.cards > li').count(), 20)
    await page.getByRole('link', { name: 'Next' }).click()
    await page.getByText('Page 2 of 2').waitFor()
    assert.equal(await page.locator('.cards > li').count(), 1)
    await page.goto(`${server}/explorer?page=9`)
    await page.getByRole('link', { name: 'Go to the first' }).click()
    await page.getByText('Page 1 of 2').waitFor()
    await page.getByLabel('Tag').fill('brazil')
    await page.getByRole('button', { name: 'Apply' }).click()
    await page.getByRole('heading', { name: '1 asset' }).waitFor()
  })

  await t.test('says why an asset is missing and what to do', async () => {
    for (const [text, status, reason] of [
      [revoked.did, 404, /marked it revoked/],
      [`did:op:${'0'.repeat(64)}`, 404, /seen no such asset/],
      ['did:op:12', 400, /64 hex digits/],
      ['0x70997970c51812dc3A010C7d01b50e0d17dc79C8', 400, /checksum/],
      [awaiting.did, 404, /version 1 is awaiting/],
    ]) {
      assert.equal((await find(text)).status(), status, text)
      assert.match(await shown(), new RegExp(`Why: .*${reason.source}.*Next: `, 's'))
    }
    await picture('missing')
    assert.equal((await page.goto(`${server}/explorer/nope`)).status(), 404)
    assert.match(await shown(), /Why: there is no such page/)
    for (const [path, method, status] of [
      ['?price=cheap', 'GET', 400],
      ['?owner=0x12', 'GET', 400],
      ['', 'POST', 405],
    ]) {
      const reply = await fetch(`${server}/explorer${path}`, { method })
      assert.deepEqual([reply.status, reply.headers.get('content-type')], [status, 'text/html; charset=utf-8'])
    }
    await page.getByRole('link', { name: 'Status' }).click()
    await page.getByRole('heading', { name: 'Retry queue' }).waitFor()
    assert.match(await shown(), new RegExp(`Chain 8996 synced.*${awaiting.did}`, 's'))
    assert.ok(!(await page.content()).includes(url))
    await picture('status')
  })

  await t.test("keeps publishers' text as text, and links only to http(s)", async () => {
    for (const text of [hostile.did, 'onerror', logged, HOSTILE]) {
      const response = await find(text)
      assert.match(response.headers()['content-security-policy'], /^default-src 'none'; style-src 'self';/)
      assert.equal(await page.locator('img, script, [onerror], [onclick]').count(), 0)
      for (const href of await page.locator('a').evaluateAll((all) => all.map((a) => a.href)))
        assert.match(href, /^https?:/)
    }
    await find(hostile.did)
    assert.equal(await page.locator('h1').innerText(), HOSTILE)
    assert.deepEqual([complaints, [...hosts]], [[], [server]])
  })

  await t.test('fits a phone, in the dark', async () => {
    const background = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor)
    const light = await background()
    await page.setViewportSize({ width: 360, height: 900 })
    await page.emulateMedia({ colorScheme: 'dark' })
    for (const text of ['', logged, hostile.did, sold.did, rain.did]) {
      await find(text)
      assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 360, text)
      if (!text) await picture('phone-results')
    }
    assert.notEqual(await background(), light)
    await picture('phone')
  })

  await t.test('shows an OEP-7 asset, on that phone and with its text as text', async () => {
    const attributes = { main: { name: HOSTILE, author: HOSTILE }, additionalInformation: { description: markdown } }
    const old = cli.write('old.json', { service: [{ type: 'metadata', attributes }] })
    const { did } = await cli.json('registry', 'register', old)
    while ((await cli.json('status', did)).status !== 'indexed') await setTimeout(50)
    await page.goto(`${server}/explorer`)
    await page.getByRole('link', { name: 'oep7 1' }).click()
    await page.locator('.cards h2 a').click()
    await page.getByText('cannot be ordered').waitFor()
    assert.equal(await page.locator('h1').innerText(), HOSTILE)
    assert.equal(await page.locator('img, script, [onerror], [onclick]').count(), 0)
    assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 360)
    await picture('earlier')
  })
})
