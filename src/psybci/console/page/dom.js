// Making the document match a view. Only what has changed is touched, so focus and carets stay.
// Preact or Snabbdom would do, but their makers publish only on npm, and the page needs no build step
// and no network.
/** @import { VNode } from "./model" */

/** The view that each element shows. @type {WeakMap<object, VNode>} */
export const shown = new WeakMap();
const OWN = new Set(["action", "bind", "key", "value", "checked", "then"]);

/** @param {any} element @param {VNode} view */
export function patch(element, view) {
  const before = shown.get(element)?.props ?? {}, { props } = view;
  shown.set(element, view);
  for (const name of Object.keys({ ...before, ...props })) {
    if (OWN.has(name) || before[name] === props[name]) continue;
    if (props[name] || props[name] === 0) element.setAttribute(name, props[name] === true ? "" : props[name]);
    else element.removeAttribute(name);
  }
  view.children.forEach((child, index) => {
    let node = element.childNodes[index];
    const old = node && shown.get(node);
    const fits = typeof child === "string" ? node && !old : old?.tag === child.tag && old.props.id === child.props.id && old.props.key === child.props.key;
    if (!fits) {
      const made = typeof child === "string" ? document.createTextNode("") : document.createElement(child.tag);
      if (node) node.replaceWith(made);
      else element.append(made);
      node = made;
    }
    if (typeof child !== "string") patch(node, child);
    else if (node.data !== child) node.data = child;
  });
  while (element.childNodes.length > view.children.length) element.lastChild.remove();
  if (Array.isArray(props.value)) for (const option of element.options) option.selected = props.value.includes(option.value);
  else if ("value" in props && (element.value !== props.value || ["option", "progress"].includes(view.tag) && before.value !== props.value)) element.value = props.value;
  if ("checked" in props) element.checked = props.checked;
}
