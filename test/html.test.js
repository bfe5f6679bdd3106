import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { chromium } from 'playwright-core';
import { expect, it } from 'vitest';
import { cli, corpus, describeWith, onPath, shell } from './support/cli.js';
import { scratch, server } from './support/server.js';
import { writeFileSync } from 'node:fs';

const executablePath = process.env.CHROMIUM ?? onPath('chromium');
const HOSTILE = `</script><img src=x onerror="document.title='run'">'"&`;

describeWith('chromium with tarantool', executablePath && server, 'the HTML report', () => {
  it('answers first, filters, marks the bytes that differ, and shows hostile names and values as text', async () => {
    const dir = server.make(`
      local name = [==[${HOSTILE}]==]
      local s = box.schema.space.create(name) s:create_index('pk')
      s:create_index(name, {type = 'hash', parts = {2, 'string', 3, 'number'}})
      s:insert{1, name .. '\\27[2J\\xc2\\x9b', 5} s:insert{2, name .. '\\27[2J\\xc2\\x9b', require('decimal').new(5)}`);
    const [work, other] = [scratch(), corpus('hash-integer-widths@2.6.0')];
    const [state, file] = [join(work, 'state'), join(work, 'page.html')];
    // eslint-disable-next-line no-control-regex -- controls are what must not be there
    expect(cli('audit', dir, '--state', state).stdout).not.toMatch(/[\x1b\x9b]/);
    shell(`spacecheck audit ${dir} ${other} --state ${state} --json > ${work}/r.json`);
    expect(cli('report', join(work, 'r.json'), '--state', state, '--html', file).status).toBe(1);

    const browser = await chromium.launch({
      executablePath,
      args: ['--disable-background-networking', '--disable-component-update'],
    });
    try {
      const page = await browser.newPage();
      const [requests, complaints] = [[], []];
      page.on('request', (request) => requests.push(request.url()));
      page.on('console', (message) => complaints.push(message.text()));
      page.on('pageerror', (error) => complaints.push(error.message));
      await page.goto(pathToFileURL(file).href);
      expect(await page.textContent('h1')).toBe('Can we upgrade? No.');
      expect([await page.title(), await page.locator('img').count(), requests.length, complaints]).toEqual([
        'spacecheck: errors',
        0,
        1,
        [],
      ]);
      expect(await page.locator('article h4').allTextContents()).toContainEqual(
        expect.stringContaining(`${HOSTILE}.${HOSTILE}`),
      );
      expect(await page.locator('article td').allTextContents()).toContainEqual(
        expect.stringContaining('</script><img'),
      );
      expect(await page.locator('#trend rect').count()).toBe(2);

      const shown = page.locator('article:visible');
      await page.selectOption('[name=kind]', 'duplicate');
      expect(await shown.count()).toBe(3);
      await page.fill('[name=text]', 'BY_NUMBER');
      expect(await shown.locator('mark').allTextContents()).toEqual(['ce 00 00 00', 'd0']);
      await page.selectOption('[name=instance]', '1');
      expect([await shown.count(), await page.textContent('output')]).toEqual([0, '0 shown']);

      // 200 instances in 100 replica sets, with 10,000 findings.
      const report = cli('audit', other, '--json').json;
      const [instance] = report.instances;
      const findingsFor = (n) =>
        Array.from({ length: 100 }, (_, i) => ({ ...instance.findings[0], id: `${n}-${i}`, index: `index ${i % 5}` }));
      report.instances = Array.from({ length: 200 }, (_, n) => ({
        ...instance,
        path: `/data/s${n}`,
        uuid: `${n}`,
        vclock: { 1: n },
        replicaSet: `set ${n >> 1}`,
        findings: n % 2 ? findingsFor(n) : [],
      }));
      writeFileSync(join(work, 'many.json'), JSON.stringify(report));
      cli('report', join(work, 'many.json'), '--html', file);
      await page.setViewportSize({ width: 375, height: 700 });
      await page.goto(pathToFileURL(file).href);
      const size = await page
        .locator('html')
        .evaluate(({ scrollWidth, scrollHeight }) => [scrollWidth, scrollHeight < 20_000]);
      expect([size, await shown.count()]).toEqual([[375, true], 0]);
      expect((await page.locator('#instances tbody th').allTextContents()).slice(0, 3)).toEqual([
        'Replica set set 0',
        's1',
        's0',
      ]);
      await page.locator('#instances a').nth(2).click();
      expect(await shown.count()).toBe(5);
      await page.click('text=What this means');
      expect(await page.locator(':target h3').textContent()).toBe('integer-width');
      await page.reload();
      await page.evaluate(`dispatchEvent(new Event('beforeprint'))`);
      await page.emulateMedia({ media: 'print' });
      expect([await page.locator('form').isVisible(), await page.locator('.cause[open]').count()]).toEqual([false, 1]);
    } finally {
      await browser.close();
    }
  });
});
