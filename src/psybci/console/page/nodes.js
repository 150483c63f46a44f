// The plain objects that describe a page. `action` is what a click or Enter asks for, and `bind`
// the path in the model that an input writes to. Text is only ever text.
/** @import { Action, Child, VNode } from "./model" */

/** @param {string} tag @param {Record<string, any>} props @param {Child[]} children @returns {VNode} */
export function h(tag, props, ...children) {
  // An absent child keeps its place, so that its neighbours are not rebuilt when it comes.
  const flat = /** @type {any[]} */ (children).flat(9).map((each) => (each?.tag ? each : each === 0 || each ? String(each) : ""));
  return { tag, props, children: flat };
}

/** @param {string} label @param {Action} action @param {Record<string, any>} [props] */
export const button = (label, action, props) => h("button", { type: "button", action, ...props }, label);
/** @param {string} label @param {Action} action @param {Record<string, any>} [props] */
export const link = (label, action, props) => button(label, action, { class: "link", ...props });
/** @param {Child[]} cells @param {Record<string, any>} [props] */
export const row = (cells, props = {}) => h("tr", props, cells.map((cell) => h("td", {}, cell)));
/** @param {string[]} names */
export const headings = (names) => h("tr", {}, names.map((name) => h("th", { scope: "col" }, name)));
/** @param {string} id @param {Child} title @param {Child[]} children */
export const card = (id, title, ...children) => h("section", { id, class: "card" }, h("h2", {}, title), children);
/** @param {string} time */
export const when = (time) => time.slice(0, 16).replace("T", " ");

/** @param {Record<string, any>} props @param {Array<string | string[]>} options each a value, or a value and its label */
export const select = (props, options) => h("select", props, options.map((each) => (
  typeof each === "string" ? h("option", { value: each }, each) : h("option", { value: each[0] }, each[1])
)));

/** A link to a page or a file of the server's. @param {string} label @param {string} path @param {Record<string, any>} query @param {Record<string, any>} [props] */
export const linkTo = (label, path, query, props) => h("a", { href: `${path}?${new URLSearchParams(query)}`, target: "_blank", ...props }, label);
