// One dialog for every form. Its fields are made from the settings' own types.
import { button, h, linkTo, select } from "./nodes.js";
/** @import { Dialog, Field } from "./model" */

/** The ids of the lists that some fields offer. @type {Record<string, string>} */
const LISTS = { source: "sources", to: "subjects" };

/** The field that an error names. @param {Dialog} dialog */
export const faultyField = ({ fields, error }) => fields.find((field) => error.split(/[^\w.]+/).some((word) => word.replace(/(\.\d*)+$/, "") === field.name));

/** @param {Field} field @param {Dialog} dialog @param {boolean} invalid */
function fieldView(field, { values }, invalid) {
  const value = values[field.name], props = { id: `key-${field.name}`, bind: ["dialog", "values", field.name], "aria-invalid": invalid && "true" };
  if (field.kind === "file") return h("textarea", { ...props, value, rows: 16, class: "file", spellcheck: "false", "aria-label": "The file's text" });
  const choices = field.choices.map((each, n) => [each, field.value?.labels?.[n] ?? (each || "not known")]);
  const control = field.kind === "flag" ? h("input", { ...props, type: "checkbox", checked: value === "true" })
    : field.kind === "choice" ? select({ ...props, value }, choices)
      : field.text.length > 40 || field.text.includes("\n") || field.kind === "table" ? h("textarea", { ...props, value, rows: 3 })
        : h("input", { ...props, value, autocomplete: "off", list: LISTS[field.name] });
  const name = (field.name.split(".").at(-1) ?? "").replace(/_(s|hz|cm|deg|pi)$/, "").replaceAll("_", " ");
  return h("label", { class: value === field.usual ? "key" : "key changed" }, h("span", {}, name, field.unit && `, ${field.unit}`), control, h("small", {}, field.meaning.replaceAll("`", "")));
}

/** @param {Dialog} dialog */
export function dialogView(dialog) {
  const faulty = faultyField(dialog), sectionOf = (/** @type {Field} */ field) => field.name.split(".").slice(0, -1).join(".");
  const body = [...new Set(dialog.fields.map(sectionOf))].map((name) => {
    const own = dialog.fields.filter((field) => sectionOf(field) === name), labels = own.map((field) => fieldView(field, dialog, field === faulty));
    const nChanged = own.filter((field) => dialog.values[field.name] !== field.usual).length;
    return name ? h("details", {}, h("summary", { "data-changed": nChanged > 0 && `${nChanged} changed` }, name), labels) : labels;
  });
  const [first, ...others] = dialog.buttons;
  return h("dialog", { id: "dialog", key: dialog.title, "aria-labelledby": "dialog-title" },
    h("form", { id: "dialog-form", action: first?.action ?? { do: "close" }, novalidate: true },
      h("h2", { id: "dialog-title" }, dialog.title),
      dialog.simulated !== undefined && h("p", { id: "dialog-study", class: dialog.simulated && "practice" }, dialog.simulated ? "This changes only practice. The real study stays as it is." : "This changes the real study."),
      h("p", { id: "dialog-notes", class: "muted" }, dialog.notes), h("div", { id: "dialog-body" }, body, dialog.files && h("ul", { class: "files" }, dialog.files.map((query) => h("li", {}, linkTo(query.name, "/file", query))))),
      h("p", { id: "dialog-error", role: "alert", hidden: !dialog.error }, dialog.error),
      h("div", { class: "row" }, first && h("button", { id: "save", class: "primary" }, first.label), others.map((each) => button(each.label, each.action, { id: each.id })), button(first ? "Cancel" : "Close", { do: "close" }, { id: "cancel" }))));
}
