// The only way in which data reaches the document. A string becomes a text node, never markup.

function build(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== false && value !== undefined) element.setAttribute(name, value);
  }
  element.append(...children.flat(Infinity).filter(Boolean));
  return element;
}

export const html = (tag, attributes, ...children) => build(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// show makes parent's children look like the given ones. It changes only what differs, so that focus,
// a selection and a click in progress outlive each refresh. An element with a data-key stays with that
// key, so a button never comes to mean another call.
export function show(parent, children) {
  const key = (node) => node.dataset?.key;
  const wanted = children.flat().filter(Boolean);
  const keys = new Set(wanted.map(key));
  const keyed = new Map();
  for (const old of [...parent.children].filter(key)) {
    if (keys.has(key(old))) keyed.set(key(old), old);
    else old.remove();
  }
  wanted.forEach((fresh, i) => {
    const here = parent.childNodes[i] ?? null;
    const old = key(fresh) ? keyed.get(key(fresh)) : here && !key(here) && here.nodeName === fresh.nodeName && here;
    if (!old || old !== here) parent.insertBefore(old || fresh, here);
    if (old) update(old, fresh);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

function update(old, fresh) {
  if (old.isEqualNode(fresh)) return;
  if (old.nodeType === Node.TEXT_NODE) {
    old.data = fresh.data;
    return;
  }
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) old.setAttribute(name, value);
  show(old, [...fresh.childNodes]);
}
