/** HTML in which everything interpolated is text unless it is itself `Markup`. */
import { escapeControls } from '../../escape.js';

export class Markup {
  constructor(readonly source: string) {}
}

type Content = Markup | string | number | false | undefined | Content[];

function sourceOf(content: Content): string {
  if (content instanceof Markup) return content.source;
  if (Array.isArray(content)) return content.map(sourceOf).join('');
  if (content === false || content === undefined) return '';
  return escapeControls(String(content)).replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

export const markup = (literals: TemplateStringsArray, ...contents: Content[]): Markup =>
  new Markup(literals.reduce((page, literal, i) => page + sourceOf(contents[i - 1]) + literal));

/** Text in which what stands between backticks is a command. */
export const withCode = (text: string): Content =>
  text.split('`').map((piece, i) => (i % 2 ? markup`<code>${piece}</code>` : piece));
