import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import t from 'tap';
import { ROOT } from '../support/gateway-process.js';

const manual = readdirSync(join(ROOT, 'docs'), { recursive: true }).map((name) => join('docs', name));
const PAGES = [
  'README.md',
  'CONTRIBUTING.md',
  'SECURITY.md',
  ...manual.filter((name) => name.endsWith('.md')),
];
const prose = (page) => readFileSync(join(ROOT, page), 'utf8').replace(/^```[^]*?^```/gm, '');

function linksOf(page) {
  return [...prose(page).matchAll(/\]\((?!\w+:)([^)#]*)(?:#([^)]*))?\)/g)].map(([, path, anchor]) => ({
    target: path === '' ? page : relative(ROOT, join(ROOT, dirname(page), path)),
    anchor,
  }));
}

const anchorsOf = (page) =>
  [...prose(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

t.test('every link leads to a file and a heading that exist', async (t) => {
  const isBroken = ({ target, anchor }) =>
    !existsSync(join(ROOT, target)) || (anchor !== undefined && !anchorsOf(target).includes(anchor));
  t.same(
    PAGES.flatMap((page) =>
      linksOf(page)
        .filter(isBroken)
        .map((link) => ({ page, ...link })),
    ),
    [],
  );
});

t.test('the manual links only to what the package holds', async (t) => {
  const { files } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  const isShipped = ({ target }) => [...files, 'README.md', 'LICENSE'].includes(target.split('/')[0]);
  t.same(
    PAGES.flatMap((page) =>
      linksOf(page)
        .filter((link) => !isShipped(link))
        .map((link) => ({ page, ...link })),
    ),
    [],
  );
});

t.test('the README lists every page', async (t) => {
  const listed = linksOf('README.md').map(({ target }) => target);
  t.same(
    PAGES.filter((page) => page.startsWith('docs') && !listed.includes(page)),
    [],
  );
});
