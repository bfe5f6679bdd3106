import { rmSync } from 'node:fs';

const doomed = new Set<string>();

function removeAll(): void {
  for (const path of doomed) rmSync(path, { recursive: true, force: true, maxRetries: 5 });
}

/** Removes `path` if the process exits first. The function returned removes it now. */
export function removeOnExit(path: string): () => void {
  if (doomed.size === 0) process.once('exit', removeAll);
  doomed.add(path);
  return () => {
    rmSync(path, { recursive: true, force: true, maxRetries: 5 });
    doomed.delete(path);
    if (doomed.size === 0) process.off('exit', removeAll);
  };
}
