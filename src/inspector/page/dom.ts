export type Child = Node | string | false | undefined;

/** Makes an element from `tag.class.class`. Strings become text, so no name is ever read as markup. */
export function element(spec: string, ...children: Child[]): HTMLElement {
  const [tag = 'div', ...classes] = spec.split('.');
  const node = document.createElement(tag);
  node.classList.add(...classes);
  node.append(...children.filter((child): child is Node | string => Boolean(child)));
  return node;
}

export function withAttributes(node: HTMLElement, attributes: Record<string, string>): HTMLElement {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  return node;
}

export const number = (value: number, digits = 0): string =>
  value.toLocaleString('en', { maximumFractionDigits: digits });

export const ms = (value: number): string => `${number(value, value < 100 ? 1 : 0)}\u00a0ms`;

export const plural = (count: number, noun: string): string =>
  `${number(count)}\u00a0${noun}${count === 1 ? '' : 's'}`;
