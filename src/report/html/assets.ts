/** The page's one style sheet and one script. Its security policy allows these two by their hashes, and nothing else. */

export const STYLE = `
:root { color-scheme: light dark; --bad: #c62828; --warn: #a86400; --good: #2e7d32; --line: #8884; --soft: #8881; }
@media (prefers-color-scheme: dark) { :root { --bad: #ff8a80; --warn: #ffc266; --good: #81c784; } }
body { font: 15px/1.45 system-ui, sans-serif; max-width: 70rem; margin: 2rem auto; padding: 0 1rem; }
h1 { margin: 0; } h2 { margin-top: 2rem; } h3 { margin: 0; font-size: 1rem; } p { margin: .4rem 0; }
header, article { border-left: 5px solid currentColor; border-color: var(--tone); background: var(--soft); padding: .7rem 1rem; margin: .8rem 0; overflow-wrap: anywhere; }
.error { --tone: var(--bad); } .warning, .skipped { --tone: var(--warn); } .ok { --tone: var(--good); }
h1 b, td[class], td a, .cost { color: var(--tone); font-weight: 600; }
.meta { opacity: .75; font-size: .9em; font-weight: normal; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; margin: .5rem 0; }
th, td { border: 1px solid var(--line); padding: .25rem .6rem; text-align: left; vertical-align: top; }
code { font: 13px ui-monospace, monospace; } mark { background: #ffd54f; color: #000; }
form { display: flex; gap: 1rem; flex-wrap: wrap; align-items: center; } input, select { font: inherit; }
svg { width: 100%; max-width: 44rem; } svg text { fill: currentColor; font-size: 11px; } svg rect { fill: var(--tone); }
`;

export const SCRIPT = `
const form = document.querySelector('form');
function filter() {
  const { text, kind, instance } = Object.fromEntries(new FormData(form));
  let shown = 0;
  for (const article of document.querySelectorAll('article')) {
    article.hidden = !article.textContent.toLowerCase().includes(text.toLowerCase())
      || (kind !== '' && article.dataset.kind !== kind)
      || (instance !== '' && article.dataset.instance !== instance);
    if (!article.hidden) shown++;
  }
  form.querySelector('output').value = shown + ' shown';
}
form?.addEventListener('input', filter);
form?.addEventListener('submit', (event) => event.preventDefault());
`;
