// Strings enter the document only as text nodes and attribute values.

type Attributes = Record<string, string | number>;

export function find<Type extends HTMLElement>(id: string, type: new () => Type): Type {
  const found = document.getElementById(id);
  if (found instanceof type) return found;
  throw new Error(`the page has no ${type.name} named ${id}`);
}

export const part = (id: string): HTMLElement => find(id, HTMLElement);

export const html = (tag: string, attributes: Attributes = {}, ...children: (Node | string)[]): HTMLElement =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag: string, attributes: Attributes = {}, ...children: (Node | string)[]): SVGElement =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

function fill<Type extends Element>(element: Type, attributes: Attributes, children: (Node | string)[]): Type {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  element.append(...children);
  return element;
}

/** Unchanged text is left alone, so a selection survives a poll and a screen reader hears only news. */
export function write(element: Element, text: string): void {
  if (element.textContent !== text) element.textContent = text;
}

export function onSubmit(id: string, action: () => void): void {
  part(id).addEventListener("submit", (event) => {
    event.preventDefault();
    action();
  });
}
