import { escapeControls } from '../escape.js';
import { formatBytes } from '../report/terminal.js';
import { Meter } from '../scratch/meter.js';
import { usesColour } from './output.js';

const PLAIN_INTERVAL_MS = 10_000;

function describe({ instance, label, bytes, totalBytes, rows, startedMs }: Meter): string {
  const secondsLeft = Math.ceil((((Date.now() - startedMs) / 1000) * Math.max(0, totalBytes - bytes)) / bytes);
  const facts = [
    totalBytes > 0 && `${formatBytes(Math.min(bytes, totalBytes))} of ${formatBytes(totalBytes)}`,
    rows > 0 && `${rows.toLocaleString('en')} rows`,
    totalBytes > 0 && bytes > 0 && `${secondsLeft} s left`,
  ].filter(Boolean);
  return escapeControls(
    `${instance && `${instance}: `}${label || 'Opening files'}${facts.length > 0 ? `: ${facts.join(', ')}` : ''}`,
  );
}

/** Shows progress on stderr while `work` runs: a spinner on a terminal, elsewhere plain lines if asked for. */
export async function withProgress<T>(wanted: boolean | undefined, work: (meter: Meter) => Promise<T>): Promise<T> {
  const meter = new Meter();
  const animated = process.stderr.isTTY && process.stderr.columns > 0 && process.env.TERM !== 'dumb';
  if (!(wanted ?? animated)) return work(meter);
  const spinner = animated
    ? (await import('ora'))
        .default({
          text: describe(meter),
          isEnabled: true,
          discardStdin: false,
          color: usesColour(process.stderr) && 'cyan',
        })
        .start()
    : undefined;
  const show = (): void => {
    if (spinner) spinner.text = describe(meter);
    else process.stderr.write(`${describe(meter)}\n`);
  };
  const timer = setInterval(show, spinner ? 100 : PLAIN_INTERVAL_MS);
  show();
  try {
    return await work(meter);
  } finally {
    clearInterval(timer);
    if (spinner) spinner.stop();
    else process.stderr.write(`Finished in ${process.uptime().toFixed(1)} s\n`);
  }
}
