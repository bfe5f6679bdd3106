import { rmSync } from 'node:fs';

const toRemove = new Set<string>();

function removeAll(): void {
  for (const path of toRemove) rmSync(path, { recursive: true, force: true, maxRetries: 5 });
}

/** Removes `path` if the process exits first. The function returned removes it now. */
export function removeOnExit(path: string): () => void {
  if (toRemove.size === 0) process.once('exit', removeAll);
  toRemove.add(path);
  return () => {
    rmSync(path, { recursive: true, force: true, maxRetries: 5 });
    toRemove.delete(path);
    if (toRemove.size === 0) process.off('exit', removeAll);
  };
}
