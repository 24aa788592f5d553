// Pages are described with h() and patched into place, so that a refresh keeps
// focus, selection and half-typed input. Strings only ever become text nodes.

const svgTags = new Set(['svg', 'path', 'circle', 'text']);

// h describes an element. Its selector is a tag and classes, as in 'p.note'.
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split('.');
  const props = children[0]?.constructor === Object && !children[0].tag ? children.shift() : {};
  return { tag, props: { ...props, class: [...classes, props.class].filter(Boolean).join(' ') || null }, children };
}

// patch makes parent hold children. What is false, null or '' leaves an empty
// text node, so that the elements after it keep their places when it appears.
export function patch(parent, children) {
  const wanted = children.flat(Infinity);
  wanted.forEach((child, i) => {
    const old = parent.childNodes[i];
    const node = child?.tag ? element(old, child) : text(old, child === false || child == null ? '' : String(child));
    if (!old) parent.append(node);
    else if (old !== node) old.replaceWith(node);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

function text(old, data) {
  if (old?.nodeType !== Node.TEXT_NODE) return document.createTextNode(data);
  if (old.data !== data) old.data = data;
  return old;
}

// element reuses the old one unless its tag or key differs.
function element(old, { tag, props, children }) {
  let node = old;
  if (old?.localName !== tag || old.described.key !== props.key) {
    node = svgTags.has(tag) ? document.createElementNS('http://www.w3.org/2000/svg', tag) : document.createElement(tag);
  }
  for (const name of Object.keys({ ...node.described, ...props })) {
    const value = props[name];
    if (name === 'key' || value === node.described?.[name]) continue;
    if (name.startsWith('on')) node[name] = value ?? null;
    else if (name === 'style') node.style.cssText = value ?? ''; // The content policy forbids the attribute.
    else if (value == null || value === false) node.removeAttribute(name);
    else node.setAttribute(name, value === true ? '' : value);
  }
  node.described = props;
  patch(node, children);
  return node;
}
