// Builds the package after an install from a checkout or a git URL. For `npm install --global`, npm runs this
// without the development dependencies that the build needs, so they are fetched here.
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';

function npm(...args) {
  const env = {
    ...process.env,
    npm_config_global: 'false',
    npm_config_location: 'project',
    npm_config_prefix: process.cwd(),
  };
  const { status } = spawnSync(process.execPath, [process.env.npm_execpath, ...args], { env, stdio: ['ignore', 2, 2] });
  if (status !== 0) process.exit(status ?? 1);
}

if (!existsSync('node_modules/typescript'))
  npm('install', '--include=dev', '--ignore-scripts', '--no-save', '--no-audit');
npm('run', 'build');
