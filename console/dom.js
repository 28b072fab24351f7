/** The only way that the console makes elements. Strings become text nodes, so nothing a peer sent is ever markup. */
export function el(selector, properties = {}, ...children) {
  const [tag, ...classes] = selector.split('.');
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(properties)) {
    if (value === undefined || value === false) continue;
    if (name.startsWith('on')) element.addEventListener(name.slice(2), value);
    // The page's security policy forbids style attributes, but not the style object.
    else if (name === 'style') Object.assign(element.style, value);
    else element.setAttribute(name, value === true ? '' : value);
  }
  element.classList.add(...classes.filter(Boolean));
  fill(element, ...children);
  return element;
}

/** These would reorder the text around them, so that one name could read as another. */
const DIRECTION_CONTROLS = /[\u202a-\u202e\u2066-\u2069]/g;

function visible(child) {
  if (typeof child !== 'string') return child;
  return child.replace(DIRECTION_CONTROLS, (control) => `\\u${control.charCodeAt(0).toString(16)}`);
}

export function fill(element, ...children) {
  const shown = children.flat(Infinity).filter((child) => child || child === 0);
  element.replaceChildren(...shown.map(visible));
}

/** Fills `element` afresh, and gives the focus back to the new element with the same `data-key`. */
export function refill(element, ...children) {
  const key = element.contains(document.activeElement) ? document.activeElement.dataset.key : undefined;
  fill(element, ...children);
  if (key !== undefined) byKey(element, key)?.focus({ preventScroll: true });
}

export function byKey(element, key) {
  return element.querySelector(`[data-key="${CSS.escape(key)}"]`);
}

export function badge(text, tone = '') {
  return el(`span.badge.${tone}`, {}, text);
}

export function empty(text) {
  return el('p.empty', {}, text);
}

/** `columns` maps each heading to a function that gives a row's cell. */
export function table(rows, columns, whenEmpty) {
  if (rows.length === 0) return empty(whenEmpty);
  const headings = Object.keys(columns).map((heading) => el('th', { scope: 'col' }, heading));
  const cells = (row) => Object.values(columns).map((cell) => el('td', {}, cell(row)));
  const body = rows.map((row) => el('tr', {}, cells(row)));
  return el('table.grid', {}, el('thead', {}, el('tr', {}, headings)), el('tbody', {}, body));
}

/** Makes the `[data-key]` buttons in `container` one tab stop, which the arrow keys, Home and End move within. */
export function arrowKeys(container) {
  container.addEventListener('keydown', (event) => {
    const items = [...container.querySelectorAll('button[data-key]')];
    const at = items.indexOf(document.activeElement);
    const to = { ArrowDown: at + 1, ArrowUp: at - 1, Home: 0, End: items.length - 1 }[event.key];
    if (at < 0 || to === undefined || event.altKey || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    items[to]?.focus();
    items[to]?.click();
  });
  return container;
}

/** Marks one of the items of `arrowKeys` as chosen. With none, the first is the tab stop. */
export function markChosen(container, key) {
  const items = [...container.querySelectorAll('button[data-key]')];
  const chosen = items.find((item) => item.dataset.key === key);
  for (const item of items) {
    item.tabIndex = item === (chosen ?? items[0]) ? 0 : -1;
    item.setAttribute('aria-current', item === chosen);
  }
}
