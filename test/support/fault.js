// Preloaded into the CLI with --import. FAULT=<SIGKILL|SIGINT|ENOSPC>:<n> strikes at the nth call that changes a file.
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';

const [fault, nth] = process.env.FAULT.split(':');
let calls = 0;
for (const name of ['mkdirSync', 'writeSync', 'fsyncSync', 'renameSync']) {
  const real = fs[name];
  fs[name] = (...args) => {
    if (args[0] !== 1 && args[0] !== 2 && ++calls === Number(nth)) {
      if (fault === 'ENOSPC') throw Object.assign(new Error('ENOSPC: no space left on device'), { code: fault });
      process.kill(process.pid, fault);
    }
    return real(...args);
  };
}
syncBuiltinESMExports();
