// Joins the compiled CLI and its pure-JavaScript dependencies into a few files. Finding and loading two hundred
// modules one by one takes longer than auditing a small instance does. The library stays unbundled.
import { readFileSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { build } from 'esbuild';

rmSync('dist/bundle', { recursive: true, force: true });
const { metafile } = await build({
  metafile: true,
  entryPoints: ['dist/commands/index.js'],
  outdir: 'dist/bundle',
  bundle: true,
  splitting: true,
  format: 'esm',
  platform: 'node',
  target: 'node20',
  minifyWhitespace: true,
  external: ['classic-level', 'ora', 'typescript', 'yaml'],
  banner: {
    js: "import{createRequire as __require_}from'node:module';const require=__require_(import.meta.url),__dirname=import.meta.dirname??'.';",
  },
  logLevel: 'warning',
});

const packages = new Set(
  Object.keys(metafile.inputs).flatMap((path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? []),
);
const notices = [...packages].sort().map((dir) => {
  const { name, version, license } = JSON.parse(readFileSync(`${dir}/package.json`, 'utf8'));
  const texts = readdirSync(dir)
    .filter((file) => /^licen[cs]e/i.test(file))
    .map((file) => readFileSync(`${dir}/${file}`, 'utf8'));
  return [`${name} ${version} (${license})`, ...texts].join('\n\n');
});
writeFileSync('dist/bundle/LICENSES.txt', notices.join('\n\n'));
