/** The page's one style sheet and one script. Its security policy allows these two by their hashes, and nothing else. */

export const STYLE = `
:root { color-scheme: light dark; --bad: #c62828; --warn: #a86400; --good: #2e7d32; --line: #8884; --soft: #8881; }
@media screen and (prefers-color-scheme: dark) { :root { --bad: #ff8a80; --warn: #ffc266; --good: #81c784; } }
body { font: 15px/1.45 system-ui, sans-serif; max-width: 64rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
h1 { margin: 0; } h2 { margin: 2rem 0 .5rem; } h3, h4 { margin: .8rem 0 0; font-size: 1rem; } p { margin: .4rem 0; }
header, .cause { border-left: 5px solid var(--tone); background: var(--soft); padding: .6rem 1rem; margin: .6rem 0; }
summary { cursor: pointer; } article { border-top: 1px solid var(--line); }
.error { --tone: var(--bad); } .warning { --tone: var(--warn); } .ok { --tone: var(--good); }
h1 b, .state, .state a, .cost, .cause > summary b { color: var(--tone); font-weight: 600; }
.new { background: var(--bad); color: Canvas; padding: 0 .3rem; border-radius: 3px; font-size: .8em; }
.meta, .set th { opacity: .75; font-size: .9em; font-weight: normal; } .set th { background: var(--soft); }
.scroll, pre { overflow-x: auto; }
table { border-collapse: collapse; margin: .5rem 0; } #instances { width: 100%; }
th, td { border-bottom: 1px solid var(--line); padding: .2rem .8rem .2rem 0; text-align: left; vertical-align: top; }
tbody th { font-weight: normal; } td, thead th { overflow-wrap: normal; }
.rows td { border: 0; } .rows tbody { border-bottom: 1px solid var(--line); }
code, pre, .rows td { font: 13px ui-monospace, monospace; } mark { background: #ffd54f; color: #000; }
form { display: flex; gap: .5rem 1rem; flex-wrap: wrap; align-items: center; } input, select { font: inherit; max-width: 60vw; }
svg { width: 100%; max-width: 44rem; } svg text { fill: currentColor; font-size: 11px; } svg rect { fill: var(--tone); }
@media screen and (max-width: 40rem) { .wide { display: none; } h1 { font-size: 1.5rem; } header, .cause { padding: .5rem; } }
@media print { form { display: none; } body { font-size: 11px; margin: 0; } tr, section { break-inside: avoid; } pre { white-space: pre-wrap; } .scroll { overflow: visible; } }
`;

export const SCRIPT = `
const form = document.querySelector('form');
const causes = [...document.querySelectorAll('.cause')];
const texts = new Map();
function textOf(article) {
  const ids = () => [...article.querySelectorAll('tbody')].map((rows) => rows.title).join();
  if (!texts.has(article)) texts.set(article, (article.parentNode.firstChild.textContent + article.textContent + ids()).toLowerCase());
  return texts.get(article);
}
function filter() {
  const { text, kind, instance } = Object.fromEntries(new FormData(form));
  let shown = 0;
  for (const cause of causes) {
    const before = shown;
    for (const article of cause.querySelectorAll('article')) {
      article.hidden = (kind !== '' && article.dataset.kind !== kind)
        || (instance !== '' && article.dataset.instance !== instance)
        || (text !== '' && !textOf(article).includes(text.toLowerCase()));
      if (!article.hidden) shown++;
    }
    cause.hidden = shown === before;
    if (text + kind + instance !== '') cause.open = shown - before <= 50;
  }
  form.querySelector('output').value = shown + ' shown';
}
form?.addEventListener('input', filter);
form?.addEventListener('submit', (event) => event.preventDefault());
// An instance's state leads to all of its findings.
document.querySelector('#instances').addEventListener('click', ({ target }) => {
  if (!target.hash) return;
  form.elements.instance.value = target.hash.replace(/\\D/g, '');
  filter();
});
// Paper cannot be unfolded. Long lists of rows stay off it.
addEventListener('beforeprint', () => causes.forEach((cause) => (cause.open = true)));
`;
